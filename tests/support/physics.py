"""What must hold of any plan or simulation, written from the cost model's equations."""

from itertools import groupby

import numpy as np

from gateway.series.power import site_power


def assert_physical(site, series, schedule):
    line = schedule.timeline
    natural = site_power(site, series).window(line.start_s, line.step_s, line.steps)
    noise_kw = 1e-4 * max(kw.max() for kw in natural.values())
    kw, nothing = schedule.kw, np.zeros(line.steps)

    served = sum((kw[load.name] for load in site.load), nothing)
    wanted = sum((natural[load.name] for load in site.load), nothing)
    np.testing.assert_allclose(sum(kw.values()) - served, served, atol=noise_kw, err_msg="power balance")
    np.testing.assert_allclose(schedule.unserved_kw, wanted - served, atol=noise_kw)
    for name, most_kw in natural.items():
        _assert_within(kw[name], 0, most_kw, noise_kw, name)
    if site.grid:
        _assert_within(kw["grid"], -site.grid.export_kw, site.grid.import_kw, noise_kw, "grid")
    for bank in site.battery:
        _assert_bank(bank, kw[bank.name], schedule.soc_pct[bank.name], line.step_h, noise_kw)
    if site.battery:
        powers = np.array([kw[bank.name] for bank in site.battery])
        assert not ((powers.max(axis=0) > noise_kw) & (powers.min(axis=0) < -noise_kw)).any(), (
            "cross-charging"
        )
    for genset in site.genset:
        on = schedule.running[genset.name]
        _assert_within(kw[genset.name], genset.min_kw * on, genset.rated_kw * on, noise_kw, genset.name)
        litres = line.step_h * (genset.fuel_idle_l_per_h * on + genset.fuel_l_per_kwh * kw[genset.name]).sum()
        assert genset.tank_l is None or litres <= genset.tank_l * 1.0001, "more fuel than the tank holds"


def _assert_within(values, low, high, noise, name):
    assert (values >= low - noise).all(), f"{name} is under its limit"
    assert (values <= high + noise).all(), f"{name} is over its limit"


def _assert_bank(bank, kw, soc_pct, hours, noise_kw):
    _assert_within(kw, -bank.charge_kw, bank.discharge_kw, noise_kw, bank.name)
    before = np.append(bank.soc_initial_pct, soc_pct[:-1])
    kept = before * (1 - bank.self_discharge_pct_per_day / 100 * hours / 24)
    drawn_kwh = hours * np.where(kw > 0, kw / bank.discharge_efficiency, kw * bank.charge_efficiency)
    np.testing.assert_allclose(
        soc_pct, kept - 100 * drawn_kwh / bank.capacity_kwh, atol=5e-3, err_msg=bank.name
    )
    # Outside its band a bank may stay put or move towards it.
    _assert_within(
        soc_pct, np.minimum(kept, bank.soc_min_pct), np.maximum(kept, bank.soc_max_pct), 1e-6, bank.name
    )


def short_spells(genset, on, step_h):
    """(running, step after its last) of each finished run or stop that broke its minimum time."""
    found, end = [], 0
    for running, steps in groupby(on.tolist()):
        length = len(list(steps))
        first, end = end == 0, end + length
        least_min = genset.min_run_min if running else 0 if first else genset.min_stop_min
        if end < len(on) and length * step_h * 60 < least_min - 1e-6:
            found.append((running, end))
    return found
