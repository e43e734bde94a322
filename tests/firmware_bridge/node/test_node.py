"""The node's laws, roles and Modbus server, on CPython."""

import random
from itertools import pairwise

import pytest

from firmware_bridge.portable.droop import Droop
from gateway.common.errors import InputError
from gateway.secondary.restoration.node_settings import battery_limits
from support.nodes import LIVE, Bare, frame
from support.sites import bank, load, make_site
from support.transients import node_site


@pytest.mark.parametrize("seed", range(10))
def test_the_droop_is_monotonic_within_its_limits_and_fair(seed):
    dice = random.Random(seed)
    site = node_site(
        (50, 50), [dice.uniform(5, 200) for _ in range(2)], [dice.uniform(2, 60) for _ in range(2)]
    )
    spec = site.battery[0]
    law = Droop(battery_limits(site, spec))
    for _ in range(200):
        low_pct, high_pct = sorted(dice.uniform(0, 100) for _ in range(2))
        low_hz, high_hz = sorted(dice.uniform(46, 53) for _ in range(2))
        told = (dice.uniform(-1, 1) * spec.size, dice.uniform(-1, 1))
        kw = law.power_kw(low_hz, low_pct, *told)
        assert -spec.charge_kw <= law.power_kw(high_hz, low_pct, *told) <= kw <= spec.discharge_kw
        assert kw <= law.power_kw(low_hz, high_pct, *told)
        assert kw <= 0 or low_pct > 20 or (low_pct > 17 and low_hz < 47.7)
        assert kw >= 0 or low_pct < 95
        assert law.power_kw(low_hz, low_pct, 0, 0) * law.power_kw(low_hz, high_pct, 0, 0) >= 0


def test_a_set_point_is_ramped_in_and_out_when_its_lease_ends():
    genset = Bare("diesel", running=1, soc_pct=60)
    genset.node.hear(frame(genset.unit, 16, 19, 3, 6, 1, 12_000, layout=">BBHHBHi"))
    biases = [outputs["frequency_bias_hz"] for outputs in genset.run(30)]
    assert biases[20 * 14] == pytest.approx(2 * 12 / 30)
    assert biases[-1] == pytest.approx(2 * 0.8)
    assert max(abs(later - earlier) for earlier, later in pairwise(biases)) < 0.0201
    assert genset.read(19) == 0xFFFF


def test_a_battery_node_with_a_broken_sensor_leaves_the_inverter_to_its_own_droop():
    for broken in ({"power_kw": None}, {"frequency_hz": 0.0}):
        battery = Bare("east", running=1, soc_pct=80, frequency_hz=49.8)
        assert battery.run(3)[-1]["frequency_bias_hz"] > 0.1
        outputs = battery.run(60, **broken)
        assert abs(outputs[-1]["frequency_bias_hz"]) < 0.001
        assert not any(each["reset"] for each in outputs)


def starts_s(outputs, name):
    levels = [False, *(bool(each.get(name)) for each in outputs)]
    return [round(n / 20) for n in range(len(outputs)) if levels[n + 1] and not levels[n]]


def test_a_tripped_inverter_is_reset_ever_more_rarely():
    battery = Bare("east", running=0, soc_pct=80, frequency_hz=0.0, voltage_v=0.0)
    assert starts_s(battery.run(250), "reset") == [30, 90, 210]


def test_a_genset_that_does_not_start_is_tried_three_times_and_never_out_of_auto():
    genset = Bare("diesel", running=0, soc_pct=20)
    assert starts_s(genset.run(1500), "start") == [0, 240, 480]
    by_hand = Bare("diesel", running=0, soc_pct=20, auto=0)
    by_hand.write(19, 1)
    assert not starts_s(by_hand.run(60), "start")


def test_a_genset_node_charges_to_the_set_point_and_not_beside_the_grid():
    genset = Bare("diesel", running=0, soc_pct=30)
    assert not starts_s(genset.run(5), "start")
    assert not starts_s(genset.run(5, soc_pct=21, closed=1), "start")
    assert genset.run(1, closed=0)[-1]["start"]
    assert all(
        each["start"] for each in genset.run(700, running=1, soc_pct=70, power_kw=15, frequency_hz=50.3)
    )
    assert genset.run(65, soc_pct=80)[-1]["start"]
    assert not genset.run(4, power_kw=0)[-1]["start"]


def test_a_genset_whose_stop_darkened_the_bus_runs_on_for_longer():
    genset = Bare("diesel", soc_pct=90, running=1)
    assert not genset.run(550)[-1]["start"]
    assert genset.run(61, running=0, frequency_hz=0.0, voltage_v=0.0)[-1]["start"]
    assert all(each["start"] for each in genset.run(3500, running=1, **LIVE))
    assert not genset.run(110)[-1]["start"]


def test_a_load_rides_through_a_dip_and_a_broken_sensor_but_not_a_sag():
    mill = Bare("mill")
    mill.write(19, 0)
    outputs = mill.run(0.1, frequency_hz=47) + mill.run(5, frequency_hz=0.0) + mill.run(5, voltage_v=None)
    assert not starts_s(outputs, "shed")
    assert mill.run(0.2, frequency_hz=48.3)[-1]["shed"]
    assert not Bare("clinic", frequency_hz=47.3).run(5)[-1]["shed"]


def test_only_the_dearest_load_closes_on_a_bus_that_seems_dead_and_a_short_still_opens_it():
    clinic, mill, dark = Bare("clinic"), Bare("mill"), {"frequency_hz": 0.0, "voltage_v": 0.0}
    assert mill.run(60, **dark)[-1]["shed"]
    outputs = clinic.run(60, **dark)
    assert (starts_s(outputs, "shed"), outputs[-1]["shed"]) == ([1], False)
    clinic.run(0.25, frequency_hz=50.0)
    assert all(each["shed"] for each in clinic.run(300, **dark)[25:])


@pytest.mark.parametrize(
    ("wrong", "closes"),
    [
        ({}, True),
        ({"phase_deg": -8}, False),  # it is still coming nearer
        ({"phase_deg": 14}, False),
        ({"phase_deg": 9}, False),  # it will have passed 10 when the contacts meet
        ({"phase_deg": None}, False),
        ({"frequency_hz": 50.2}, False),
        ({"voltage_v": 245}, False),
        ({"voltage_v": None}, False),
        ({"frequency_hz": 0.0, "phase_deg": None}, False),
        ({"frequency_hz": 0.0, "voltage_v": 0.0, "phase_deg": None}, False),
        ({"frequency_hz": 0.0, "voltage_v": 0.0, "phase_deg": None, "bus_dead": 1}, True),
        ({"phase_deg": 90, "bus_dead": 1}, False),
        ({"grid_frequency_hz": 0.0, "frequency_hz": 0.0, "voltage_v": 0.0, "bus_dead": 1}, False),
    ],
)
def test_no_command_closes_the_breaker_out_of_step(wrong, closes):
    breaker = Bare(
        "breaker", closed=0, grid_frequency_hz=50, grid_voltage_v=230, frequency_hz=50.05, phase_deg=-1
    )
    breaker.write(19, 1)
    assert starts_s(breaker.run(12, **wrong), "close") == [5] * closes


def test_stray_edges_do_not_close_the_breaker():
    breaker = Bare("breaker", closed=0, grid_frequency_hz=50, grid_voltage_v=230)
    outputs = breaker.run(8, phase_deg=180) + breaker.run(0.5, phase_deg=0) + breaker.run(2, phase_deg=180)
    assert not starts_s(outputs, "close")
    assert starts_s(breaker.run(2, phase_deg=0), "close") == [1]


@pytest.mark.parametrize(("hz", "tries_s"), [(48.3, [15, 615, 1815]), (49.5, [185, 785])])
def test_the_sources_are_stopped_briefly_and_ever_more_rarely_for_a_breaker_that_does_not_close(hz, tries_s):
    breaker = Bare("breaker", closed=0, grid_frequency_hz=50, grid_voltage_v=230, frequency_hz=hz)
    outputs = breaker.run(1900)
    assert starts_s(outputs, "stand_down") == tries_s
    assert sum(each["stand_down"] for each in outputs) / 20 == pytest.approx(10 * len(tries_s), abs=0.2)


@pytest.mark.parametrize(("hz", "permit", "grid_v"), [(48.3, 0, 230), (48.3, 1, 190), (49.5, 1, 230)])
def test_no_source_is_stopped_against_the_gateway_or_for_a_sick_grid(hz, permit, grid_v):
    breaker = Bare("breaker", closed=0, grid_frequency_hz=50, grid_voltage_v=grid_v, frequency_hz=hz)
    for _ in range(20):
        breaker.write(19, permit)
        assert not starts_s(breaker.run(10), "stand_down")


@pytest.mark.parametrize(("permit", "tries_s"), [(None, [185]), (1, [15]), (0, [])])
def test_a_breaker_with_a_blown_fuse_closes_only_once_its_relay_finds_the_bus_dead(permit, tries_s):
    breaker = Bare("breaker", closed=0, grid_frequency_hz=50, grid_voltage_v=230, frequency_hz=0, voltage_v=0)
    outputs = []
    for _ in range(20):
        breaker.write(19, 0xFFFF if permit is None else permit)
        outputs += breaker.run(10)
    assert (starts_s(outputs, "stand_down"), starts_s(outputs, "close")) == (tries_s, [])
    assert starts_s(breaker.run(4, bus_dead=1), "close") == [3] * (permit != 0)


def test_a_breaker_that_someone_closed_by_hand_is_not_fought():
    breaker = Bare("breaker", closed=1, grid_frequency_hz=50, grid_voltage_v=230)
    breaker.write(19, 0)
    assert starts_s(breaker.run(1) + breaker.run(1, closed=0) + breaker.run(12, closed=1), "open") == [0]


@pytest.mark.parametrize("seed", range(5))
def test_on_a_shared_line_it_answers_only_its_own_last_request(seed):
    dice, east = random.Random(seed), Bare("east", soc_pct=61.5)
    east.run(1)
    own = frame(east.unit, 3, 8, 1)
    for _ in range(100):
        noise = dice.choice(
            [dice.randbytes(dice.randrange(300)), frame(9, 3, 0, 24), own[:5], own + frame(9, 3, 8, 1)]
        )
        assert east.node.hear(noise) == b""
        cut = dice.randrange(8)
        assert east.node.hear(own[:cut]) == b""
        assert east.node.hear(own[cut:] + bytes(dice.randrange(2))) == frame(
            east.unit, 3, 2, 6150, layout=">BBBH"
        )


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        ((3, 20, 7), 2),
        ((3, 0, 0), 3),
        ((1, 0, 1), 1),
        ((6, 2, 1), 2),
        ((6, 20, 1), 2),
        ((6, 21, 1), 2),
        ((6, 19, 7), 3),
    ],
)
def test_a_bad_request_gets_its_exception_and_changes_nothing(request_, code):
    east = Bare("east")
    assert east.node.hear(frame(east.unit, *request_)) == frame(
        east.unit, request_[0] | 0x80, code, layout=">BBB"
    )
    assert not east.read(1) & 2


def test_the_nominal_frequency_may_have_a_decimal_point():
    assert node_site(ac={"frequency_hz": 60.0}).ac.frequency_hz == 60
    with pytest.raises(InputError, match="50 or 60"):
        node_site(ac={"frequency_hz": 50.5})


def test_a_node_serves_one_asset_of_its_own_kind():
    device = {"name": "n", "profile": "mgw-node-load", "port": "/dev/absent"}
    with pytest.raises(InputError, match="serves no battery"):
        make_site(battery=bank(device="n"), device=device)
    with pytest.raises(InputError, match="have one"):
        make_site(load=[load(device="n"), load(name="other", device="n")], device=device)
