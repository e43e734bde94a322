"""The [margins] table, and the [emulator] keys of a released file that it follows by default."""

import pytest

from gateway.common.errors import InputError
from support.sites import bank, genset, load, make_series, make_site, simulate


def run(**tables):
    site = make_site(
        battery=bank(soc_initial_pct=62.6),
        genset=genset(min_kw=0),
        load=load(),
        dispatch={"strategy": "load-following", "reserve_pct": 0},
        **tables,
    )
    return simulate(site, make_series(96, 8, step_min=15))


@pytest.mark.parametrize("tables", [{"margins": {"soc_pct": 7}}, {"emulator": {"soc_margin_pct": 7}}])
def test_a_margin_on_the_soc_raises_the_floor(tables):
    assert run(**tables).soc_pct["bank"].min() == pytest.approx(27)


def test_margins_outrank_what_follows_from_the_emulated_errors():
    drifting = {"emulator": {"soc_drift_pct_per_day": 0.01, "soc_drift_max_pct": 10}}
    assert run(**drifting).soc_pct["bank"].min() == pytest.approx(30, abs=0.1)
    assert run(**drifting, margins={"soc_pct": 0}).soc_pct["bank"].min() == pytest.approx(20, abs=0.1)


def test_a_margin_on_the_meters_starts_the_genset_sooner():
    with_margin, without = (
        run(**tables).running["diesel"].argmax() for tables in ({"margins": {"power_pct": 40}}, {})
    )
    assert with_margin < without


def test_one_margin_in_two_tables_is_refused():
    with pytest.raises(InputError, match=r"soc_pct replaces \[emulator\] soc_margin_pct"):
        run(margins={"soc_pct": 3}, emulator={"soc_margin_pct": 7})
