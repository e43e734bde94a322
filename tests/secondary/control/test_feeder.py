"""The emulated feeder and the control step on it, judged by pandapower and sums by hand."""

import json
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from benchmarks.feeders import village_day, with_network
from gateway import InputError, load_series, load_site, make_plan
from gateway.cli import main
from gateway.cli.simulation import with_dispatch
from gateway.daemon.sampler import tick_values
from gateway.secondary.control.memory import Memory, Now
from gateway.secondary.control.step import decide
from gateway.secondary.plant import Commands
from gateway.series.power import site_power
from gateway.simulation import cycle
from gateway.store.records import asset_key
from plant_emulator.faults import Derating
from plant_emulator.plant import EmulatedPlant
from support.bench import NOWHERE
from support.feeders import (
    branch,
    bus,
    by_pandapower,
    feeder_site,
    random_feeder,
    random_network_case,
    read_rows,
    two_buses,
)
from support.sites import ROOT, START, bank, genset, load, make_series, pv, simulate, sun

RULES = {"strategy": "load-following"}
GRID = {"import_kw": 100, "import_price_per_kwh": 0.2}
SETS_VOLTAGE = {"rated_kva": 25, "voltage_control": "voltage"}
NINE_BUS = ROOT / "config/nine-bus.toml"


def plant_for(site, series):
    return EmulatedPlant(site, site_power(site, series))


def voltages(run, name):
    return np.array([tick.metered.bus_voltage_pu[name] for tick in run.ticks])


def ticked(site, plant, count, plan=None, change=lambda snapshot: snapshot, tick_s=60):
    memory = Memory()
    for time_s in range(START, START + count * tick_s, tick_s):
        decision = decide(site, change(plant.read(time_s, tick_s)), plan, memory, Now(time_s, time_s, tick_s))
        memory, metered = decision.memory, plant.apply(decision.commands, time_s, tick_s)
    return decision, metered


def test_the_emulator_s_voltages_and_losses_are_pandapower_s(tmp_path):
    buses, branches = random_feeder(3, 7, loops=1)
    far = bank(bus=6, rated_kva=10, voltage_control="reactive")
    site = feeder_site(tmp_path, buses, branches, genset=genset(**SETS_VOLTAGE), battery=far, load=load())
    commands = Commands(
        {"bank": 4.0}, frozenset({"diesel"}), kvar={"bank": 50.0}, voltage_pu={"diesel": 1.03}
    )
    metered = plant_for(site, make_series(1, 20)).apply(commands, START, 60, [["diesel"], ["bank"]])
    scaled = [row | {"p_kw": row["p_kw"] * 2 / 3, "q_kvar": row["q_kvar"] * 2 / 3} for row in buses]
    voltage, loss_kw = by_pandapower(scaled, branches, (1, 1.03), [(6, -4, -(84**0.5))])
    assert list(metered.bus_voltage_pu.values()) == pytest.approx(np.abs(voltage), abs=1e-6)
    assert (metered.loss_kw, metered.kw["diesel"]) == pytest.approx((loss_kw, 16 + loss_kw), abs=1e-5)


def test_a_converter_that_is_given_only_a_voltage_holds_its_bus(tmp_path):
    lines = [branch(1, 1, 2, 0.2, 0.4)]
    site = feeder_site(
        tmp_path, [bus(1), bus(2, 1)], lines, grid=GRID, battery=bank(bus=2, **SETS_VOLTAGE), load=load()
    )
    plant = plant_for(site, make_series(1))
    assert plant.apply(Commands({}, voltage_pu={"bank": 1.01}), START, 60).bus_voltage_pu[
        "2"
    ] == pytest.approx(1.01)
    assert plant.read(START + 60, 60).voltage_pu == pytest.approx({"grid": 1, "bank": 1.01, "village": 1.01})


def test_the_emulator_goes_dark_without_a_source_and_trips_load_at_collapse(tmp_path):
    site = feeder_site(tmp_path, *two_buses(2, no_load_kw=0.1), grid=GRID, load=load())
    plant = EmulatedPlant(
        site, site_power(site, make_series(2, 60)), (Derating("grid", 0, START, START + 60),)
    )
    dark, collapsed = (plant.apply(Commands({}), time_s, 60) for time_s in (START, START + 60))
    assert (dark.unserved_kw, dark.bus_voltage_pu) == (60, {"1": 0, "2": 0})
    assert 10 < collapsed.kw["village"] < 20 and collapsed.bus_voltage_pu["2"] < 0.8
    assert collapsed.kw["grid"] == pytest.approx(collapsed.kw["village"] + collapsed.loss_kw)


@pytest.mark.parametrize("seed", [0, 3, 4, 7, 9, 15, 44])
def test_on_random_feeders_power_balances_and_the_plant_obeys(tmp_path, seed):
    site, series = random_network_case(tmp_path, seed)
    run, loads = simulate(with_dispatch(site, **RULES), series, days=0.5), {x.name for x in site.load}
    for tick in run.ticks:
        metered = tick.metered
        left_kw = sum(-kw if name in loads else kw for name, kw in metered.kw.items())
        noise_kw = 1e-3 * max(map(abs, metered.kw.values())) + 1e-9
        assert left_kw == pytest.approx(metered.loss_kw, abs=noise_kw / 100)
        banks_kw = [metered.kw[entry.name] for entry in site.battery]
        assert min(-min(banks_kw, default=0), max(banks_kw, default=0)) < noise_kw
    assert run.ledger.disobeyed_kwh < 0.01 * run.ledger.load_kwh
    assert run.ledger.max_voltage_pu < 1.0501 and not 0 < run.ledger.min_voltage_pu < 0.899


def test_a_genset_starts_for_the_losses_alone(tmp_path):
    tables = {"grid": GRID | {"import_kw": 8.1}, "genset": genset(), "load": load(), "dispatch": RULES}
    run = simulate(feeder_site(tmp_path, *two_buses(0.5), **tables), make_series(2))
    assert run.running["diesel"].all() and not run.unserved_kw.any()


def test_spare_sun_covers_the_losses_without_a_genset(tmp_path):
    site = feeder_site(tmp_path, *two_buses(0.3), pv=pv(), genset=genset(), load=load(), dispatch=RULES)
    run = simulate(site, make_series(3, [5, 9, 7], 0.8))
    assert not run.running["diesel"].any() and not run.unserved_kw.any()


def test_set_points_follow_the_plan_and_leave_it_when_the_load_is_higher(tmp_path):
    site = feeder_site(tmp_path, *two_buses(0.5), genset=genset(**SETS_VOLTAGE), load=load(zip=[1, 0, 0]))
    plan = make_plan(site, make_series(24))
    decision, metered = ticked(site, plant_for(site, make_series(1)), 2, plan)
    assert decision.commands.voltage_pu["diesel"] == plan.network.voltage_setpoint_pu["diesel"][0]
    assert metered.kw["village"] == pytest.approx(8 * 0.955**2, rel=1e-3)
    decision, metered = ticked(site, plant_for(site, make_series(1, 16)), 2, plan)
    assert decision.followed_plan and metered.bus_voltage_pu["2"] == pytest.approx(0.9525, abs=2e-4)


def test_on_the_rules_reactive_power_goes_before_the_sun_is_curtailed(tmp_path):
    array = pv(bus=2, rated_kva=30, min_power_factor=0.95, voltage_control="reactive")
    tables = {"grid": GRID | {"export_kw": 50}, "pv": array, "load": load(bus=1), "dispatch": RULES}
    site, series = feeder_site(tmp_path, *two_buses(0.5), **tables), make_series(2, 1, [0.58, 0.9])
    run = simulate(site, series)
    assert voltages(run, "2") == pytest.approx(1.0475, abs=3e-4)
    assert run.kw["array"][0] == pytest.approx(17.4) and 18 < run.kw["array"][1] < 20
    assert run.ticks[1].decision.commands.kvar["array"] == pytest.approx(-30 * np.sin(np.arccos(0.95)))
    assert simulate(with_network(site, model="blind"), series).ledger.max_voltage_pu > 1.07


def test_on_the_rules_a_far_genset_runs_only_while_the_voltage_needs_it(tmp_path):
    site = feeder_site(
        tmp_path, *two_buses(0.7), grid=GRID, genset=genset(bus=2), load=load(), dispatch=RULES
    )
    run = simulate(site, make_series(3, [8, 20, 8]))
    assert run.running["diesel"].tolist() == [False, True, False] and not run.ledger.outside_band_h
    assert run.kw["diesel"][1] < 10


def test_no_genset_starts_for_a_sag_that_either_voltage_or_reactive_power_mends(tmp_path):
    site, series = random_network_case(tmp_path, 10)
    ledger = simulate(with_dispatch(site, **RULES), series, days=0.5).ledger
    assert not (ledger.fuel_l or ledger.outside_band_h or ledger.unserved_kwh)


def test_the_cheaper_load_is_shed_and_only_for_the_floor(tmp_path):
    loads = [load(name="clinic", scale=0.3, unserved_cost_per_kwh=20), load(scale=0.7)]
    run = simulate(
        feeder_site(tmp_path, *two_buses(1), grid=GRID, load=loads, dispatch=RULES), make_series(2, [12, 20])
    )
    assert voltages(run, "2") == pytest.approx([0.918, 0.9], abs=1e-3)
    assert run.kw["clinic"] == pytest.approx([3.6, 6]) and run.unserved_kw[0] == 0 < run.unserved_kw[1]


def test_a_bank_relieves_a_full_line(tmp_path):
    tables = {"grid": GRID, "load": load(), "battery": [bank(), bank(name="far", bus=2)], "dispatch": RULES}
    run = simulate(feeder_site(tmp_path, *two_buses(0.05, max_a=10), **tables), make_series(1, 22))
    assert run.ledger.max_loading_pct == pytest.approx(100, abs=0.5) and not run.unserved_kw.any()


def test_the_meters_correct_a_branch_file_that_is_wrong(tmp_path):
    sites = []
    for ohm in (0.3, 0.7):
        (folder := tmp_path / str(ohm)).mkdir()
        tables = {"genset": genset(**SETS_VOLTAGE), "load": load(), "dispatch": RULES}
        sites.append(feeder_site(folder, *two_buses(ohm), **tables))

    def far_pu(readings):
        change = lambda snapshot: replace(snapshot, voltage_pu={**snapshot.voltage_pu, **readings})  # noqa: E731
        return ticked(sites[0], plant_for(sites[1], make_series(1, 16)), 6, change=change)[1].bus_voltage_pu[
            "2"
        ]

    assert far_pu({}) == pytest.approx(0.9525, abs=5e-4)
    assert far_pu({"village": 0.0}) < 0.93  # a dead meter is not believed


def test_a_load_behind_an_open_contactor_stays_off_while_it_would_break_the_floor(tmp_path):
    loads = [load(name="clinic", scale=0.3, unserved_cost_per_kwh=20), load(scale=0.7)]
    site = feeder_site(tmp_path, *two_buses(1), grid=GRID, load=loads, dispatch=RULES)
    snapshot = replace(
        plant_for(site, make_series(1, 20)).read(START, 1), disconnected=frozenset({"village"})
    )
    kw = decide(site, snapshot, None, Memory(), Now(START, 0, 1)).commands.kw
    assert kw["village"] < 9 and kw["grid"] == pytest.approx(6.25, abs=0.05)


def test_a_tie_carries_its_agreed_power_at_its_own_bus(tmp_path):
    tie = {"name": "east", "import_kw": 10, "export_kw": 10, "bus": 2}
    tables = {"grid": GRID, "load": load(bus=1), "tie": tie, "dispatch": RULES}
    site = feeder_site(tmp_path, *two_buses(0.5), {"zip": [1, 0, 0]}, **tables)
    own = cycle.Cycle(site, plant_for(site, make_series(1)))
    own.read(Now(START, 0, 60))
    metered = own.apply(own.decide({"east": -8.0})).metered
    assert metered.kw["east"] == pytest.approx(-8) and metered.kw["grid"] == pytest.approx(16.21, abs=0.01)


def test_hydrogen_and_a_price_on_co2_work_in_closed_loop(tmp_path):
    sizes = {"capacity_kwh": 200, "electrolyser_kw": 10, "fuel_cell_kw": 10, "soc_initial_pct": 50}
    tank = {"name": "tank", "bus": 2, "electrolyser_efficiency": 0.6, "fuel_cell_efficiency": 0.5} | sizes
    dispatch = {"horizon_h": 4, "end_soc": "free", "co2_price_per_kg": 0.1}
    tables = {"pv": pv(), "genset": genset(), "hydrogen": tank, "load": load(), "dispatch": dispatch}
    run = simulate(feeder_site(tmp_path, *two_buses(0.3), **tables), make_series(4, 8, [0, 0, 0.8, 0.8]))
    assert all(tick.decision.followed_plan for tick in run.ticks) and not run.unserved_kw.any()
    assert run.kw["tank"][0] == pytest.approx(8, abs=0.01) and not run.ledger.fuel_l


@pytest.fixture
def problems(monkeypatch):
    found, solve = [], cycle.optimise_in_time
    monkeypatch.setattr(cycle, "optimise_in_time", lambda problem: found.append(problem) or solve(problem))
    return found


def test_a_low_voltage_does_not_teach_the_forecaster_a_low_load(tmp_path, problems):
    tables = {"genset": genset(**SETS_VOLTAGE), "load": load(zip=[1, 0, 0]), "dispatch": {"horizon_h": 2}}
    site = feeder_site(tmp_path, *two_buses(0.1), **tables)
    run = simulate(site, make_series(30))
    assert run.kw["village"].max() < 7.4
    simulate(structs.replace(site, network=None), make_series(30))
    assert problems[29].load_kw == pytest.approx(problems[-1].load_kw, rel=1e-3)


def test_a_load_known_only_from_the_balance_is_not_given_its_losses_twice(tmp_path):
    site = feeder_site(tmp_path, *two_buses(0.5), grid=GRID, load=load(), dispatch=RULES)
    plant = plant_for(site, make_series(1))
    total_kw = plant.apply(Commands({}), START, 1).kw["grid"]
    by_balance = {"power_kw": {"village": total_kw}, "by_balance": frozenset({"village"})}
    decision, _ = ticked(site, plant, 5, change=lambda snapshot: replace(snapshot, **by_balance))
    assert decision.commands.kw["grid"] == pytest.approx(total_kw, abs=1e-4)


@pytest.mark.parametrize(("model", "kw"), [("multi-zone", 1.41), ("time-variant-zip", 0.42)])
def test_an_early_shift_reaches_the_plan_from_the_meter(tmp_path, problems, model, kw):
    dryer = load(process=str(ROOT / "config/nine-bus/dryer.toml"))
    dispatch = {"horizon_h": 2, "step_min": 10, "replan_min": 10}
    site = feeder_site(
        tmp_path, *two_buses(0.1), {"load_model": model}, grid=GRID, load=dryer, dispatch=dispatch
    )
    simulate(site, make_series(3, [0.42, 0.42, 1.41], step_min=10, start_s=START + 460 * 60))
    assert [problem.load_kw[0, 2] for problem in problems] == pytest.approx([0.42, 0.42, kw], abs=0.01)


def test_a_process_can_leave_the_forecast_to_the_forecaster(tmp_path, problems):
    text = (ROOT / "config/nine-bus/dryer.toml").read_text()
    for forecasts in ("true", "false"):
        (tmp_path / "dryer.toml").write_text(f"{text}[process]\nforecasts = {forecasts}")
        tables = {"grid": GRID, "load": load(process="dryer.toml"), "dispatch": {"horizon_h": 3}}
        simulate(feeder_site(tmp_path, *two_buses(0.1), **tables), make_series(1, 9))
    assert problems[0].load_kw[0, 2] == pytest.approx(2.42) and problems[1].load_kw[0, 2] > 6


def test_over_the_wires_an_early_shift_reaches_the_plan_and_the_load_is_stored_at_1_pu(bench):
    files = {name: str(ROOT / f"config/weak-feeder/{name}.csv") for name in ("buses", "branches")}
    tables = {
        "network": files,
        "dispatch": {"horizon_h": 1, "step_min": 10, "replan_min": 2},
        "battery": bank(device="inverter", **SETS_VOLTAGE),
        "load": load(bus="mill", process=str(ROOT / "config/nine-bus/dryer.toml")),
        "device": {"name": "inverter", "profile": "udp-json", "host": NOWHERE, "udp_port": 9000},
    }
    run = bench(tables, series=make_series(12, 1.41), start_s=START + 8 * 3600)
    run.run(5)
    assert run.gateway.planning.plan.kw["village"][2] == pytest.approx(1.41, rel=0.05)
    last = run.gateway.last
    values = tick_values(last.readings, last.estimate, last.outcome)
    draw = last.outcome.situation.memory.feeder.draw["village"]
    assert draw < 0.98 and values[asset_key("village", "nominal_kw")] * draw == pytest.approx(
        run.rig.metered.kw["village"], rel=0.01
    )


def test_constant_power_dispatch_keeps_the_voltage_high_and_costs_more(tmp_path):
    tables = {"genset": genset(**SETS_VOLTAGE), "load": load(zip=[1, 0, 0]), "dispatch": {"horizon_h": 2}}
    site = feeder_site(tmp_path, *two_buses(0.2), **tables)
    aware, constant = (
        simulate(s, make_series(2)) for s in (site, with_network(site, load_model="constant-power"))
    )
    assert voltages(constant, "1") == pytest.approx(1.045, abs=1e-3)
    assert aware.ledger.cost < 0.93 * constant.ledger.cost and not constant.unserved_kw.any()


def test_the_nine_bus_case_stays_in_the_band_in_closed_loop():
    site = with_dispatch(load_site(NINE_BUS), horizon_h=4, step_min=60, replan_min=120)
    ledger = simulate(site, village_day(site, 25)).ledger
    assert 0.95 <= ledger.min_voltage_pu < 0.96 and ledger.max_voltage_pu <= 1.05 and not ledger.unserved_kwh


def test_the_dryer_follows_the_sun_and_its_trace_can_be_identified(tmp_path, capsys):
    rows = (f"2026-03-{2 + n // 24:02}T{n % 24:02}:00,{12 + n % 7},{kw}" for n, kw in enumerate(sun(4)))
    (series := tmp_path / "series.csv").write_text("\n".join(["time,load_kw,pv_kw_per_kwp", *rows]))
    (tmp_path / "nine-bus").symlink_to(NINE_BUS.with_suffix(""))
    (site := tmp_path / "site.toml").write_text(NINE_BUS.read_text().replace("_min = 10", "_min = 60"))
    words = [str(site), "--series", str(series), "--strategy", "load-following", "--json"]
    assert main(["simulate", *words, "--trace", str(tmp_path / "trace.csv")]) == 0
    found, trace = json.loads(capsys.readouterr().out), read_rows(tmp_path / "trace.csv")
    assert found["loss_kwh"] == pytest.approx(sum(float(row["loss_kw"]) for row in trace))
    assert found["min_voltage_pu"] <= min(float(row["bus_6_voltage_pu"]) for row in trace) + 1e-8
    for hour, part_kw, shares, office_kw in (
        (2, 2, (0.92, 0.1, -0.02), 0.42),
        (12, 0.61, (0.26, 0.9, -0.16), 0.8),
    ):
        expected_kw = part_kw * np.polyval(shares, float(trace[hour]["bus_6_voltage_pu"])) + office_kw
        assert float(trace[hour]["dryer_kw"]) == pytest.approx(expected_kw)
    assert main(["identify", str(site), "--series", str(tmp_path / "trace.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["zones"][3]["shares"]["heater"] == pytest.approx(1, abs=0.05)


def test_a_process_that_is_not_fitted_cannot_stand_in_for_its_column(tmp_path):
    (tmp_path / "mill.toml").write_text('[[zone]]\nname = "day"\nstart = "08:00"')
    (tmp_path / "day.csv").write_text("time,load_kw\n2026-03-02T00:00Z,8\n2026-03-02T01:00Z,9\n")
    site = feeder_site(tmp_path, *two_buses(1), load=load(column="mill_kw", process="mill.toml"))
    with pytest.raises(InputError, match=r"no column mill_kw, and mill\.toml is not fitted"):
        load_series(site, tmp_path / "day.csv")
