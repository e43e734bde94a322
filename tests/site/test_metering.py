"""Which value each asset's power is read from."""

import pytest

from gateway.secondary.estimation.powers import metered_kw
from gateway.site.wiring import wire
from support.bench import Bench, modbus, victron
from support.sites import make_series, pv


def with_a_pv_inverter(**array):
    tables = victron(pv=[pv(device="gx", **array), pv(name="roof", device="fronius", peak_kw=5)])
    tables["device"].append(modbus("fronius", "sunspec", 2))
    return tables


def test_a_pv_inverter_that_the_gx_sees_too_is_counted_once(tmp_path):
    bench = Bench(tmp_path, with_a_pv_inverter(), make_series(72, 4, 0.5))
    bench.run(1)
    readings = bench.gateway.devices.readings(bench.gateway.now().monotonic_s)
    wiring, true_kw = wire(bench.site()), bench.rig.metered.kw
    arrays = [name for name, kind in wiring.kinds.items() if kind == "pv"]
    read_kw = metered_kw(wiring, readings)
    assert true_kw["roof"] > 1
    assert readings["gx"]["pv_kw"] == pytest.approx(sum(true_kw[name] for name in arrays), abs=0.01)
    assert [read_kw[name] for name in arrays] == pytest.approx([true_kw[name] for name in arrays], abs=0.01)
    assert wire(bench.site(with_a_pv_inverter(reading="pv_kw"))).meter_points[arrays[0]].names == ("pv_kw",)
    bench.close()
