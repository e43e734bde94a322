"""Situations in which a plausible controller leaves the clinic dark, or wears its machines out."""

import resource

import numpy as np
import pytest

from gateway.series.series import Series
from support.bench import deye, fault, modbus, relay, victron
from support.sites import START, genset, load, make_series

SMALL = {"capacity_kwh": 20, "soc_initial_pct": 21}


def by_second(kw):
    return Series(START, 1, {"load_kw": np.array(kw, dtype=float), "pv_kw_per_kwp": np.zeros(len(kw))})


def with_clinic_contactor(tables):
    tables["load"][0]["switch"] = "second"
    tables["device"].append(relay("second", 22))
    return tables


def cranks(run):
    return run.rig.starters["diesel"].cranks


@pytest.mark.parametrize(
    ("site", "strategy"), [(victron, "load-following"), (deye, "cycle-charging"), (victron, "optimal")]
)
def test_a_dark_site_shows_no_load_and_still_gets_its_genset(bench, site, strategy):
    run = bench(
        site(SMALL, dispatch={"strategy": strategy}), faults=[fault("no-start", "diesel", 0, 85)], tick_s=60
    )
    run.run(90)
    assert not any(run.rig.metered.kw[name] for name in run.rig.unserved_kwh)
    run.gateway.acknowledge("locked-out:diesel")
    assert run.run(5, run.turning)


@pytest.mark.parametrize("meter", ["gx", "mains", None])
def test_a_grid_outage_is_seen_though_its_meter_dies_with_it_or_there_is_none(bench, meter):
    grid = {"import_kw": 20, "import_price_per_kwh": 0.1} | ({"device": meter} if meter else {})
    tables = victron(SMALL | {"soc_initial_pct": 25}, grid=grid)
    tables["device"].append(modbus("mains", "eastron-sdm120", 2))
    run = bench(
        tables, faults=[fault("derated", "grid", 2, limit_kw=0), fault("unplugged", "mains", 2)], tick_s=30
    )
    run.run(40)
    assert (run.rig.ledger.unserved_kwh, "grid" in run.alarms) == (0, True)


@pytest.mark.parametrize(
    ("site", "device", "dearest"), [(victron, "gx", "village"), (deye, "inverter", "clinic")]
)
def test_a_frozen_inverter_does_not_hide_a_draining_bank(bench, site, device, dearest):
    run = bench(site(SMALL | {"soc_initial_pct": 40}), faults=[fault("frozen", device, 2)], tick_s=60)
    run.run(120)
    assert (run.rig.unserved_kwh[dearest], "blind:bank" in run.alarms) == (0, True)


def test_no_guessed_soc_cuts_the_clinic(bench):
    run = bench(
        with_clinic_contactor(deye({"soc_initial_pct": 95}, genset=[])),
        faults=[fault("unplugged", "inverter")],
    )
    run.run(15)
    assert run.rig.unserved_kwh["clinic"] == 0


@pytest.mark.parametrize("limit_kw", [0.5, 0])
def test_the_genset_runs_light_rather_than_leave_a_small_load_dark(bench, limit_kw):
    run = bench(victron(), make_series(3, 3), [fault("derated", "bank", 2, limit_kw=limit_kw)])
    run.run(15)
    assert run.rig.ledger.unserved_kwh < 0.05


def test_an_overload_that_the_meter_cannot_show_starts_the_genset(bench):
    run = bench(victron({"discharge_kw": 8, "charge_kw": 8}), make_series(3, 12))
    assert run.run(2, run.turning)


def test_a_failed_crank_owes_no_minimum_stop(bench):
    run = bench(
        victron(SMALL | {"soc_initial_pct": 20}, {"min_stop_min": 30}),
        faults=[fault("no-start", "diesel", 0, 3)],
    )
    assert run.run(8, run.turning)
    assert cranks(run) == 2


def test_a_restart_that_drops_the_relay_owes_no_minimum_stop(bench):
    run = bench(deye(SMALL, {"min_stop_min": 30, "min_run_min": 30}))
    assert run.run(3, run.turning)
    run.run(1)
    run.crash()
    run.run(0.4)
    assert not run.turning()
    run.start()
    assert run.run(3, run.turning)


def test_the_minimum_stop_counts_from_the_standstill(bench):
    run = bench(victron(engine={"min_stop_min": 10, "cool_down_s": 300}), tick_s=20)
    run.gateway.override("diesel", "start", 3)
    run.run(2)
    assert run.run(20, lambda: not run.turning())
    run.gateway.override("diesel", "start", 30)
    assert not run.run(10, run.turning)
    assert "override:diesel" in run.alarms
    assert run.run(3, run.turning)


def test_a_genset_stays_until_its_relief_carries_load(bench):
    small = genset(
        name="small", device="panel", rated_kw=6, min_kw=1.5, fuel_idle_l_per_h=0.5, start_cost=0.1
    )
    tables = victron(SMALL | {"soc_initial_pct": 20}, genset=[small, genset(name="big", device="other")])
    tables["device"].append(modbus("other", "dse-gencomm", 2))
    run = bench(tables, make_series(60, [5] * 13 + [12] * 47, step_min=1), [fault("no-start", "big")])
    run.run(12)
    assert run.turning("small")
    assert not run.run(4, lambda: not run.turning("small"))
    assert run.rig.starters["big"].cranks


@pytest.mark.parametrize(
    ("soc_pct", "load_kw", "most"),
    [
        (21, np.clip(np.random.default_rng(1).normal(1.2, 0.5, 400), 0.1, None), 1),
        (22, ([0.5] * 50 + [8] * 10) * 7, 1),
        (80, ([3] * 57 + [12] * 3) * 7, 0),
    ],
    ids=["noise near the floor", "a pump near the floor", "motor starts"],
)
def test_a_restless_load_does_not_crank_the_genset_again_and_again(bench, soc_pct, load_kw, most):
    run = bench(
        victron(SMALL | {"soc_initial_pct": soc_pct, "discharge_kw": 8}),
        by_second(load_kw),
        tick_s=1,
        start_delay_s=10,
    )
    run.run(5)
    assert cranks(run) <= most


def test_a_start_override_on_a_full_bank_is_one_run(bench):
    run = bench(victron({"soc_initial_pct": 99.8}), make_series(3, 2), tick_s=5)
    run.gateway.override("diesel", "start", 10)
    run.run(8)
    assert (cranks(run), run.turning()) == (1, True)


def test_a_lost_stop_is_sent_again(bench):
    run = bench(victron(), faults=[fault("ignores-writes", "panel", 9, 4)], tick_s=20)
    run.gateway.override("diesel", "start", 5)
    run.run(12)
    assert run.turning()
    assert run.run(4, lambda: not run.turning())


def test_the_input_limit_rises_at_once_when_the_bank_must_make_up_and_is_handed_back_afterwards(bench):
    series = make_series(60, [4] * 2 + [18] * 4 + [1] * 54, step_min=1)
    run = bench(victron({"soc_initial_pct": 20, "discharge_kw": 8, "charge_kw": 8}), series)
    run.run(3)
    assert run.rig.twins["gx"].levers["genset_limit_kw"] > 10
    assert run.run(30, lambda: not run.turning() and not run.rig.twins["gx"].levers)


def test_a_noisy_load_does_not_spend_the_write_budget(bench):
    tables = deye({"soc_initial_pct": 20, "capacity_kwh": 60}, dispatch={"strategy": "cycle-charging"})
    run = bench(tables, make_series(200, np.random.default_rng(1).uniform(1, 4, 200), step_min=1), tick_s=60)
    run.run(150)
    assert run.turning()
    assert run.rig.twins["inverter"].stored_writes <= 12


def test_a_device_that_ignores_writes_is_not_worn_out_by_retries(bench):
    tables = deye({"soc_initial_pct": 95, "soc_max_pct": 90}, inverter={"writes_per_day": 4})
    run = bench(tables, make_series(9, 0.3), [fault("ignores-writes", "inverter", 5)], 600)
    run.run(400)
    assert run.rig.twins["inverter"].writes <= 6


def test_no_stored_setting_changes_before_the_disk_knows_the_way_back(bench):
    run = bench(deye({"soc_initial_pct": 96, "soc_max_pct": 95}), make_series(3, 0.1), tick_s=30)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        run.run(3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert run.rig.twins["inverter"].stored_writes == 0
    assert run.run(5, lambda: run.rig.twins["inverter"].levers.get("max_charge_kw") == 0)


def test_a_limit_that_is_found_at_zero_raises_an_alarm(bench):
    run = bench(deye({"soc_initial_pct": 96, "soc_max_pct": 95}), tick_s=30)
    run.run(2)
    run.crash()
    (run.site().store_folder / "documents" / "levers.json").unlink()
    run.start()
    assert run.run(40, lambda: "setting:inverter:max_charge_kw" in run.alarms)


def test_a_reload_keeps_a_crank_and_a_blind_banks_count(bench):
    run = bench(victron(SMALL | {"soc_initial_pct": 20}, {"min_stop_min": 20}), tick_s=5, start_delay_s=30)
    assert run.run(1, lambda: run.phase() == "starting")
    run.gateway.reload(run.site())
    assert run.run(1, run.turning)
    assert cranks(run) == 1
    run = bench(deye({"soc_initial_pct": 90}), faults=[fault("unplugged", "inverter", 1)])
    run.run(4)
    run.gateway.reload(run.site())
    assert not run.run(3, run.turning)


def test_a_genset_run_by_hand_behind_a_silent_panel_is_not_recorded_as_idle_beside_no_load(bench):
    faults = [fault("unplugged", "panel", 1), fault("hand-start", "diesel", 4)]
    run = bench(victron({"soc_initial_pct": 50}, load=load()), faults=faults, tick_s=30)
    run.run(3.5)
    assert run.status["assets"]["diesel"]["kw"] == 0
    run.run(3)
    assert run.rig.metered.kw["diesel"] > 0
    known = {name for name, asset in run.status["assets"].items() if asset["kw"] is not None}
    assert known == {asset.name for asset in (*run.gateway.site.pv, *run.gateway.site.battery)}
