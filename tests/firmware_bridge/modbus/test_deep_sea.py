"""The GenComm driver against a twin that follows Victron's driver and simulator for it."""

import pytest

from firmware_bridge.device import DeviceError
from support.modbus import GENSET, Linked, Registers


def standing():
    return Linked("dse-gencomm", values=GENSET | {"running": 0.0, "power_kw": 0.0})


@pytest.mark.parametrize("keys", [{35701}, {35701, 35732}])
def test_a_model_without_both_remote_keys_has_no_start(keys):
    site = standing()
    site.device.take_keys(keys)
    site.step()
    assert not site.driver.levers
    with pytest.raises(DeviceError, match="Use a relay"):
        site.driver.write("on", 1, [])


def test_a_cranking_engine_does_not_run():
    site = standing()
    site.driver.write("on", 1, [])
    assert site.step()["running"] == 0
    assert site.device.words[1030] > 100
    assert site.step(running=1.0)["running"] == 1


def test_a_controller_without_a_speed_sensor_runs_by_its_frequency():
    assert Registers({768: 1, 1030: 0, 1031: 500}, lacks=[1408]).driver("dse-gencomm").read()["running"] == 1


def test_a_shutdown_in_the_last_alarm_register_of_its_family_is_a_fault():
    site = standing()
    site.device.shutdown_at = 39444
    assert [site.step(fault=fault)["fault"] for fault in (0.0, 1.0)] == [0, 1]


@pytest.mark.parametrize(("model", "last"), [(4623, 2073), (32800, 39439), (32832, 39463), (32808, 39435)])
def test_each_family_is_asked_for_its_own_alarms_and_no_more(model, last):
    memory = Registers({768: 1, 769: model, last: 0x1113}, lacks=[last + 1])
    assert memory.driver("dse-gencomm").read()["fault"] == 1


@pytest.mark.parametrize(
    ("after", "restarted"), [({}, 1), ({"running": 1.0}, 0), ({"auto": 0.0}, 0), ({"fault": 1.0}, 0)]
)
def test_a_start_is_taken_as_lost_if_the_engine_stands_for_no_reason_after_an_outage(after, restarted):
    site = standing()
    site.driver.write("on", 1, [])
    assert site.step(running=1.0)["restarted"] == 0
    with pytest.raises(DeviceError):
        site.step("restart", running=0.0)
    assert not site.twin.levers
    assert site.step(**after)["restarted"] == restarted
