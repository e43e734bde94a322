"""The emulated plant against cases worked by hand, and the synthetic village."""

import numpy as np
import pytest

from gateway.secondary.plant import Commands
from gateway.series.power import site_power
from plant_emulator.faults import Derating
from plant_emulator.plant import EmulatedPlant
from plant_emulator.village import synthetic_village
from support.sites import START, at, bank, genset, load, make_series, make_site, pv

HOUR = 3600
GRID = {"import_kw": 20, "import_price_per_kwh": 0.2}


def plant_of(load_kw=8, sun=0, faults=(), **tables):
    site = make_site(**{"load": load()} | tables)
    return EmulatedPlant(site, site_power(site, make_series(48, load_kw, sun)), tuple(faults))


def tick(plant, hour=0, hours=1, **kw):
    commands = Commands(kw, frozenset({"diesel"} & set(kw)))
    return plant.apply(commands, START + round(hour * HOUR), round(hours * HOUR))


def test_a_bank_loses_energy_both_ways_and_wears_only_by_discharge():
    plant = plant_of(
        sun=[0, 0.6] * 24, pv=pv(), battery=bank(charge_efficiency=0.9, discharge_efficiency=0.8)
    )
    assert tick(plant, 0, 0.5, bank=8).soc_pct["bank"] == pytest.approx(60 - 4 / 0.8)
    assert tick(plant, 1, bank=-10).soc_pct["bank"] == pytest.approx(55 + 10 * 0.9)
    ledger = plant.ledger
    assert (ledger.cost, ledger.stored_change_kwh, ledger.disobeyed_kwh) == pytest.approx((4 * 0.02, 4, 0))


def test_self_discharge_is_a_share_of_what_is_stored():
    plant = plant_of(0, battery=bank(self_discharge_pct_per_day=10))
    assert tick(plant, hours=12).soc_pct["bank"] == pytest.approx(57)


@pytest.mark.parametrize(
    ("battery", "given_kw"), [(bank(soc_initial_pct=22), 1.9), (bank(discharge_kw=3), 3)]
)
def test_what_a_bank_cannot_give_goes_unserved(battery, given_kw):
    plant = plant_of(battery=battery)
    metered = tick(plant, bank=8)
    assert (metered.kw["bank"], metered.unserved_kw) == pytest.approx((given_kw, 8 - given_kw))
    assert metered.limited == {"village"}
    assert plant.ledger.cost == pytest.approx(5 * (8 - given_kw) + 0.02 * given_kw)
    assert plant.ledger.disobeyed_kwh == pytest.approx(8 - given_kw)


def test_sun_that_nothing_takes_is_curtailed_and_no_meter_shows_it():
    plant = plant_of(sun=1, pv=pv(), battery=bank(soc_initial_pct=88.1, soc_max_pct=90))
    snapshot = plant.read(START, HOUR)
    assert (snapshot.power_kw["array"], snapshot.curtailed) == (pytest.approx(10), {"array"})
    assert tick(plant).soc_pct["bank"] == pytest.approx(90)
    assert plant.ledger.curtailed_kwh == pytest.approx(20)


def test_banks_share_an_imbalance_by_headroom():
    plant = plant_of(battery=[bank(name="a", discharge_kw=5), bank(name="b", discharge_kw=15)])
    metered = tick(plant)
    assert (metered.kw["a"], metered.kw["b"]) == pytest.approx((2, 6))
    assert plant.ledger.soc_spread_end_pct == pytest.approx(4 / 0.95)
    tick(plant, 1)
    assert plant.ledger.soc_spread_mean_pct == pytest.approx(6 / 0.95)


def test_a_genset_is_billed_for_idling_output_and_each_start():
    plant = plant_of(genset=genset(fuel_price_per_l=2, start_cost=3), battery=bank(wear_cost_per_kwh=0))
    for hour, kw in enumerate([{"diesel": 8}, {"diesel": 20}, {}, {"diesel": 8}]):
        tick(plant, hour / 2, 0.5, **kw)
    ledger = plant.ledger
    assert (ledger.starts, ledger.run_h) == (2, 1.5)
    assert ledger.fuel_l == pytest.approx(1.8 + 3.3 + 1.8)
    assert ledger.cost == pytest.approx(2 * 6.9 + 2 * 3)


@pytest.mark.parametrize(("asked_kw", "given_kw"), [(1, 5), (30, 20)])
def test_a_genset_keeps_within_its_range(asked_kw, given_kw):
    kw = tick(plant_of(genset=genset(), battery=bank()), diesel=asked_kw).kw
    assert (kw["diesel"], kw["bank"]) == pytest.approx((given_kw, 8 - given_kw))


def test_a_genset_trips_if_nothing_takes_its_minimum():
    plant = plant_of(2, genset=genset())
    assert tick(plant, diesel=5).unserved_kw == 2
    assert plant.ledger.fuel_l == 0


def test_a_tank_runs_dry_and_is_refilled_on_time():
    plant = plant_of(genset=genset(tank_l=50, fuel_initial_l=6.7, refuel_every_days=1))
    kw = [tick(plant, hour, diesel=8).kw["diesel"] for hour in range(25)]
    assert kw == pytest.approx([8, 6, *[0] * 22, 8])  # 3.6 l, and then the last 3.1 l
    assert plant.read(START + 25 * HOUR, HOUR).gensets["diesel"].fuel_l == pytest.approx(46.4)


def test_the_grid_is_billed_by_the_local_minute():
    tariff = {
        "import_price_per_kwh": {"03:15": 0.4, "22:00": 0.1},
        "export_kw": 5,
        "export_price_per_kwh": 0.05,
    }
    plant = plant_of(sun=[0, 1] * 24, site={"timezone": "Africa/Nairobi"}, pv=pv(), grid=GRID | tariff)
    tick(plant, grid=8)  # 03:00 to 04:00 there
    assert plant.ledger.cost == pytest.approx(2 * 0.1 + 6 * 0.4)
    tick(plant, 1, grid=-9)
    ledger = plant.ledger
    assert (ledger.import_kwh, ledger.export_kwh, ledger.cost) == pytest.approx((8, 5, 2.6 - 0.25))


def test_a_tick_across_rows_gets_their_mean():
    assert tick(plant_of([4, 10] * 24, grid=GRID), 0.75).kw["village"] == pytest.approx(8.5)


def test_the_tightest_derating_holds_while_it_lasts():
    faults = [
        Derating("grid", 0, START + 2 * HOUR, START + 3 * HOUR),
        Derating("grid", 3, START + HOUR, START + 4 * HOUR),
    ]
    plant = plant_of(grid=GRID, faults=faults)
    assert [tick(plant, hour, grid=8).kw["grid"] for hour in range(5)] == [8, 3, 0, 3, 8]
    assert not plant.read(START + 2 * HOUR, HOUR).grid_available


@pytest.mark.parametrize(
    ("curve", "column", "values", "kw"),
    [
        ({}, "wind_m_s", [2, 6, 12, 26], [0, 10 * 189 / 1701, 10, 0]),
        ({"power_curve": [[3, 0], [13, 10]]}, "wind_m_s", [2, 6, 13, 14], [0, 3, 10, 0]),
        ({}, "wind_kw", [0, 4, 10, 11], [0, 4, 10, 10]),
    ],
)
def test_a_turbine_follows_its_curve_or_its_meter(curve, column, values, kw):
    site = make_site(wind={"name": "turbine", "rated_kw": 10} | curve, load=load())
    plant = EmulatedPlant(site, site_power(site, make_series(4, 50, **{column: values})))
    assert [tick(plant, hour).kw["turbine"] for hour in range(4)] == pytest.approx(kw)


def test_the_seed_decides_the_village():
    site = make_site(pv=pv(), load=load())
    first, again, other = (synthetic_village(site, START, 3, seed).columns for seed in (1, 1, 2))
    for name in ("load_kw", "pv_kw_per_kwp", "wind_m_s"):
        assert len(first[name]) == 72
        assert np.array_equal(first[name], again[name])
        assert not np.array_equal(first[name], other[name])


def test_the_village_lives_by_its_own_sun_and_clock():
    site = make_site(site={"latitude": 24, "longitude": 90, "timezone": "Asia/Dhaka"}, pv=pv(), load=load())
    columns = synthetic_village(site, at("2026-01-01T00:00+06:00"), 365, 1).columns
    sun, load_kw = (columns[name].reshape(365, 24) for name in ("pv_kw_per_kwp", "load_kw"))
    assert sun.mean(axis=0).argmax() in (11, 12)
    assert not sun[:, np.r_[:5, 19:24]].any()
    assert 1200 < sun.sum() < 2000
    assert sun[150:210].mean() > 1.2 * sun[:30].mean()
    assert load_kw.mean(axis=0).argmax() in (19, 20)
    assert 0.7 < 30 * sun.sum() / load_kw.sum() < 1.1


def test_the_mean_load_is_that_of_all_loads_together():
    site = make_site(load=[load(scale=2), load(name="mill", column="mill_kw", scale=0.5)])
    kw = site_power(site, synthetic_village(site, START, 5, 1, mean_load_kw=10)).kw
    assert (kw["village"].mean(), kw["mill"].mean()) == pytest.approx((8, 2))
