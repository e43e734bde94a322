"""The alarms for a voltage outside the network's band."""

import pytest

from gateway.network.placement import place
from gateway.secondary.alarms.voltage_monitor import VoltageMonitor
from gateway.web.alarms import alarm_title
from gateway.web.i18n import Translator
from support.bench import modbus
from support.sites import load, make_series, make_site, pv
from support.voltage_site import FEEDER, NOON, village
from support.web import weak_feeder


@pytest.fixture
def after():
    """Gives the alarms that stand after so many minutes at these voltages."""
    watch = VoltageMonitor(place(make_site(**village())), ())

    def run(minutes, meters=None, **estimated_pu):
        return [watch.conditions(estimated_pu, meters or {}, 10) for _ in range(round(6 * minutes))][-1]

    return run


def test_it_waits_names_the_worst_bus_and_outlasts_a_short_recovery(after):
    assert not after(60, mill=0.949, school=1.051)
    assert not after(4.5, mill=0.92, school=0.94)
    found = after(0.5, mill=0.92, school=0.94)
    assert list(found) == ["voltage-low:mill"]
    assert "0.920 pu by control's estimate, below its limit of 0.95" in found["voltage-low:mill"]
    assert after(1, mill=0.94, school=0.91) == after(9, mill=1.0, school=1.0) == found
    assert not after(1, mill=1.0, school=1.0)


def test_a_rare_sag_is_borne_and_one_that_keeps_returning_is_not(after):
    assert not any(after(1, mill=0.92) or after(3, mill=0.97) for _ in range(20))
    standing = [bool(after(1, mill=pu)) for pu in (0.92, 0.97) * 20]
    assert standing[-1] and standing == sorted(standing)


def test_a_far_higher_voltage_is_told_soon_and_the_meter_outranks_the_estimate(after):
    assert not after(10, {"array": 1.0}, mill=1.2)
    assert "by its meter" in after(0.5, {"array": 1.11}, mill=1.0)["voltage-high:mill"]
    assert not after(10)  # dark, or no longer metered


def test_another_bus_takes_over_when_the_first_has_recovered(after):
    after(5, mill=0.92)
    assert list(after(10, mill=1.0, school=0.93)) == ["voltage-low:school"]


def test_control_alarms_by_its_estimate_and_a_restart_or_reload_does_not_end_it(bench):
    run = bench(
        weak_feeder(model="blind", slack_voltage_pu=0.98) | {"dispatch": {"strategy": "load-following"}},
        make_series(72, 24),
    )
    run.run(6)
    assert run.rig.metered.bus_voltage_pu["mill"] < 0.945 and "voltage-low:mill" in run.alarms
    run.gateway.reload(run.site())
    run.run(1)
    run.stop()
    run.start()
    run.run(1)
    assert [event.kind for event in run.events if event.subject.startswith("voltage-")] == ["alarm"]


def test_observe_mode_alarms_by_the_meters_and_control_has_no_cause(bench):
    for mode, expected in (("control", False), ("observe", True)):
        run = bench(village(), mode=mode, **NOON)
        run.run(6)
        assert ("voltage-high:mill" in run.alarms) == expected
        run.stop()


def test_a_logger_with_nothing_to_command_alarms_too(bench):
    tables = {"network": FEEDER | {"slack_voltage_pu": 1.12}, "load": load(), "battery": [], "genset": []}
    tables |= {"pv": pv(device="solar", bus="mill"), "device": [modbus("solar", "sunspec", 1)]}
    run = bench(tables, make_series(16, 1, 0.6), start_s=NOON["start_s"], mode="observe")
    run.run(1)
    assert run.gateway.last.outcome is None and "voltage-high:mill" in run.alarms


@pytest.mark.parametrize(("language", "words"), [("en", "too low"), ("es", "muy baja")])
def test_the_operator_reads_which_bus(language, words):
    title = alarm_title(Translator(language), "voltage-low:mill")
    assert words in title and "mill" in title
