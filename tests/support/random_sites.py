"""Seeded random sites, from a test bench to an island, in any currency."""

import numpy as np

from plant_emulator.village import synthetic_village
from support.sites import START, make_site


def random_tables(seed, *, plain=False):
    """A `plain` site keeps to the cost model alone, so that HiGHS can judge its plans."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def between(low, high):
        return float(random.uniform(low, high))

    size, money = pick(0.03, 1, 1, 1, 80), pick(1, 1, 1, 4000)

    def bank(n):
        capacity, low, high = size * between(10, 150), pick(0, 10, 20, 40), pick(80, 95, 100, 100)
        outside = not plain and random.random() < 0.2
        return {
            "name": f"bank{n}",
            "capacity_kwh": capacity,
            "charge_kw": capacity * between(0.08, 0.6),
            "discharge_kw": capacity * between(0.08, 0.6),
            "charge_efficiency": pick(1, between(0.8, 0.98)),
            "discharge_efficiency": pick(1, between(0.8, 0.98)),
            "soc_min_pct": low,
            "soc_max_pct": high,
            "soc_initial_pct": between(0, 100) if outside else pick(low, high, *[between(low, high)] * 4),
            "wear_cost_per_kwh": money * pick(0, 0.02, 0.05, 0.1),
            "self_discharge_pct_per_day": 0 if plain else pick(0, 0, 1, 5),
        }

    def genset(n):
        rated = size * between(6, 35)
        extras = [{}, {}, {"tank_l": size * between(5, 60)}, {"quiet_hours": ["22:00-05:30"]}]
        return {
            "name": f"genset{n}",
            "rated_kw": rated,
            "min_kw": rated * pick(0, 0.25, 0.3, 0.5),
            "fuel_idle_l_per_h": rated * between(0.03, 0.1),
            "fuel_l_per_kwh": between(0.22, 0.3),
            "fuel_price_per_l": money * between(0.9, 1.3),
            "start_cost": money * size * pick(0, 0.5, 2),
            "min_run_min": pick(0, 45, 60, 120, 180),
            "min_stop_min": pick(0, 0, 30, 120),
        } | ({} if plain else pick(*extras))

    night, day = money * between(0.05, 0.15), money * between(0.15, 0.5)
    grid = {
        "import_kw": size * between(2, 25),
        "export_kw": size * pick(0, 5, 20),
        "import_price_per_kwh": pick(day, {"00:00": night, "06:20": day, "18:00": 1.5 * day}),
        "export_price_per_kwh": pick(0, 0.4 * night, *([] if plain else [1.5 * night])),
    }
    step = pick(30, 60, 60)
    dispatch = {"horizon_h": pick(12, 24, 30), "step_min": step, "replan_min": pick(step, 60, 120)}
    if plain:
        dispatch |= {"end_soc": "free", "balance_cost_per_h": 0, "reserve_pct": 0}
    else:
        dispatch |= {"end_soc": pick("valued", "valued", "initial", "free"), "reserve_pct": pick(0, 3, 10)}
        dispatch |= pick({}, {}, {"balance_cost_per_h": 0}, {"balance_cost_per_h": 20 * money * size})
    loads = [
        {"name": f"load{n}", "scale": between(0.2, 1), "unserved_cost_per_kwh": money * price}
        for n, price in enumerate(pick([5], [5], [2, 50], [0.1, 3, 1000]))
    ]
    tables = {
        "dispatch": dispatch,
        "pv": [{"name": f"pv{n}", "peak_kw": size * between(5, 45)} for n in range(pick(0, 1, 1, 1, 2))],
        "wind": [{"name": "wind", "rated_kw": size * between(3, 25)}] * pick(0, 0, 1),
        "battery": [bank(n) for n in range(pick(0, 1, 1, 2, 3, 4))],
        "genset": [genset(n) for n in range(pick(0, 1, 1, 1, 2, 2, 3, 5))],
        "load": loads,
        "grid": pick(None, None, grid),
    }
    return tables, size * between(4, 14)


def random_case(seed, days=3, *, plain=False, **dispatch):
    tables, mean_load_kw = random_tables(seed, plain=plain)
    site = make_site(**tables | {"dispatch": tables["dispatch"] | dispatch})
    return site, synthetic_village(site, START + 3600 * (seed % 24), days, seed, mean_load_kw)
