"""Which of the clock and the PV reading is believed."""

import pytest

from gateway.secondary.estimation.clock_monitor import ClockMonitor
from support.sites import START, make_site, pv

YEAR_S = 365 * 86400


def test_a_clock_that_was_briefly_a_year_ahead_is_trusted_once_it_is_right():
    monitor = ClockMonitor(make_site(), None)
    for second in range(400):
        monitor.check(START + second + YEAR_S * (100 <= second < 200), second, 0, synchronised=False)
    assert monitor.doubt is None


@pytest.mark.parametrize(
    ("synchronised", "meters_agree", "blames_pv"),
    [(True, True, True), (False, False, True), (False, True, False)],
)
def test_sun_at_night_blames_the_clock_only_when_nothing_vouches_for_it(
    synchronised, meters_agree, blames_pv
):
    site = make_site(pv=pv())
    monitor = ClockMonitor(site, None)
    for second in range(0, 1800, 10):
        monitor.check(
            START + second,
            second,
            site.pv[0].peak_kw / 2,
            synchronised=synchronised,
            meters_agree=meters_agree,
        )
    assert (monitor.blames_pv, monitor.doubt is None) == (blames_pv, blames_pv)
