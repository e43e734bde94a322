"""A fault in a file that the site file names is refused by every way in."""

import pytest

import gateway
from gateway.card.vetting import vetted
from gateway.cli import main
from gateway.errors import InputError
from gateway.runtime.readiness import runnable
from gateway.site.loader import load_site
from support import make_series, site_text
from test_live_voltage import FEEDER, village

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
        vetted,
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
