"""The pins that `mgw node` gives each kind of ESP32."""

import json

import pytest

from gateway.cli import main
from support.sites import ROOT


def node(folder, board, device="east-node"):
    return main(["node", str(ROOT / "config/nodes.toml"), device, "--out", str(folder), "--board", board])


@pytest.mark.parametrize("device", ["east-node", "diesel-node", "mill-node", "breaker-node"])
def test_an_esp32_with_psram_does_without_pins_16_and_17(tmp_path, capsys, device):
    assert node(tmp_path, "esp32-psram", device) == 0
    assert node(tmp_path, "esp32-psram", device) == 0  # checks the pins of the first
    path = tmp_path / "wiring.json"
    wiring = json.loads(path.read_text())
    for key, pin in (("tx_pin", 17), ("rx_pin", 16)):
        path.write_text(json.dumps(wiring | {"serial": wiring["serial"] | {key: pin}}))
        assert node(tmp_path, "esp32-psram", device) == 2
        assert f"serial.{key} cannot be pin {pin}" in capsys.readouterr().err


def test_a_plain_esp32_keeps_the_pins_that_installed_nodes_are_wired_to(tmp_path):
    assert node(tmp_path, "esp32") == node(tmp_path, "esp32") == 0
    serial = json.loads((tmp_path / "wiring.json").read_text())["serial"]
    assert serial == {"uart": 2, "tx_pin": 17, "rx_pin": 16, "enable_pin": 4}
