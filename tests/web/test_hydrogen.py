"""Hydrogen and CO2 on the dashboard and in reports, held against the emulated plant's accounts."""

import pytest

from gateway.analytics.savings import saving
from gateway.analytics.totals import totals
from gateway.analytics.track import Track, record, sources_of
from gateway.cli.reporting import tick_sample
from support.bench import fault
from support.hydrogen import tank
from support.hydrogen_plc import LOW, NIGHT, plc
from support.sites import START, bank, genset, load, make_series, make_site, pv, simulate, sun
from support.web import served as served


def test_a_night_on_hydrogen_is_shown_and_recorded(served):
    site = served(plc(LOW, capacity_kwh=2000), NIGHT, tick_s=120)
    site.run(120)
    level_pct, ledger = site.bench.rig.metered.soc_pct["h2"], site.bench.rig.ledger
    assert site.get("api/v1/status")["assets"]["h2"]["soc_pct"] == pytest.approx(level_pct, abs=0.1)
    outlook = site.outlook()
    assert outlook["night"]["verdict"] == "hydrogen"
    assert outlook["ahead"]["assets"]["h2"]["soc_pct"][8] < level_pct < 49.6
    assert all(text in site.get("") for text in ("Yes, with hydrogen", "Hydrogen tank, %", 'id="tanks"'))
    assert 'mgw_soc_pct{asset="h2",kind="hydrogen"}' in site.get("metrics")
    given_kwh = -ledger.hydrogen_change_kwh * site.bench.gateway.site.hydrogen[0].fuel_cell_efficiency
    assert site.get("api/v1/history")["totals"]["kwh"]["hydrogen"] == pytest.approx(given_kwh, rel=0.1)
    assert "h2_soc_pct" in site.get("api/v1/history.csv")


def test_an_operator_fills_the_tank_until_its_gauge_fails(served):
    site = served(plc(), NIGHT, tick_s=30, faults=[fault("silent", "plc", 6)])
    site.sign_in()
    assert 'data-asset="h2" data-action="fill"' in site.get("")
    assert site.post("override", {"asset": "h2", "action": "fill", "minutes": 30}) == (200, None)
    site.run(4)
    assert site.bench.rig.metered.kw["h2"] < 0 and "Produciendo hidrógeno" in site.get("?lang=es")
    site.run(8)
    assert site.get("api/v1/status")["assets"]["h2"]["soc_pct"] is None
    assert "hydrogen level of “h2” is not known" in site.get("") and "make hydrogen" in site.get("history")


def simulated(days, **tables):
    site = make_site(dispatch={"strategy": "load-following", "replan_min": 15}, load=load(), **tables)
    done = simulate(site, make_series(24 * days, 6, sun(days, 0.9)))
    track = Track.empty(sources_of(site), START, START + days * 86400)
    record(track, site, [tick_sample(site, tick) for tick in done.ticks])
    return site, track, done.ledger


def test_hydrogen_is_no_saving_against_the_same_rule():
    site, track, ledger = simulated(
        3, pv=pv(peak_kw=20), battery=bank(capacity_kwh=30), genset=genset(), hydrogen=tank(soc_initial_pct=5)
    )
    found, sums, (store,) = saving(site, track), totals(site, track), site.hydrogen
    assert ledger.fuel_l > 0 and abs(found.saved_l) <= found.doubt_l
    made_kwh = sums.taken_kwh["hydrogen"] * store.electrolyser_efficiency
    used_kwh = sums.kwh["hydrogen"] / store.fuel_cell_efficiency
    assert made_kwh > 1 and made_kwh - used_kwh == pytest.approx(ledger.hydrogen_change_kwh, abs=0.1)


def test_co2_follows_the_fuel_and_the_hour_of_each_import():
    factors = {"00:00": 0.2, "18:00": 0.9}
    grid = {"import_kw": 3, "import_price_per_kwh": 0.1, "co2_kg_per_kwh": factors}
    site, track, ledger = simulated(2, pv=pv(), genset=genset(min_kw=1), grid=grid)
    assert ledger.co2_kg > 2.68 * ledger.fuel_l + 10 > 20
    assert totals(site, track).co2_kg == pytest.approx(ledger.co2_kg, rel=1e-3)
