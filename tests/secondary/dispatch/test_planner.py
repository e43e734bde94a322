"""Plans whose best cost can be worked out by hand."""

import pytest

from gateway import make_plan
from support.physics import assert_physical
from support.sites import bank, genset, load, make_series, make_site

PLAIN = {"end_soc": "free", "reserve_pct": 0}


def cost(**tables):
    site, series = make_site(load=load(), dispatch=PLAIN, **tables), make_series(24)
    plan = make_plan(site, series)
    assert_physical(site, series, plan)
    return plan.cost


def grid(export_price):
    return {
        "import_kw": 40,
        "import_price_per_kwh": 0.2,
        "export_kw": 20,
        "export_price_per_kwh": export_price,
    }


def test_a_battery_sells_when_export_pays_more_than_import_costs():
    # It holds 38 kWh and gives 25 kW for three hours, of which 17 kW are sold.
    by_hand = 0.2 * (21 * 8 + (75 - 38) / 0.95**2) + 0.02 * 75 - 0.6 * 51
    assert cost(battery=bank(), grid=grid({"00:00": 0.05, "18:00": 0.6, "21:00": 0.05})) == pytest.approx(
        by_hand, rel=1e-3
    )


def test_a_genset_sells_when_export_pays_more_than_import_costs():
    assert cost(genset=genset(), grid=grid(0.5)) == pytest.approx(
        1 + 24 * (1.6 + 0.25 * 20 - 0.5 * 12), rel=1e-3
    )


def test_a_cheap_genset_runs_until_it_is_dry_and_a_dear_one_takes_over():
    gensets = [genset(tank_l=100, fuel_initial_l=36.5), genset(name="spare", fuel_idle_l_per_h=4)]
    assert cost(genset=gensets) == pytest.approx(2 + 10 * 3.6 + 14 * 6, rel=1e-3)
