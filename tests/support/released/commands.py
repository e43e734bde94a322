"""The documents and tables that the commands write, on the release's examples."""

import shutil

from support.released.facts import RELEASE, columns, mgw, mgw_json, shape
from support.released.files import copy_examples, simplify

SERIES = RELEASE / "series.csv"
DAY = ("--series", SERIES, "--start", "2026-03-05T00:00")
CLUSTER = "cluster/coordinator"
FIGURES = ("cost", "fuel_l", "starts", "unserved_kwh", "curtailed_kwh", "alone_cost")

# The example, the command, and its flags.
RUNS = {
    "village plan": ("village", "plan"),
    "village optimal": ("village", "simulate", "--days", 1),
    "village load-following": ("village", "simulate", "--days", 3, "--strategy", "load-following"),
    "village cycle-charging": ("village", "simulate", "--days", 3, "--strategy", "cycle-charging"),
    "village hysteresis": ("village", "simulate", "--days", 2, "--strategy", "hysteresis"),
    "village fuzzy": ("village", "simulate", "--days", 2, "--strategy", "fuzzy"),
    "three banks plan": ("three-banks", "plan"),
    "three banks optimal": ("three-banks", "simulate", "--days", 1),
    "three banks load-following": ("three-banks", "simulate", "--days", 2, "--strategy", "load-following"),
    "tariff plan": ("night-tariff", "plan"),
    "tariff compared": ("night-tariff", "simulate", "--days", 0.125, "--compare"),
    "hydrogen plan": ("hydrogen", "plan"),
    "hydrogen optimal": ("hydrogen", "simulate", "--days", 1),
    "hydrogen load-following": ("hydrogen", "simulate", "--days", 3, "--strategy", "load-following"),
    "network plan": ("weak-feeder", "plan"),
    "network optimal": ("weak-feeder", "simulate", "--days", 0.25),
    "cluster plan": (CLUSTER, "plan"),
    "cluster optimal": (CLUSTER, "simulate", "--days", 0.25),
}


def run_without_devices(folder, name):
    """The facts of one of `RUNS`, and its figures."""
    example, command, *flags = RUNS[name]
    config, trace = copy_examples(folder), folder / "trace.csv"
    for path in config.glob("cluster/*.toml") if example == CLUSTER else [config / f"{example}.toml"]:
        simplify(path)
    traced = command == "simulate" and "--compare" not in flags
    document = mgw_json(command, config / f"{example}.toml", *DAY, *flags, *("--trace", trace) * traced)
    facts = {"json": shape(document)} | ({"trace": columns(trace.read_text())} if traced else {})
    return facts, {key: document[key] for key in FIGURES if key in document}


def _check(config):
    return {
        name: shape(mgw_json("check", config / f"{name}.toml")) for name in ("village", "nine-bus", CLUSTER)
    }


def _network(config):
    return {
        "powerflow": shape(mgw_json("powerflow", config / "nine-bus.toml")),
        "overloaded": shape(mgw_json("powerflow", config / "nine-bus.toml", "--scale", 3)),
        "reconfigure": shape(mgw_json("reconfigure", config / "nine-bus.toml")),
    }


def _series(config):
    site, out = config / "village.toml", config / "out.csv"
    mgw("synth", site, "--out", out, "--days", 1)
    facts = {"synth columns": columns(out.read_text())}
    out = config / "imported.csv"
    facts["import"] = shape(mgw_json("import", SERIES, "--out", out, "--site", site, "--seed"))
    facts["import columns"] = columns(out.read_text())
    out = config / "forecast.csv"
    flags = ("--series", SERIES, "--after-days", 6, "--out", out, "--bands")
    facts["backtest"] = shape(mgw_json("backtest", site, *flags))
    return facts | {"backtest columns": columns(out.read_text())}


def _learning(config):
    flags = ("--series", SERIES, "--out", config / "tree.json")
    simplify(config / "night-tariff.toml")
    metered = ("--series", RELEASE / "metered-load.csv", "--load", "dryer")
    return {
        "train": shape(mgw_json("train", config / "night-tariff.toml", *flags)),
        "identify": shape(mgw_json("identify", config / "nine-bus.toml", *metered)),
    }


def _emulate(config):
    """Each scenario file holds every fault that its command acted out, so it is held too."""
    second, trace = (*DAY, "--days", 1e-5), config / "trace.csv"
    slow = ("--scenario", config / "more/emulate-faults.toml")
    fast = ("--scenario", config / "more/transient-faults.toml", "--seconds", 1, "--trace", trace)
    return {
        "emulate": shape(mgw_json("emulate", config / "hydrogen.toml", *second, *slow)),
        "emulate a cluster": shape(mgw_json("emulate", config / f"{CLUSTER}.toml", *second)),
        "transient": shape(mgw_json("transient", config / "nodes.toml", *DAY, *fast)),
        "transient trace": columns(trace.read_text()),
    }


def _fleet(config):
    shutil.copy(RELEASE.parent / "coordinator-format-1/fleet.sqlite", config / "more")
    path = config / "more/fleet.toml"
    return {
        "fleet": shape(mgw_json("fleet", path)),
        "export": columns(mgw("export", path, "--site", "sunny")),
        "export events": columns(mgw("export", path, "--site", "sunny", "--events")),
    }


def _provision(config):
    card = config / "card"
    card.mkdir()
    for name in ("config.txt", "mgw-card.txt"):
        (card / name).touch()
    settings = ("--settings", RELEASE.parent / "card-format-1/settings.toml")
    document = mgw_json("provision", config / "village.toml", card, *settings)
    return {"provision": shape(document), "files": {path.name for path in card.iterdir()}}


COMMANDS = {
    "check": _check,
    "network": _network,
    "series": _series,
    "learning": _learning,
    "emulate": _emulate,
    "fleet": _fleet,
    "provision": _provision,
}
