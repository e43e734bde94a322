"""No stop, reload, restart or crash of the gateway cuts an engine under load. The emulated plant judges."""

from pathlib import Path

import pytest

from gateway.card.upgrade import cool_relay_gensets
from gateway.common.errors import InputError
from gateway.daemon.release import release_devices
from gateway.simulation.stepped_clock import InlineWorker
from support.bench import deye, fault, relay, victron
from support.sites import make_series

ENGINE = {"cool_down_s": 120, "min_run_min": 60, "min_stop_min": 30}
EMPTY = {"soc_initial_pct": 20}


def loaded(bench, site, battery=(), engine=ENGINE, faults=(), **keys):
    """A site whose genset charges the bank at full power."""
    run = bench(site(battery, engine), make_series(3, 3), faults, tick_s=1, **keys)
    run.gateway.override("diesel", "start", 600)
    assert run.run(2, lambda: run.rig.metered.kw["bank"] < -1)
    run.run(0.5)
    return run


def start_line(run):
    return run.rig.connections.transport("start").gpio_line(Path(), 17)


def assert_cooled(run, since_s, cool_down_s=120):
    (stop,) = run.rig.record.stops
    genset = run.site().genset[0]
    assert stop.cause == "signal" and stop.time_s - since_s >= cool_down_s
    assert stop.kw <= max(3, genset.min_kw) + 0.3  # an inverter may pass the 3 kW of load through


def assert_undisturbed(run):
    run.run(2)
    assert (run.rig.record.stops, run.rig.starters["diesel"].cranks, run.phase()) == ([], 1, "running")


@pytest.mark.parametrize("cool_down_s", [0, 120])
@pytest.mark.parametrize("site", [deye, victron])
def test_a_stop_unloads_and_cools_the_genset_and_the_next_start_owes_no_minimum_stop(
    bench, site, cool_down_s
):
    run = loaded(bench, site, engine=ENGINE | {"cool_down_s": cool_down_s})
    began_s = run.rig.time_s
    run.stop()
    run.run(1)
    assert_cooled(run, began_s, cool_down_s)
    assert not any(any(twin.levers.values()) for twin in run.rig.twins.values())
    assert not any(run.rig.record.dark.values())
    run.start()
    assert run.run(3, run.turning)


def test_a_stop_leaves_a_needed_genset_running_where_its_panel_holds_the_start(bench):
    run = loaded(bench, victron, faults=[fault("derated", "bank", 1.5, limit_kw=1)])
    run.run(1.5)
    run.stop()
    run.run(5)
    assert run.turning() and not any(run.rig.record.dark.values())
    assert any("left running" in event.text for event in run.events)
    run.start()
    assert_undisturbed(run)


def test_a_needed_genset_on_a_relay_first_charges_the_bank_for_the_cool_down_and_a_reboot(bench):
    run = loaded(bench, deye, EMPTY | {"capacity_kwh": 10})
    began_s = run.rig.time_s
    run.stop()
    run.run(2)
    assert_cooled(run, began_s, 240)
    assert run.rig.record.dark["clinic"] == []


def test_a_stop_ends_even_if_the_bank_never_takes_over(bench):
    run = loaded(bench, deye, faults=[fault("derated", "bank", 1.5, limit_kw=0)])
    run.run(2)
    began_s = run.rig.time_s
    run.stop()
    run.run(1)
    assert 300 + 120 <= run.rig.record.stops[0].time_s - began_s <= 300 + 140


@pytest.mark.parametrize("ends", ["restart", "crash"])
@pytest.mark.parametrize("site", [deye, victron])
def test_the_next_process_carries_on_with_the_run(bench, site, ends):
    run = loaded(bench, site)
    levers = {name: dict(twin.levers) for name, twin in run.rig.twins.items()}
    run.stop(restart=True) if ends == "restart" else run.crash(power_cut=False)
    run.run(0.5)
    assert levers == {name: twin.levers for name, twin in run.rig.twins.items()}
    run.start()
    assert_undisturbed(run)


def test_a_restart_cools_a_genset_whose_line_would_drop_and_then_starts_it_again(bench):
    run = loaded(bench, deye)
    start_line(run).outlasts_process = False
    began_s = run.rig.time_s
    run.stop(restart=True)
    run.run(0.2)
    run.start()
    assert_cooled(run, began_s)
    assert run.run(3, lambda: run.rig.starters["diesel"].cranks == 2)


def test_after_a_crash_that_dropped_the_line_the_engine_comes_to_rest_and_is_started_again(bench):
    run = loaded(bench, deye, faults=[fault("runs-on", "diesel", run_on_s=40)])
    start_line(run).outlasts_process = False
    run.crash(power_cut=False)
    run.run(0.1)
    run.start()
    assert run.run(4, lambda: run.rig.starters["diesel"].cranks == 2)
    assert run.rig.record.starts_while_turning == []


@pytest.mark.parametrize(("site", "device"), [(deye, "meter"), (deye, "inverter"), (victron, "panel")])
def test_a_reload_disturbs_only_the_device_that_changed_and_keeps_the_start_signal(bench, site, device):
    run = loaded(bench, site)
    tables = site((), ENGINE)
    next(table for table in tables["device"] if table["name"] == device)["timeout_s"] = 0.7
    others = [twin for name, twin in run.rig.twins.items() if name != device]
    writes = [twin.writes for twin in others]
    assert run.gateway.reload(run.site(tables)) == "Reloaded in control mode."
    run.run(0.2)
    assert [twin.writes for twin in others] == writes
    assert_undisturbed(run)


def test_a_reload_that_takes_the_relay_away_waits_for_the_cool_down(bench):
    run = loaded(bench, deye)
    began_s = run.rig.time_s
    assert 'once "diesel" has cooled' in run.gateway.reload(run.site(mode="observe"))
    assert run.run(3, lambda: run.status["mode"] == "observe")
    run.run(0.5)
    assert_cooled(run, began_s)
    assert not any(twin.levers for twin in run.rig.twins.values())


def test_a_second_reload_calls_off_the_first(bench):
    run = loaded(bench, deye)
    tables = deye((), ENGINE)
    tables["device"][2] = relay("start", 22)
    assert "has cooled" in run.gateway.reload(run.site(tables))
    run.run(0.5)
    assert run.phase() == "cool-down"
    run.gateway.reload(run.site())
    assert_undisturbed(run)


def test_a_gateway_that_is_stopping_takes_no_reload(bench):
    run = loaded(bench, deye)
    run.gateway.begin_stop(restart=False)
    with pytest.raises(InputError, match="is stopping"):
        run.gateway.reload(run.site())


@pytest.mark.parametrize("site", [deye, victron])
def test_release_after_a_crash_unloads_and_cools_the_genset_too(bench, site):
    run = loaded(bench, site)
    run.crash(power_cut=False)
    began_s, said, transport = run.rig.time_s, [], run.rig.connections.transport
    _, failures = release_devices(run.site(), said.append, transport, lambda s: run.run(s / 60), InlineWorker)
    run.run(1)
    assert (said, failures) == (['Genset "diesel" is unloaded, and cools for 130 s.'], [])
    assert_cooled(run, began_s)
    assert not any(any(twin.levers.values()) for twin in run.rig.twins.values())


def test_the_install_script_has_a_gateway_that_cannot_hand_over_cool_its_genset(bench):
    def request(message):
        if message["do"] == "override":
            run.gateway.override(message["asset"], message["action"], message["minutes"])
        return run.status

    run = loaded(bench, deye)
    with pytest.raises(InputError, match="a person has started it"):
        cool_relay_gensets(run.site(), request)
    run.gateway.override("diesel", None, 0)
    began_s = run.rig.time_s
    cool_relay_gensets(run.site(), request, lambda s: run.run(s / 60))
    run.run(0.2)
    assert_cooled(run, began_s)
