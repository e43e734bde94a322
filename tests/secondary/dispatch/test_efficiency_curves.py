"""Plans for converters with an `efficiency_curve`, judged by the emulated plant."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from benchmarks.plan_curves import CURVE, without_curves, worst_error_pct
from gateway import make_plan
from gateway.series.power import site_power
from gateway.simulation import cycle
from plant_emulator.plant import EmulatedPlant
from support.random_sites import random_case
from support.sites import bank, genset, load, make_series, make_site, pv, simulate, sun

SERIES = make_series(96, np.tile(np.repeat([2, 5, 6, 12], 6), 4), sun(4, [0.6, 0.2, 0.7, 0.3]))


def village(**dispatch):
    battery = bank(efficiency_curve=CURVE)
    return make_site(dispatch=dispatch, pv=pv(), battery=battery, genset=genset(), load=load())


def test_the_plan_predicts_the_soc():
    site = village()
    assert worst_error_pct(site, make_plan(site, SERIES)) < 0.02
    assert worst_error_pct(site, make_plan(without_curves(site), SERIES)) > 5


@pytest.mark.parametrize("seed", range(10))
def test_any_plan_predicts_the_soc(seed):
    site, series = random_case(seed, horizon_h=12)
    banks = (
        structs.replace(b, efficiency_curve=None if n == 1 else CURVE) for n, b in enumerate(site.battery)
    )
    site = structs.replace(site, battery=tuple(banks))
    plan = make_plan(site, series)
    assert plan.made_by == "optimiser"
    assert worst_error_pct(site, plan) < 0.1


def test_knowing_the_curve_costs_no_more_in_closed_loop(monkeypatch):
    site, optimise = village(strategy="perfect", replan_min=360), cycle.optimise_in_time

    def net_cost():
        ledger = simulate(site, SERIES, days=3).ledger
        return ledger.cost - 0.3 * ledger.stored_change_kwh

    knowing = net_cost()
    monkeypatch.setattr(
        cycle, "optimise_in_time", lambda p: optimise(replace(p, site=without_curves(p.site)))
    )
    assert knowing <= net_cost()


def test_sun_and_wind_reach_the_plan_as_they_reach_the_plant():
    sources = {
        "pv": pv(efficiency_curve=CURVE),
        "wind": {"name": "mill", "rated_kw": 9, "efficiency_curve": CURVE},
    }
    site, series = make_site(load=load(), **sources), make_series(24, 99, sun(1), wind_kw=np.arange(24) / 3)
    plan, plant = make_plan(site, series), EmulatedPlant(site, site_power(site, series))
    for name, kw in site_power(site, series).kw.items():
        if name != "village":
            assert plan.kw[name] == pytest.approx(plant.power.kw[name], abs=1e-3)
            assert plan.kw[name].sum() < 0.96 * kw.sum()
