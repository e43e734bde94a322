"""A site's report, as today's coordinator and the first release's read it."""

import os
import shutil
import subprocess
import sys

import msgspec
import pytest

from gateway.forecast.forecast import Timeline
from gateway.secondary.plant import TankReading
from gateway.site.loader import MAX_TANKS
from gateway.site.values import RULE_NAMES
from gateway.tertiary.protocol.messages import Report, decoded
from gateway.tertiary.protocol.reports import problem_of
from support.exchange import HOUR, report_from, tied
from support.hydrogen import tank
from support.sites import ROOT, START, bank, genset, pv

FIRST_RELEASE = "5652c83"
READER = """
import sys, msgspec
from gateway.exchange.messages import Report, decoded
assert "hydrogen" not in Report.__struct_fields__, "this is not the release"
for body in msgspec.msgpack.decode(sys.stdin.buffer.read()):
    print(decoded(body, Report).soc_pct["bank"])
"""


def test_hydrogen_reaches_the_coordinator_whole():
    keys = {"fuel_cell_start_cost": 2, "stored_value_per_kwh": 0.1, "soc_min_pct": 5}
    site = tied(hydrogen=[tank(name=f"h{n}", soc_initial_pct=10 + n, **keys) for n in range(MAX_TANKS)])
    sent = report_from(site)
    heard = decoded(msgspec.msgpack.encode(sent), Report)
    assert heard == sent
    problem = problem_of(heard, Timeline(START, HOUR, 4))
    assert problem.site.hydrogen == site.hydrogen
    assert problem.tank_states == [TankReading(10 + n) for n in range(MAX_TANKS)]


def test_a_report_without_its_tanks_level_is_refused():
    fields = msgspec.to_builtins(report_from(tied(hydrogen=tank()))) | {"tanks": {}}
    with pytest.raises(ValueError, match="do not match its assets"):
        decoded(msgspec.msgpack.encode(fields), Report)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_coordinator_that_is_not_upgraded_still_reads_reports(tmp_path):
    command = ["git", "archive", FIRST_RELEASE, "gateway", "firmware_bridge"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip("this copy lacks the first release's commit")
    subprocess.run(["tar", "x"], cwd=tmp_path, input=archive.stdout, check=True)
    sites = [
        tied(pv=pv(), genset=genset()),
        tied(
            battery=bank(efficiency_curve=[[10, 0.8], [100, 0.95]]),
            grid={"import_kw": 5, "import_price_per_kwh": 0.2, "co2_kg_per_kwh": 0.5},
            dispatch={"co2_price_per_kg": 0.1, "fallback": "fuzzy"},
        ),
        tied(hydrogen=tank()),
        *(tied(genset=genset(), dispatch={"strategy": name}) for name in RULE_NAMES),
    ]
    read = subprocess.run(
        [sys.executable, "-c", READER],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        input=msgspec.msgpack.encode([msgspec.msgpack.encode(report_from(site)) for site in sites]),
        capture_output=True,
        check=False,
    )
    assert read.stdout.split() == [b"60.0"] * len(sites), read.stderr.decode()
