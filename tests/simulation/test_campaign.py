"""A sample of the campaign. `python -m benchmarks.campaign --seed N`, in tools/, tells a run's story."""

import math

import pytest

from benchmarks.campaign import run_gateway
from benchmarks.campaign_cases import case_for, scenario_file
from gateway.cli.stepped_simulation import checked_scenarios
from gateway.secondary.estimation import estimator, validation
from gateway.secondary.estimation.genset import engine_values
from gateway.secondary.estimation.supply import SupplyMonitor

SAMPLE = (2, 5, 6, 8, 9)  # each kind of site
# Loaded cool-downs on Deye, Victron and SunSpec; a panel back in auto; an unreachable relay; a frozen GX;
# a grid-forming bank that opens while the genset runs; an open bank beside a load that reads 0;
# a stop while the inverter is frozen.
FOUND = (11, 65, 62, 60, 61, 129, 207, 274, 316)


@pytest.mark.parametrize("seed", SAMPLE + FOUND)
def test_the_gateway_breaks_no_rule(seed):
    assert run_gateway(case_for(seed)) == []


@pytest.mark.parametrize("seed", range(20, 40))
def test_a_seed_gives_a_valid_scenario_file_and_always_the_same(tmp_path, seed):
    case, path = case_for(seed), tmp_path / "scenario.toml"
    path.write_text(scenario_file(case_for(seed).scenario))
    assert checked_scenarios(path, [case.site]) == {case.site.site.name: case.scenario}


def relay_as_running(genset, wiring, readings):
    values = engine_values(genset, wiring, readings)
    return values | ({"running": values["on"]} if "on" in values else {})


UNDONE = {
    "a dead bus is not seen": (
        (1, "dark"),
        [
            (SupplyMonitor, "is_dark", lambda *_: None),
            (estimator.Estimator, "_nothing_flows", lambda *_: False),
        ],
    ),
    "frozen values are believed": (
        (76, "cut"),
        [
            (estimator, "_PROVES_FOR_S", math.inf),
            (estimator, "imbalance", lambda *_: None),
            (validation, "_REPEATS", math.inf),
        ],
    ),
    "a closed relay counts as a running engine": (
        (319, "dark"),
        [(estimator, "engine_values", relay_as_running)],
    ),
}


@pytest.mark.parametrize("flaw", UNDONE)
def test_the_judge_finds_a_flaw_that_is_put_into_the_gateway(monkeypatch, flaw):
    (seed, rule), changes = UNDONE[flaw]
    assert run_gateway(case_for(seed)) == []
    for change in changes:
        monkeypatch.setattr(*change)
    assert rule in {failure.rule for failure in run_gateway(case_for(seed))}
