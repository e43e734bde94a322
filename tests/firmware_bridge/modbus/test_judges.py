"""Other people's clients read the emulator. Addresses and scales are the makers', not our profiles'."""

import re
import shutil
import subprocess

import pytest

from firmware_bridge.modbus.sunspec_models import SPOTS
from support.modbus import twin, wired

# Unit, mbpoll's table and type, whether the high word is first, address, our name, and per count.
REGISTERS = {
    "eastron-sdm120": [
        (1, "3:float", True, 0x0C, "power_kw", 0.001),
        (1, "3:float", True, 0x4A, "export_kwh", 1),
    ],
    "eastron-sdm630": [
        (1, "3:float", True, 0x34, "power_kw", 0.001),
        (1, "3:float", True, 0x0E, "power_l2_kw", 0.001),
    ],
    "pzem-016": [(1, "3:int", False, 3, "power_kw", 0.0001), (1, "3", True, 7, "frequency_hz", 0.1)],
    "victron-gx": [
        (100, "4", True, 842, "power_kw", -0.001),
        (100, "4", True, 843, "soc_pct", 1),
        (227, "4", True, 21, "frequency_hz", 0.01),
        (225, "4", True, 307, "charge_limit_kw", 0.1 * 51.2 / 1000),
    ],
    "deye-1p": [
        (1, "4", True, 190, "power_kw", 0.001),
        (1, "4", True, 184, "soc_pct", 1),
        (1, "4", True, 178, "load_kw", 0.01),
    ],
    "deye-3p": [(1, "4", True, 667, "genset_kw", 0.001), (1, "4:int", False, 522, "import_kwh", 0.1)],
    "deye-3p-hv": [(1, "4", True, 590, "power_kw", 2 * 0.01), (1, "4", True, 587, "voltage_v", 0.1)],
    "dse-gencomm": [
        (10, "4:int", True, 1536, "power_kw", 0.001),
        (10, "4:int", True, 1798, "run_h", 1 / 3600),
    ],
}


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
@pytest.mark.parametrize("mode", ["rtu", "tcp"])
@pytest.mark.parametrize("profile", REGISTERS)
def test_mbpoll_agrees(profile, mode, tmp_path):
    device = twin(profile)
    with wired(tmp_path / "tty" if mode == "rtu" else 0, device) as (server, driver):
        ours = driver.read()
        driver.close()
        config = server.reach(device)
        link = (
            ["-b", "9600", "-P", "none", config.port] if config.port else ["-p", config.tcp_port, config.host]
        )
        for unit, kind, high_first, address, name, per_count in REGISTERS[profile]:
            command = ["mbpoll", "-m", mode, "-a", unit, "-t", kind, "-0", "-r", address, "-1", "-o", 5]
            command += ["-B"] * high_first + link
            output = subprocess.run(
                list(map(str, command)), capture_output=True, text=True, check=True
            ).stdout
            raw = float(re.findall(r"-?[\d.]+(?:e[+-]\d+)?", output.partition(f"[{address}]:")[2])[-1])
            assert raw * per_count == pytest.approx(ours[name], rel=1e-4)
            assert raw


@pytest.mark.parametrize("kind", ["pv", "battery", "grid"])
def test_pysunspec2_agrees(kind):
    client = pytest.importorskip("sunspec2.modbus.client", reason="pysunspec2 is not installed")
    device = twin("sunspec", [kind], rated_kw=100)
    with wired(0, device) as (server, driver):
        lever = {"pv": "limit_kw", "battery": "setpoint_kw"}.get(kind)
        if lever:
            driver.write(lever, 25, driver.original(lever))
            driver.write("setpoint_kvar", -12, driver.original("setpoint_kvar"))
        ours = driver.read()
        judge = client.SunSpecModbusClientDeviceTCP(1, "127.0.0.1", server.reach(device).tcp_port, timeout=5)
        judge.scan()
        judge.close()

    def theirs(model, point):
        return judge.models[model][0].points[point].cvalue

    main = 203 if kind == "grid" else 103
    assert theirs(1, "Mn") == "mgw"
    assert theirs(main, "W") / 1000 == pytest.approx(ours["power_kw"]) == device.values["power_kw"]
    assert theirs(main, "Hz") == pytest.approx(ours["frequency_hz"]) == 50
    assert theirs(main, "PF") is None
    if lever:
        assert theirs(123, "VArWMaxPct") * theirs(121, "WMax") / 100_000 == ours["setpoint_kvar"] == -12
        assert [theirs(123, f"VArPct_{point}") for point in ("RvrtTms", "Mod", "Ena")] == [120, 1, 1]
    if kind == "grid":
        assert theirs(203, "TotWhImp") / 1000 == ours["import_kwh"]
    elif kind == "pv":
        assert theirs(123, "WMaxLimPct") * theirs(121, "WMax") / 100_000 == ours["limit_kw"] == 25
        assert (theirs(123, "WMaxLimPct_RvrtTms"), theirs(123, "WMaxLim_Ena")) == (120, 1)
    else:
        assert theirs(802, "SoC") == theirs(124, "ChaState") == ours["soc_pct"]
        assert theirs(124, "OutWRte") == -theirs(124, "InWRte") == ours["setpoint_kw"] == 25


@pytest.mark.parametrize("model", SPOTS)
def test_our_offsets_are_those_of_the_published_models(model):
    published = pytest.importorskip("sunspec2.device", reason="pysunspec2 is not installed")
    points, offset = {}, 0
    for point in published.get_model_def(model)["group"]["points"]:
        points[point["name"]] = point | {"offset": offset}
        offset += point["size"]
    for name, spot in SPOTS[model].items():
        point = points[name]
        kind = {"i": "s", "s": "s", "f": "f"}.get(point["type"][0], "u") + str(16 * point["size"])
        assert spot == (point["offset"], kind, points[point["sf"]]["offset"] if "sf" in point else None), name
