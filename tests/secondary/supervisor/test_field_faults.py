"""Field faults R1-R7, C1-C6 and B1-B3, injected into the emulator and met by the real gateway."""

import resource
import time

import pytest

from gateway.commissioning.diagnosis import diagnose
from gateway.site.wiring import wire
from support.bench import NOWHERE, deye, fault, modbus, victron
from support.sites import START, at, bank, load, make_series, pv, sun

LOW = {"soc_initial_pct": 20}
OPTIMAL = {"strategy": "optimal"}


def stored(run, name):
    return [sample.values.get(name) for sample in run.store.samples()]


def findings(run, minutes):
    watched = []
    run.run(minutes, lambda: watched.append(run.gateway.last.readings))
    site = run.gateway.site
    return [f.text for f in diagnose(site, wire(site), watched[-2:], watched) if f.level == "fault"]


def metered_bank(**keys):
    return {
        "battery": bank(device="shunt", capacity_kwh=20, **keys),
        "load": load(device="meter"),
        "device": [modbus("shunt", "sunspec"), modbus("meter", "eastron-sdm120", 1)],
    }


def test_r1_a_reversed_battery_shows_in_the_soc_trend_and_the_balance(bench):
    tables = victron(pv=[], genset=[])
    found = findings(bench(tables, make_series(2, 20), [fault("reversed", "gx")], 60, mode="observe"), 20)
    assert any("rises while it reads as discharging" in text for text in found)
    assert any('sign of "bank"' in text for text in found)
    assert not findings(bench(tables, make_series(2, 20), [], 60, mode="observe"), 20)


@pytest.mark.parametrize("where", ["asset", "device"])
def test_r1_invert_mends_it(bench, where):
    tables = metered_bank(invert=where == "asset")
    tables["device"][1]["invert"] = where == "device"
    run = bench(tables, mode="observe")
    run.run(1)
    raw = run.rig.twins["shunt" if where == "asset" else "meter"].values["power_kw"]
    assert raw == pytest.approx(-4)
    assert [asset["kw"] for asset in run.status["assets"].values()] == pytest.approx([4, 4], abs=0.02)


def test_r2_markers_and_a_counter_that_drops_to_zero_are_missing_and_not_numbers(bench):
    faults = [fault("counter-reset", "meter", 3, 3), fault("no-value", "shunt", 3, 3)]
    run = bench(metered_bank(), faults=faults, mode="observe")
    run.run(10)
    counts, socs = stored(run, "meter.import_kwh"), stored(run, "shunt.soc_pct")
    assert None in counts and None in socs
    assert counts[-1] and socs[-1]
    assert list(filter(None, counts)) == sorted(count for count in counts if count is not None)
    assert all(50 < soc <= 60 for soc in socs if soc is not None)


def test_r3_a_power_of_65535_watts_is_dropped_and_starts_nothing(bench):
    run = bench(deye(), faults=[fault("spike", "meter", 2, 2)])
    run.run(6)
    assert max(filter(None, stored(run, "meter.power_kw"))) == pytest.approx(1, abs=0.01)
    assert None in stored(run, "meter.power_kw")
    assert run.rig.ledger.starts == 0
    assert run.rig.ledger.unserved_kwh == 0


def test_r4_a_dead_meters_values_expire_together_and_are_not_stored_again(bench):
    run = bench(deye(), faults=[fault("unplugged", "meter", 2, 5)])
    run.run(5)
    assert run.status["devices"]["meter"]["values"] == {}
    assert "device:meter" in run.alarms
    last = list(run.store.samples())[-1].values
    assert "inverter.soc_pct" in last
    assert not [name for name in last if name.startswith("meter.")]


def test_r4_a_meter_that_repeats_itself_under_load_is_dead_too(bench):
    run = bench(metered_bank(soc_initial_pct=100), make_series(3, 8), [fault("frozen", "meter", 0, 50)], 120)
    assert run.run(45, lambda: "device:meter" in run.alarms)
    assert run.status["assets"]["village"]["kw"] == pytest.approx(8, abs=0.1)  # from the balance
    assert run.run(30, lambda: run.status["devices"]["meter"]["ok"])


def test_r5_a_retained_message_is_not_a_reading(bench):
    meter = {
        "name": "meter",
        "profile": "mqtt-json",
        "host": NOWHERE,
        "topic": "tele/meter",
        "timeout_s": 0.3,
    }
    run = bench(
        {"load": load(device="meter"), "device": meter}, faults=[fault("retained", "meter", 0.5, 1.5)]
    )
    run.run(0.7)
    time.sleep(0.4)  # its messages age in real time
    run.run(0.7)
    assert not run.status["devices"]["meter"]["ok"]
    assert run.run(3, lambda: run.status["devices"]["meter"]["ok"])


def test_r6_an_unplugged_adapter_is_reopened(bench):
    run = bench(deye(), faults=[fault("unplugged", "inverter", 1, 2)])
    assert run.run(3, lambda: {"device:inverter", "blind:bank"} <= run.alarms)
    assert run.run(5, lambda: not run.alarms)
    assert run.rig.ledger.unserved_kwh == 0


def test_r6_without_its_battery_the_gateway_still_keeps_the_lights_on(bench):
    run = bench(deye({"soc_initial_pct": 35}), faults=[fault("unplugged", "inverter", 3)], tick_s=60)
    run.run(150)
    assert run.turning()
    assert run.rig.unserved_kwh["clinic"] == 0
    assert run.rig.soc_range_pct["bank"][0] > 19


def test_r7_a_device_that_is_down_at_boot_is_waited_for_but_not_for_ever(bench):
    run = bench(deye(LOW), faults=[fault("unplugged", "meter", 0, 5)])
    assert run.run(3, run.turning)
    assert "device:meter" in run.alarms
    assert run.run(7, lambda: "device:meter" not in run.alarms)


def test_c1_a_stored_setting_is_written_on_change_within_a_budget_that_survives_restarts(bench):
    restless = make_series(48, [0.5] * 6 + [1.5, 2.5, 3.5, 4.5, 5.5] + [0.5] * 37, step_min=6)
    tables = deye(LOW, inverter={"writes_per_day": 4}, dispatch={"strategy": "cycle-charging"})
    tables["battery"]["capacity_kwh"] = 200
    run = bench(tables, restless, tick_s=60)
    twin = run.rig.twins["inverter"]
    assert run.run(90, lambda: "budget:inverter" in run.alarms)
    assert "genset_charge_kw" not in twin.levers  # back on the installer's setting
    spent = twin.stored_writes
    assert spent <= 4 + 1  # and one of max_charge_kw
    run.crash()
    run.start()
    run.run(45)
    assert twin.stored_writes == spent
    assert run.rig.unserved_kwh["clinic"] == 0


def test_c1_a_steady_plant_costs_no_further_writes(bench):
    run = bench(victron(LOW, dispatch={"strategy": "cycle-charging"}), tick_s=60)
    run.run(60)
    assert run.turning()
    assert run.rig.twins["gx"].stored_writes == 1


def two_banks():
    return {
        "pv": pv(device="sun"),
        "battery": [
            bank(name=name, device=name, soc_initial_pct=soc, grid_forming=name == "b")
            for name, soc in (("a", 90), ("b", 50))
        ],
        "load": load(),
        "device": [modbus(name, "sunspec", number) for number, name in enumerate(("a", "b", "sun"))],
    }


def test_c2_a_leased_set_point_is_refreshed_and_lapses_without_the_gateway(bench):
    run = bench(two_banks())
    run.run(1)
    assert not run.run(6, lambda: run.rig.metered.kw["a"] < 3.9)
    run.crash()
    assert run.run(3, lambda: not run.rig.twins["a"].levers)


def test_c2_a_write_that_does_not_read_back_raises_an_alarm_and_is_tried_again(bench):
    run = bench(two_banks(), faults=[fault("ignores-writes", "a", 0, 0.4)])
    assert run.run(1, lambda: "command:a:setpoint_kw" in run.alarms)
    assert run.run(3, lambda: not run.alarms)
    assert run.rig.twins["a"].levers["setpoint_kw"] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("crashed", [False, True])
def test_c2_every_device_is_handed_back_as_it_was_found(bench, crashed):
    run = bench(victron(LOW))
    assert run.run(10, lambda: run.turning() and run.rig.twins["gx"].levers)
    if crashed:
        run.crash()
        run.start()
        run.run(1)
        assert run.turning()
    run.gateway.override("diesel", "start", 60)
    run.run(15)  # until the bank can do without it
    run.stop()
    run.run(1)
    assert not run.turning()
    assert not any(any(twin.levers.values()) for twin in run.rig.twins.values())


def test_c2_observe_mode_after_a_crash_writes_nothing_and_says_what_was_left(bench):
    run = bench(victron(LOW))
    assert run.run(10, run.turning)
    run.crash()
    writes = run.rig.twins["panel"].writes
    run.start(mode="observe")
    run.run(1)
    assert "left:panel" in run.alarms
    run.stop()
    assert run.rig.twins["panel"].writes == writes


@pytest.mark.parametrize("site", [victron, deye])
def test_c3_a_genset_that_does_not_start_gets_three_tries_and_is_then_planned_without(bench, site):
    run = bench(site(LOW, dispatch=OPTIMAL), make_series(48, 1), [fault("no-start", "diesel", 0, 40)], 20)
    assert run.run(25, lambda: "locked-out:diesel" in run.alarms)
    run.crash()
    run.start()
    run.run(10)
    assert run.rig.starters["diesel"].cranks == 3
    assert not run.gateway.planning.plan.running["diesel"].any()
    assert "locked-out:diesel" not in run.gateway.acknowledge(None)
    run.gateway.acknowledge("locked-out:diesel")
    assert run.run(2, lambda: run.rig.starters["diesel"].cranks == 4)


@pytest.mark.parametrize(("site", "phase"), [(victron, "manual"), (deye, "stopped-by-hand")])
def test_c4_a_stop_by_hand_is_believed_and_respected(bench, site, phase):
    tables = site(LOW, {"min_run_min": 60}, dispatch={"strategy": "cycle-charging"})
    run = bench(tables, faults=[fault("hand-stop", "diesel", 6, 10)])
    run.run(15)
    assert run.phase() == phase
    assert f"{phase}:diesel" in run.alarms
    run.run(15)
    # A panel that is back in auto says that it may run. A bare relay cannot, so someone must.
    assert run.rig.starters["diesel"].cranks == 1 or site is victron
    if site is deye:
        run.gateway.acknowledge("stopped-by-hand:diesel")
    assert run.run(30, run.turning)


def test_c4_a_start_by_hand_is_left_alone(bench):
    run = bench(victron(), faults=[fault("hand-start", "diesel", 1, 5)])
    run.run(5)
    assert (run.phase(), run.turning()) == ("manual", True)
    run.run(3)
    assert (run.phase(), run.turning(), run.alarms) == ("stopped", False, set())


def test_c5_a_low_cell_that_has_passed_does_not_start_the_genset_again(bench):
    run = bench(victron(), faults=[fault("low-cell", "bank", 2, 2)], tick_s=30)
    run.run(60)
    assert run.rig.ledger.starts == 1
    assert not run.turning()


@pytest.mark.parametrize("clock_lost", [False, True])
def test_c5_minimum_run_and_stop_times_survive_restarts(bench, clock_lost):
    run = bench(victron(engine={"min_run_min": 30, "min_stop_min": 20}), tick_s=30)

    def reboot():
        run.crash()
        run.clock.start_s -= 86400 * clock_lost
        run.start()

    run.gateway.override("diesel", "start", 2)
    run.run(12)
    reboot()
    assert not run.run(17, lambda: not run.turning())
    assert run.run(16, lambda: not run.turning())
    run.run(2)
    reboot()
    run.gateway.override("diesel", "start", 60)
    assert not run.run(17, run.turning)
    assert run.run(6, run.turning)


@pytest.mark.parametrize("site", [victron(dispatch=OPTIMAL), deye({"low_voltage_v": 46}, dispatch=OPTIMAL)])
def test_c6_a_low_cell_or_voltage_at_a_fair_soc_overrules_the_plan(bench, site):
    run = bench(site, make_series(48, 2, sun(2)), [fault("low-cell", "bank", 3)])
    run.run(3)
    assert not run.turning()
    assert run.run(6, lambda: run.rig.metered.kw["bank"] < -1)
    assert "low:bank" in run.alarms
    assert run.rig.unserved_kwh.get("clinic", 0) == 0


def test_c6_a_live_limit_from_the_bms_starts_the_genset(bench):
    run = bench(victron(), make_series(3, 10), [fault("derated", "bank", 2, limit_kw=4)])
    assert not run.run(2, run.turning)
    assert run.run(1, run.turning)


@pytest.mark.parametrize("boots_at", ["1970-01-01T00:01+00:00", "2026-02-01T00:00+00:00"])
def test_b1_a_clock_in_the_past_means_rules_and_untrusted_samples_until_it_is_set(bench, boots_at):
    run = bench(victron(dispatch=OPTIMAL), make_series(48, 4, sun(2)))
    run.run(3)
    run.crash()
    run.clock.start_s = at(boots_at)
    run.start()
    run.gateway.override("diesel", "stop", 30)
    run.run(3)
    assert (run.status["following"], "clock" in run.alarms) == ("rules", True)
    run.clock.start_s = START
    run.run(4)
    assert (run.status["following"], run.alarms) == ("plan", set())
    assert run.status["overrides"]["diesel"]["left_min"] == pytest.approx(23, abs=0.2)
    samples = list(run.store.samples())
    assert [sample.seq for sample in samples] == sorted({sample.seq for sample in samples})
    assert {sample.trusted for sample in samples if sample.time_s < START} == {False}
    assert samples[-1].trusted


def test_b1_sun_at_midnight_shows_a_clock_that_is_hours_out(bench):
    run = bench(victron(dispatch=OPTIMAL), make_series(48, 8, 0.5), tick_s=60)
    assert run.run(15, lambda: "clock" in run.alarms)
    run.gateway.acknowledge("clock")
    run.run(15)
    assert (run.status["following"], run.alarms) == ("plan", set())


def test_b2_on_a_full_disk_control_goes_on_and_the_records_follow_later(bench):
    run = bench(victron({"soc_initial_pct": 21}))
    run.run(2)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        started, alarms = run.run(20, run.turning), run.alarms
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert started
    assert alarms & {"disk-full", "store-unwritable"}
    assert run.run(10, lambda: "store-unwritable" not in run.alarms)
    times_s = [sample.time_s for sample in run.store.samples() if sample.seq]
    assert times_s == list(range(START, times_s[-1] + 1, 60))


def test_b2_a_damaged_store_is_set_aside_and_control_goes_on(bench):
    run = bench(victron(LOW))
    run.run(1)
    run.stop()
    for path in run.site().store_folder.rglob("*"):
        if path.is_file():
            path.write_bytes(b"\xff" * 5000)
    run.start()
    assert run.run(3, run.turning)
    assert "store-damaged" in run.alarms


def test_b3_a_steady_plant_commits_once_a_minute(bench, monkeypatch):
    run = bench(victron(), tick_s=5)
    run.run(2)
    calls = []
    for name in ("append", "put"):
        monkeypatch.setattr(run.store, name, lambda *_, name=name: not calls.append(name))
    run.run(10)
    assert calls.count("append") == 10
    assert calls.count("put") <= 1
