"""Feeders for tests, as rows of the two files, and their power flow by pandapower."""

import csv

import numpy as np
import pytest

from gateway import load_site
from plant_emulator.village import synthetic_village
from support.random_sites import random_tables
from support.sites import START, site_text


def write_rows(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)


def write_site(folder, buses, branches, network=None, **tables):
    write_rows(folder / "buses.csv", buses)
    write_rows(folder / "branches.csv", branches)
    keys = {"buses": "buses.csv", "branches": "branches.csv"} | (network or {})
    path = folder / "site.toml"
    path.write_text(site_text(**tables, network=keys).replace("[[network]]", "[network]"), encoding="utf-8")
    return path


def feeder_site(*arguments, **keys):
    return load_site(write_site(*arguments, **keys))


def bus(name, p_kw=0, q_kvar=0, **keys):
    return {"bus": name, "p_kw": p_kw, "q_kvar": q_kvar, "base_kv": 0.4, "is_slack": int(name == 1)} | keys


def branch(name, start, end, r_ohm=0.1, x_ohm=0.03, **keys):
    return {
        "branch": name,
        "from_bus": start,
        "to_bus": end,
        "r_ohm": r_ohm,
        "x_ohm": x_ohm,
        "is_tie": 0,
    } | keys


def two_buses(r_ohm, **keys):
    return [bus(1), bus(2, 1)], [branch(1, 1, 2, r_ohm, r_ohm / 4, **keys)]


def random_feeder(seed, count, loops=0, load_kw=30.0, drop=0.04, *, ties=False):
    """Its impedances are such that `load_kw` makes the far end about `drop` low."""
    random = np.random.default_rng(seed)
    kw = random.random(count) * (random.random(count) < 0.8) + 0.1 * (np.arange(count) == count - 1)
    kw *= load_kw / kw.sum()
    buses = [bus(n + 1, kw[n], kw[n] * random.uniform(0, 0.5)) for n in range(count)]
    pairs = [(random.integers(max(1, n - 4), n), n) for n in range(2, count + 1)]
    pairs += [random.choice(count, 2, replace=False) + 1 for _ in range(loops)]
    ohm = drop * 160 / load_kw / max(1, count / 4)
    branches = [
        branch(n, *random.permutation(pair), ohm * random.uniform(0.2, 1.8), ohm * random.uniform(0.05, 1))
        | {"is_tie": int(ties and n >= count)}
        for n, pair in enumerate(pairs, 1)
    ]
    return buses, branches


def by_pandapower(buses, branches, held=None, extra=()):
    """Voltages and loss. `held` is (bus, pu); `extra` holds more loads as (bus, kW, kvar)."""
    pp = pytest.importorskip("pandapower")
    net, at, kv = pp.create_empty_network(sn_mva=0.1), {}, {}

    def number(row, key, default=0.0):
        return float(row.get(key) or default)

    for row in buses:
        name = str(row["bus"])
        kv[name] = number(row, "base_kv")
        at[name] = pp.create_bus(net, kv[name])
        z, i = 100 * number(row, "zip_z"), 100 * number(row, "zip_i")
        shares = {f"const_{k}_{side}_percent": pct for k, pct in (("z", z), ("i", i)) for side in "pq"}
        pp.create_load(net, at[name], number(row, "p_kw") / 1e3, number(row, "q_kvar") / 1e3, **shares)
        if number(row, "capacitor_kvar"):
            pp.create_shunt(net, at[name], -number(row, "capacitor_kvar") / 1e3)
    for name, pu in [held] if held else [(row["bus"], 1.0) for row in buses if int(row["is_slack"])]:
        pp.create_ext_grid(net, at[str(name)], pu)
    for name, kw, kvar in extra:
        pp.create_load(net, at[str(name)], kw / 1e3, kvar / 1e3)
    for row in (row for row in branches if not int(row["is_tie"])):
        start, end = str(row["from_bus"]), str(row["to_bus"])
        if number(row, "r_pct"):
            kva, r_pct, iron_kw = number(row, "rated_kva"), number(row, "r_pct"), number(row, "no_load_kw")
            sides = (at[start], at[end], kva / 1e3, kv[start] / number(row, "tap_pu", 1), kv[end])
            no_load = (iron_kw, 100 * np.hypot(iron_kw, number(row, "no_load_kvar")) / kva)
            pp.create_transformer_from_parameters(
                net, *sides, r_pct, np.hypot(r_pct, number(row, "x_pct")), *no_load
            )
        else:
            ohms = (number(row, f"{part}_ohm") + number(row, f"{part}_ohm_per_km") for part in "rx")
            pp.create_line_from_parameters(net, at[start], at[end], number(row, "length_km", 1), *ohms, 0, 1)
    pp.runpp(net, tolerance_mva=1e-10, trafo_model="pi", numba=False, init="flat", max_iteration=50)
    voltage = net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))
    return voltage, 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def random_network_case(folder, seed, **network):
    """A random site, with its assets and electrical keys strewn over a random feeder."""
    tables, mean_kw = random_tables(seed)
    random, count = np.random.default_rng(seed), 3 + seed % 8

    def pick(*choices):
        return choices[random.integers(len(choices))]

    sizes = {"pv": "peak_kw", "wind": "rated_kw", "battery": "discharge_kw", "genset": "rated_kw"}
    for kind, size in sizes.items():
        for asset in tables[kind]:
            rating = {"rated_kva": asset[size] * random.uniform(0.9, 1.3)}
            asset |= pick({}, {"bus": int(random.integers(count)) + 1})
            asset |= pick({}, rating, rating | {"voltage_control": pick("reactive", "voltage")})
    for load in tables["load"]:
        load |= pick({}, {"bus": count, "power_factor": 0.85}) | pick({}, {"zip": [0.5, 0.3, 0.2]})
    buses, branches = random_feeder(seed, count, pick(0, 0, 1, 2), 2 * mean_kw, pick(0.01, 0.04, 0.09))
    branches[0] |= pick({}, {"max_a": 2.5 * mean_kw}, {"no_load_kw": 0.005 * mean_kw, "tap_pu": 1.01})
    site = feeder_site(folder, buses, branches, network, **tables)
    return site, synthetic_village(site, START + 3600 * (seed % 24), 3, seed, mean_kw)
