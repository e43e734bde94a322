"""A sample of the campaign. `python -m benchmarks.campaign --seed N`, in tools/, tells a run's story."""

import pytest

from benchmarks.campaign import run_gateway
from benchmarks.campaign_cases import case_for, scenario_file
from gateway.cli.stepped_simulation import checked_scenarios

SAMPLE = (2, 5, 6, 8, 9)  # each kind of site
# Loaded cool-downs on Deye, Victron and SunSpec; a panel back in auto; an unreachable relay; a frozen GX;
# a grid-forming bank that opens while the genset runs.
FOUND = (11, 65, 62, 60, 61, 129, 207)


@pytest.mark.parametrize("seed", SAMPLE + FOUND)
def test_the_gateway_breaks_no_rule(seed):
    assert run_gateway(case_for(seed)) == []


@pytest.mark.parametrize("seed", range(20, 40))
def test_a_seed_gives_a_valid_scenario_file_and_always_the_same(tmp_path, seed):
    case, path = case_for(seed), tmp_path / "scenario.toml"
    path.write_text(scenario_file(case_for(seed).scenario))
    assert checked_scenarios(path, [case.site]) == {case.site.site.name: case.scenario}
