"""Sites with hydrogen, and what must hold of their tanks."""

import numpy as np

from plant_emulator.village import synthetic_village
from support.random_sites import random_tables
from support.sites import START, bank, genset, load, make_site, pv

FOLLOWING = {"strategy": "load-following"}


def tank(**keys):
    machines = {"electrolyser_kw": 10, "electrolyser_min_kw": 2, "fuel_cell_kw": 12, "fuel_cell_min_kw": 3}
    losses = {"electrolyser_efficiency": 0.6, "fuel_cell_efficiency": 0.5}
    return {"name": "h2", "capacity_kwh": 400, "soc_initial_pct": 50} | machines | losses | keys


def village(dispatch=FOLLOWING, **tables):
    whole = {"pv": pv(), "battery": bank(), "genset": genset(), "hydrogen": tank(), "load": load()}
    return make_site(dispatch=dispatch, **whole | tables)


def random_village(seed):
    tables, mean_kw = random_tables(seed)
    random = np.random.default_rng(seed)
    tables["dispatch"] |= FOLLOWING
    tables["hydrogen"] = [
        tank(
            name=f"h2-{n}",
            capacity_kwh=mean_kw * random.uniform(3, 60),
            electrolyser_kw=(taken := mean_kw * random.uniform(0.3, 2)),
            electrolyser_min_kw=taken * random.choice([0, 0.2, 1]),
            fuel_cell_kw=(given := mean_kw * random.uniform(0.3, 3)),
            fuel_cell_min_kw=given * random.choice([0, 0.2, 0.5]),
            soc_initial_pct=random.uniform(0, 100),
            soc_min_pct=10,
            soc_max_pct=90,
            self_discharge_pct_per_day=random.choice([0.0, 2.0]),
        )
        for n in range(1 + (seed % 4 == 0))
    ]
    site = make_site(**tables)
    return site, synthetic_village(site, START, 2, seed, mean_kw)


def assert_tanks(site, run):
    hours = run.timeline.step_h
    for store in site.hydrogen:
        kw, soc = run.kw[store.name], run.soc_pct[store.name]
        kept = np.append(store.soc_initial_pct, soc[:-1]) * (
            1 - store.self_discharge_pct_per_day * hours / 2400
        )
        drawn = hours * np.where(kw > 0, kw / store.fuel_cell_efficiency, kw * store.electrolyser_efficiency)
        np.testing.assert_allclose(soc, kept - 100 * drawn / store.capacity_kwh, atol=1e-6)
        assert (soc >= np.minimum(kept, store.soc_min_pct) - 1e-2).all()
        assert (soc <= np.maximum(kept, store.soc_max_pct) + 1e-2).all()
        for on, least, most in (
            (kw[kw > 0], store.fuel_cell_min_kw, store.fuel_cell_kw),
            (-kw[kw < 0], store.electrolyser_min_kw, store.electrolyser_kw),
        ):
            assert ((on >= least * 0.999) & (on <= most * 1.001)).all()
