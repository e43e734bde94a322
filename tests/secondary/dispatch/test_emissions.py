"""CO2 in plans: always counted, and priced if the site asks."""

import pytest

from gateway import make_plan
from gateway.site.emissions import with_co2_priced
from support.sites import bank, genset, load, make_series, make_site

FREE = {"end_soc": "free", "reserve_pct": 0}
DAY = make_series(24, 10)
CLEAN_BY_DAY = {"import_kw": 40, "import_price_per_kwh": 0.2, "co2_kg_per_kwh": {"06:30": 0.1, "18:00": 0.9}}


def test_litres_and_imports_are_counted():
    grid = CLEAN_BY_DAY | {"import_kw": 4}
    plan = make_plan(make_site(genset=genset(co2_kg_per_l=2.3), grid=grid, load=load()), DAY)
    assert plan.fuel_l == pytest.approx(24 * (1.6 + 0.25 * 6), rel=1e-5)
    assert plan.co2_kg == pytest.approx(2.3 * plan.fuel_l + 4 * (11.5 * 0.1 + 12.5 * 0.9), rel=1e-5)


def test_a_price_moves_imports_to_clean_hours_and_is_not_in_the_cost():
    tables = {"battery": bank(), "grid": CLEAN_BY_DAY, "load": load()}
    plain, priced = (
        make_plan(make_site(dispatch=FREE | {"co2_price_per_kg": price}, **tables), DAY) for price in (0, 0.2)
    )
    assert priced.co2_kg < 0.7 * plain.co2_kg
    assert priced.cost > plain.cost
    discharged_kwh = priced.kw["bank"].clip(0).sum()
    assert priced.cost == pytest.approx(0.2 * priced.kw["grid"].sum() + 0.02 * discharged_kwh)


@pytest.mark.parametrize(("price", "runs"), [(0.05, True), (0.1, False)])
def test_a_price_turns_a_genset_off_for_a_dearer_clean_grid(price, runs):
    """The genset's 10 kW cost 4.1 an hour and emit 11 kg."""
    grid = {"import_kw": 40, "import_price_per_kwh": 0.5}
    site = make_site(dispatch=FREE | {"co2_price_per_kg": price}, genset=genset(), grid=grid, load=load())
    assert make_plan(site, DAY).cost == pytest.approx(1 + 24 * 4.1 if runs else 24 * 5, rel=1e-5)


def test_tariff_and_factor_may_change_at_different_times():
    grid = CLEAN_BY_DAY | {"import_price_per_kwh": {"05:00": 1, "12:00": 2}}
    site = with_co2_priced(make_site(dispatch={"co2_price_per_kg": 10}, grid=grid))
    assert site.grid.import_price_per_kwh == ((300, 10), (390, 2), (720, 3), (1080, 11))
    assert with_co2_priced(site) is site
