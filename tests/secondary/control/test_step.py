"""The control step, one tick at a time and in closed loop."""

import numpy as np
import pytest
from msgspec.structs import replace

from firmware_bridge.portable.sharing import share_by_headroom, share_by_soc
from gateway import make_plan
from gateway.secondary.control.memory import Memory, Now
from gateway.secondary.control.step import decide
from gateway.secondary.plant import BatteryReading, GensetReading, Snapshot
from gateway.site.loader import load_site
from plant_emulator.village import synthetic_village
from support.sites import ROOT, START, at, bank, genset, load, make_series, make_site, pv, simulate, sun

HOUR = 3600
STRATEGIES = ["optimal", "load-following", "cycle-charging"]
FOLLOWING = {"strategy": "load-following"}


def step(site, power_kw, soc_pct=None, plan=None, running=(), tick_s=60):
    snapshot = Snapshot(
        power_kw,
        {name: BatteryReading(pct) for name, pct in (soc_pct or {}).items()}
        | {engine.name: GensetReading(engine.name in running) for engine in site.genset},
    )
    return decide(site, snapshot, plan, Memory(), Now(START, 0, tick_s))


def example(name, **dispatch):
    site = load_site(ROOT / "config" / f"{name}.toml")
    return replace(site, dispatch=replace(site.dispatch, **dispatch))


@pytest.mark.parametrize(
    ("supply_kw", "served_kw"), [(12, [4, 4, 4]), (9, [4, 4, 1]), (6, [2, 4, 0]), (3, [0, 3, 0])]
)
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_cheapest_load_is_shed_first(strategy, supply_kw, served_kw):
    costs = {"homes": 5, "clinic": 50, "pump": 1}
    site = make_site(
        load=[load(name=name, unserved_cost_per_kwh=cost) for name, cost in costs.items()],
        genset=genset(rated_kw=supply_kw, min_kw=1),
        dispatch={"strategy": strategy},
    )
    run = simulate(site, make_series(2, 4))
    assert [run.kw[name][-1] for name in costs] == pytest.approx(served_kw, abs=1e-4)


def test_with_no_genset_left_the_reserve_is_for_the_dearest_load():
    loads = [load(), load(name="clinic", unserved_cost_per_kwh=50)]
    site = make_site(battery=bank(), load=loads, dispatch=FOLLOWING | {"reserve_pct": 10})
    for soc_pct, village_kw in ((35, 8), (25, 0)):
        kw = step(site, {"village": 8, "clinic": 1}, {"bank": soc_pct}).commands.kw
        assert (kw["clinic"], kw["village"]) == pytest.approx((1, village_kw))


@pytest.mark.parametrize(
    ("load_kw", "soc_pct", "was_running", "runs"),
    [
        (12, 21.5, False, False),  # 7 minutes left
        (12, 20.8, False, True),  # 4 minutes left
        (12, 21.5, True, True),
        (12, 24, True, False),  # 19 minutes left
        (26, 90, False, True),  # more than the inverter gives
    ],
)
def test_a_genset_starts_before_the_lights_go_out_and_stops_well_after(load_kw, soc_pct, was_running, runs):
    site = make_site(battery=bank(), genset=genset(), load=load(), dispatch=FOLLOWING)
    commands = step(site, {"village": load_kw}, {"bank": soc_pct}, running=["diesel"] * was_running).commands
    assert ("diesel" in commands.running) == runs
    assert commands.kw["village"] == load_kw


@pytest.mark.parametrize(("load_kw", "running"), [(6, {"small"}), (15, {"large"}), (25, {"small", "large"})])
def test_the_cheapest_gensets_that_suffice_are_started(load_kw, running):
    gensets = [genset(name="large"), genset(name="small", rated_kw=8, min_kw=2, fuel_idle_l_per_h=0.6)]
    site = make_site(genset=gensets, load=load(), dispatch=FOLLOWING)
    assert step(site, {"village": load_kw}).commands.running == running


def test_the_meters_correct_a_plan_and_then_overrule_it():
    site = make_site(battery=bank(), genset=genset(), load=load(), dispatch={"end_soc": "free"})
    plan = make_plan(site, make_series(24, 1))
    more, surge = (step(site, {"village": kw}, {"bank": 60}, plan) for kw in (3, 40))
    assert (more.followed_plan, more.overruled, more.commands.kw["bank"]) == (True, False, pytest.approx(3))
    assert (surge.overruled, surge.commands.running, surge.commands.kw["village"]) == (True, {"diesel"}, 40)


def test_spare_sun_is_stored_then_exported_then_curtailed():
    grid = {"import_kw": 9, "import_price_per_kwh": 0.2, "export_kw": 3, "export_price_per_kwh": 0.05}
    site = make_site(pv=pv(), battery=bank(charge_kw=10), load=load(), grid=grid, dispatch=FOLLOWING)
    for sun_kw, expected in ((8, (8, -6, 0)), (14, (14, -10, -2)), (30, (15, -10, -3))):
        kw = step(site, {"array": sun_kw, "village": 2}, {"bank": 50}).commands.kw
        assert (kw["array"], kw["bank"], kw["grid"]) == pytest.approx(expected)


@pytest.mark.parametrize("set_point_pct", [40, 80])
def test_cycle_charging_runs_flat_out_to_its_set_point(set_point_pct):
    dispatch = {"strategy": "cycle-charging", "cycle_charge_soc_pct": set_point_pct, "replan_min": 5}
    site = make_site(battery=bank(soc_initial_pct=25), genset=genset(), load=load(), dispatch=dispatch)
    run = simulate(site, make_series(12))
    assert run.kw["diesel"][run.running["diesel"]] == pytest.approx(20)
    assert run.soc_pct["bank"].max() == pytest.approx(set_point_pct, abs=1)


def test_load_following_does_not_charge_from_the_genset():
    site = make_site(battery=bank(soc_initial_pct=25), genset=genset(), load=load(), dispatch=FOLLOWING)
    run = simulate(site, make_series(6))
    assert run.kw["bank"].min() >= 0
    assert run.kw["diesel"][-1] == pytest.approx(8)


def test_minimum_run_and_stop_times_hold():
    diesel = genset(min_kw=1, min_run_min=180, min_stop_min=120)
    site = make_site(pv=pv(), genset=diesel, load=load(), dispatch=FOLLOWING)
    run = simulate(site, make_series(6, 8, [0, 1, 1, 1, 0, 0]))
    assert run.running["diesel"].tolist() == [True, True, True, False, False, True]


@pytest.mark.parametrize("strategy", ["load-following", "cycle-charging"])
def test_a_dry_tank_hands_over_to_the_next_genset(strategy):
    gensets = [genset(tank_l=100, fuel_initial_l=7.2), genset(name="spare", fuel_idle_l_per_h=4)]
    run = simulate(make_site(genset=gensets, load=load(), dispatch={"strategy": strategy}), make_series(6))
    assert run.running["diesel"].sum() == 2  # at 3.6 l an hour
    assert run.ledger.unserved_kwh == 0
    assert run.ledger.fuel_l == pytest.approx(2 * 3.6 + 4 * 6)


def test_the_planner_keeps_the_last_fuel_for_the_clinic():
    def clinic_kwh(strategy):
        site = make_site(
            battery=bank(soc_initial_pct=20),
            genset=genset(tank_l=12),
            load=[load(), load(name="clinic", scale=0.125, unserved_cost_per_kwh=50)],
            dispatch={"strategy": strategy},
        )
        return simulate(site, make_series(24)).kw["clinic"].sum()

    assert clinic_kwh("perfect") == pytest.approx(24, abs=0.1)
    assert clinic_kwh("load-following") < 12


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(("strict", "unserved_kwh"), [(False, 0), (True, 16)])
def test_quiet_hours_give_way_to_the_lights_unless_strict(strategy, strict, unserved_kwh):
    diesel = genset(quiet_hours=["01:00-03:00"], quiet_strict=strict)
    run = simulate(make_site(genset=diesel, load=load(), dispatch={"strategy": strategy}), make_series(4))
    assert run.ledger.unserved_kwh == pytest.approx(unserved_kwh)


def test_the_planner_charges_ahead_of_quiet_hours():
    def noisy_hours(strategy):
        diesel = genset(quiet_hours=["22:00-06:00"])
        site = make_site(
            battery=bank(soc_initial_pct=30), genset=diesel, load=load(), dispatch={"strategy": strategy}
        )
        run = simulate(site, make_series(24 * 9, 6), START + (7 * 24 + 14) * HOUR, days=16 / 24)
        assert run.ledger.unserved_kwh == 0
        return run.running["diesel"][8:].sum()

    assert noisy_hours("optimal") == 0 < noisy_hours("load-following")


@pytest.mark.parametrize(
    ("total_kw", "headroom_kw", "shares_kw"),
    [(8, [4, 12, 0], [2, 6, 0]), (99, [4, 12], [4, 12]), (5, [0], [0])],
)
def test_sharing_by_headroom(total_kw, headroom_kw, shares_kw):
    assert share_by_headroom(total_kw, headroom_kw) == pytest.approx(shares_kw)


@pytest.mark.parametrize(
    ("total_kw", "shares_kw"), [(0, [0, 0]), (4, [4, 0]), (14, [11, 3]), (30, [12, 18]), (99, [12, 20])]
)
def test_sharing_by_soc_works_the_leader_first_and_then_keeps_both_level(total_kw, shares_kw):
    assert share_by_soc(total_kw, [12, 20], [60, 50], [1, 3]) == pytest.approx(shares_kw, abs=1e-9)


def test_any_share_by_soc_adds_up_within_headroom_and_spares_the_laggard():
    random = np.random.default_rng(0)
    for _ in range(200):
        room, lead, rate = random.uniform([[0], [-100], [0.01]], [[20], [100], [10]], (3, 4))
        total = random.uniform(0, room.sum())
        shares = np.array(share_by_soc(total, room.tolist(), lead.tolist(), rate.tolist()))
        assert shares.sum() == pytest.approx(total)
        assert ((shares >= 0) & (shares <= room)).all()
        after = lead - shares / rate
        assert after[shares > 1e-6].min() >= after[shares < room - 1e-6].max() - 1e-6


@pytest.mark.parametrize(
    ("dispatch", "sun_kw", "shares_kw"),
    [({}, 0, (8, 0)), ({}, 16, (0, -8)), ({"balance_cost_per_h": 0}, 0, (4, 4))],
)
def test_the_fuller_bank_gives_and_the_emptier_takes_unless_balancing_is_off(dispatch, sun_kw, shares_kw):
    banks = [bank(name="full"), bank(name="low")]
    site = make_site(pv=pv(), battery=banks, load=load(), dispatch=FOLLOWING | dispatch)
    kw = step(site, {"array": sun_kw, "village": 8}, {"full": 80, "low": 40}).commands.kw
    assert (kw["full"], kw["low"]) == pytest.approx(shares_kw)


def test_three_banks_meet_within_six_hours_and_stay_together():
    site = example("three-banks")
    series = make_series(24 * 10, 8, sun(10), start_s=at("2026-02-01T00:00-04:00"))
    run = simulate(site, series, series.start_s + 7 * 24 * HOUR, days=0.5)
    spread_pct = np.ptp(list(run.soc_pct.values()), axis=0)
    assert spread_pct[0] > 45
    assert spread_pct[run.timeline.steps_in(360) - 1 :].max() <= 2
    assert all(tick.decision.followed_plan for tick in run.ticks)
    assert run.ledger.unserved_kwh == 0


def test_on_a_night_tariff_the_planner_beats_the_rule():
    def net_cost(strategy):
        site = example("night-tariff", strategy=strategy)
        series = synthetic_village(site, at("2026-02-01T00:00-04:00"), days=12, seed=1, mean_load_kw=10)
        ledger = simulate(site, series, series.start_s + 7 * 24 * HOUR, days=4).ledger
        assert ledger.unserved_kwh == 0
        return ledger.cost - 0.10 * ledger.stored_change_kwh

    assert net_cost("optimal") < 0.9 * net_cost("load-following")
