"""The random sites, with random detailed models and instruments."""

import numpy as np

from plant_emulator.village import synthetic_village
from support.random_sites import random_tables
from support.sites import START, make_site

PANEL = {"isc_a": 8.21, "voc_v": 32.9, "imp_a": 7.66, "vmp_v": 26.3}
CURVE = [[5, 0.85], [20, 0.94], [50, 0.96], [100, 0.93]]


def random_detailed_case(seed, strategy, **errors):
    """One genset that can carry every load is always at hand, so none need go unserved."""
    tables, mean_kw = random_tables(seed, plain=True)
    random = np.random.default_rng([seed, 1])

    def maybe(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.6}

    emulator = {
        "power_noise_pct": random.uniform(0.1, 5),
        "soc_noise_pct": random.uniform(0, 1),
        "soc_drift_pct_per_day": random.choice([-6, -1, 1, 6]).item(),
        "seed": seed,
    }
    standby = {
        "name": "standby",
        "rated_kw": 5 * mean_kw,
        "min_kw": 0,
        "fuel_idle_l_per_h": 0.5 * mean_kw,
        "fuel_l_per_kwh": 0.3,
        "fuel_price_per_l": tables["load"][0]["unserved_cost_per_kwh"] / 5,
    }
    tables["genset"].append(standby)
    tables["dispatch"] |= {"strategy": strategy, "end_soc": "valued"}
    for load in tables["load"]:
        load["unserved_cost_per_kwh"] *= 100
    for array in tables["pv"]:
        array |= maybe(model=PANEL, efficiency_curve=CURVE)
    for turbine in tables["wind"]:
        turbine |= maybe(model={"rotor_diameter_m": 2 * turbine["rated_kw"] ** 0.5}, efficiency_curve=CURVE)
    for bank in tables["battery"]:
        bank |= maybe(model={"chemistry": random.choice(["lfp", "lead-acid"]).item()}, efficiency_curve=CURVE)
    site = make_site(emulator=emulator | errors, **tables)
    return site, synthetic_village(site, START + 3600 * (seed % 24), 3, seed, mean_kw)
