"""Broken sensors, spent banks and failed inverters, on the sub-second plant."""

import pytest

from support.transients import ALL_SERVED, alarms, drill, event, node_site, outage

NO_GATEWAY = event("gateway-dead")


def miswire(running, device, **signals):
    """From now on the node reads each signal as this number, through this function, or not at all."""
    node = running.switchyard._panels[device].node
    step = node.step

    def misread(inputs, step_ms):
        wrong = {name: how(inputs[name]) if callable(how) else how for name, how in signals.items()}
        return step({name: value for name, value in (inputs | wrong).items() if value is not None}, step_ms)

    node.step = misread


@pytest.mark.parametrize(("gateway", "soc"), [(True, 17.02), (False, 19.5)])
def test_spent_banks_give_way_to_a_healthy_grid(gateway, soc):
    site = node_site((soc, soc), diesel=False, grid=True)
    with drill(site, outage(2, 10), *[NO_GATEWAY] * (not gateway)) as running:
        running.run(45 if gateway else 100)
    (closing,) = running.outcome().closings
    assert closing.dead_bus
    assert running.outcome().dark_s < 4
    assert running.switchyard.kw["clinic"] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("gateway", [True, False])
def test_a_blown_fuse_at_the_breaker_does_not_pass_for_a_dead_bus(gateway):
    with drill(node_site(grid=True), outage(2, 5), *[NO_GATEWAY] * (not gateway)) as running:
        running.run(4)
        miswire(running, "breaker", frequency_hz=0, voltage_v=0, phase_deg=None)
        running.run(20)
        assert not gateway or "sensor:breaker" in alarms(running)
    assert not running.outcome().closings
    assert running.outcome().unserved_s == ALL_SERVED


def test_nor_does_it_keep_the_clinic_dark_beside_a_healthy_grid():
    with drill(node_site((17.02, 17.02), diesel=False, grid=True), outage(2, 10)) as running:
        running.run(4)
        miswire(running, "breaker", frequency_hz=0, voltage_v=0, phase_deg=None)
        running.run(41)
    assert [closing.dead_bus for closing in running.outcome().closings] == [True]
    assert running.switchyard.kw["clinic"] == pytest.approx(3, abs=0.1)


def test_a_blown_fuse_or_a_cut_loop_raises_an_alarm_and_sheds_nothing():
    with drill(node_site()) as running:
        miswire(running, "clinic", frequency_hz=0, voltage_v=0)
        miswire(running, "east", power_kw=None)
        miswire(running, "diesel", soc_pct=None)
        running.run(20)
        assert alarms(running) == {"sensor:clinic", "sensor:east", "sensor:diesel"}
    assert running.outcome().unserved_s == ALL_SERVED


def test_a_broken_contact_does_not_wind_restoration_up_against_the_grid():
    with drill(node_site(grid=True), grid_frequency_hz=50.1) as running:
        running.run(3)
        miswire(running, "breaker", closed=0)
        running.run(25)
        assert alarms(running) == {"sensor:breaker"}
    assert running.outcome().modes == ["grid-connected"]
    assert running.record("grid", 10).max() < 20


def test_a_contact_that_sticks_closed_does_not_keep_the_site_off_the_grid():
    with drill(node_site(grid=True), outage(3, 3)) as running:
        miswire(running, "breaker", closed=1)
        running.run(45)
    assert running.outcome().modes[-2:] == ["resynchronising", "grid-connected"]
    assert abs(running.outcome().closings[0].angle_deg) < 2


@pytest.mark.parametrize("sun", [0, 0.7])
def test_a_reversed_ct_leaves_the_inverter_to_its_own_droop(sun):
    with drill(node_site(sun=True), sun=sun) as running:
        miswire(running, "east", power_kw=lambda kw: -kw)
        running.run(22)
        assert "wrong sign" in running.gateway.alarms.listed["sensor:east"].text
        assert abs(running.switchyard.inverters["east"].bias_hz) < 0.001
    assert running.outcome().unserved_s == ALL_SERVED


@pytest.mark.parametrize("inverters_work", [True, False])
def test_a_genset_node_stops_only_when_the_banks_have_taken_over(inverters_work):
    trips = [event("inverter-trip", name) for name in ("east", "west")] * (not inverters_work)
    with drill(node_site((85, 85)), NO_GATEWAY, *trips) as running:
        role = running.switchyard._panels["diesel"].node._node._role
        role._settings["min_run_s"], role._relay = 30, True
        running.run(130)
    assert running.outcome().blackouts == (not inverters_work)
    assert running.rig.starters["diesel"].turning != inverters_work
    assert running.record("clinic", 40).min() > 2.8
    assert running.record("diesel", 40).min() > -1.5


def test_a_start_that_the_node_began_is_not_taken_for_a_persons():
    with drill(node_site((20.3, 20.3))) as running:
        running.run(8)
        assert not alarms(running)
    assert running.rig.starters["diesel"].cranks == 1
