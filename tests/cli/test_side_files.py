"""A fault in a file that the site file names is refused by every way in. A later one does no harm."""

from pathlib import Path

import pytest

import gateway
from gateway.card.vetting import checked_site
from gateway.cli import main
from gateway.common.errors import InputError
from gateway.secondary.control.readiness import runnable
from gateway.secondary.control.strategies.rule_base import built_in_text
from gateway.site.loader import load_site
from support.sites import make_series, site_text
from support.voltage_site import FEEDER, village

FAULTS = {
    "network": {"network": FEEDER | {"branches": "spoilt.txt"}},
    "rules": {"dispatch": {"fallback": "fuzzy"}, "controller": {"rules": "spoilt.txt"}},
}


@pytest.fixture(params=FAULTS)
def path(request, tmp_path):
    (tmp_path / "spoilt.txt").write_text("not what it should be\n")
    (tmp_path / "site.toml").write_text(site_text(site={"name": "hill"}, **village() | FAULTS[request.param]))
    return tmp_path / "site.toml"


@pytest.mark.parametrize(
    "way",
    [
        gateway.load_site,
        checked_site,
        lambda path: runnable(load_site(path)),
        lambda path: gateway.make_plan(load_site(path), make_series(72, 4)),
    ],
)
def test_the_api_a_card_and_a_gateway_refuse_it(path, way):
    with pytest.raises(InputError, match=r"spoilt\.txt"):
        way(path)


def test_check_finds_it_in_a_site_and_in_a_coordinators_member(path, capsys):
    fleet = path.with_name("fleet.toml")
    fleet.write_text(
        '[coordinator]\ndatabase = "fleet.sqlite"\n[[member]]\nfile = "site.toml"\n'
        '[[cluster]]\nname = "valley"\nsites = ["hill"]\n'
    )
    for each in (path, fleet):
        assert main(["check", str(each)]) == 2
        assert "spoilt.txt" in capsys.readouterr().err


@pytest.fixture
def own_files(tmp_path):
    """The tables of a site with a file of each kind beside it, and a function that spoils them all."""
    texts = {name: Path(FEEDER[name]).read_text() for name in ("buses", "branches")}
    texts["kinds"] = '[[kind]]\nname = "mill"\nzip = [1, 0, 0]'
    texts["process"] = (
        '[process]\nlibraries = ["kinds"]\n[[device]]\nname = "mill"\nkw = 2\n'
        '[[zone]]\nname = "day"\nstart = "06:00"\ndevices = ["mill"]'
    )
    texts["rules"] = built_in_text()
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    tables = village() | {
        "network": {name: str(tmp_path / name) for name in ("buses", "branches")},
        "dispatch": {"horizon_h": 2, "replan_min": 1, "fallback": "fuzzy"},
        "controller": {"rules": str(tmp_path / "rules")},
    }
    tables["load"] = tables["load"] | {"process": str(tmp_path / "process")}
    return tables, lambda: [(tmp_path / name).write_text("spoilt") for name in texts]


def test_a_loaded_site_plans_the_same_when_its_files_are_spoilt(tmp_path, own_files):
    tables, spoil = own_files
    (tmp_path / "site.toml").write_text(site_text(**tables))
    site, series = gateway.load_site(tmp_path / "site.toml"), make_series(2)
    before = gateway.make_plan(site, series)
    spoil()
    after = gateway.make_plan(site, series)
    assert after.network and (after.cost, after.notes) == (before.cost, before.notes)


def test_a_gateway_reads_them_only_at_its_start_and_on_a_reload(bench, own_files):
    tables, spoil = own_files
    run = bench(tables)
    spoil()
    run.run(2)
    assert run.gateway.planning.plan.network and "planner" not in run.alarms
    with pytest.raises(InputError, match="buses"):
        run.gateway.reload(run.site())
