"""What a tired installer types, and what mgw says to it."""

from types import SimpleNamespace

import pytest

from gateway.cli import main
from gateway.common.errors import InputError
from gateway.site.advice import warnings_for
from gateway.site.loader import load_site
from support.sites import bank, genset, load, make_site, site_text

RELAY, METER = {"profile": "gpio-relay"}, {"profile": "eastron-sdm120"}


def doubts(**tables):
    return " ".join(warnings_for(make_site(**tables)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        *(
            (METER | {"host": host}, "no name or address")
            for host in ("192.0.2.256", "192.0.2", "192,0,2,1", "192.0.2.010", "192.0.2.l", "a b", "a..b")
        ),
        (METER | {"host": "0.0.0.0"}, "no one machine"),
        (METER | {"port": "ttyUSB0"}, "from /dev/"),
        (METER | {"port": "dev/serial/by-id/usb-1"}, "from /dev/"),
        (METER | {"port": "192.0.2.1"}, "host and tcp_port"),
        (RELAY | {"pin": 40}, "BCM number"),
        (RELAY | {"pin": 3}, "clock chip"),
    ],
)
def test_an_odd_link_is_named(keys, words):
    assert words in doubts(device={"name": "d"} | keys)


@pytest.mark.parametrize(
    "keys",
    [
        *(METER | {"host": host} for host in ("192.0.2.1", "::1", "fe80::1%eth0", "gx-2", "1.gx.local.")),
        RELAY | {"pin": 27},
        RELAY | {"pin": 200, "port": "/dev/gpiochip1"},
    ],
)
def test_a_usual_link_is_not(keys):
    assert doubts(device={"name": "d"} | keys) == ""


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"battery": bank(capacity_kwh=100_000)}, "not Ah, Wh or W"),
        ({"battery": bank(soc_min_pct=0.2)}, "not a fraction"),
        ({"battery": bank(device="d", low_voltage_v=2.9)}, "not a cell's"),
        ({"battery": bank(device="d", low_voltage_v=4700)}, "in volts"),
        ({"genset": genset(fuel_idle_l_per_h=900)}, "usual at its size"),
        ({"pv": {"name": "roof", "peak_kw": 30_000}}, "in watts"),
    ],
)
def test_a_number_in_another_unit_is_named(tables, words):
    usual = {"battery": bank(), "genset": genset(), "load": load()}
    usual["device"] = {"name": "d", "profile": "deye-1p", "port": "/dev/serial/by-id/usb-1"}
    assert words in doubts(**usual | tables) and words not in doubts(**usual)


def test_a_key_in_another_unit_is_not_just_to_be_renamed():
    with pytest.raises(InputError, match="peak_kw, which has a different unit"):
        make_site(pv={"name": "roof", "peak_w": 3000})


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("São João", encoding) for encoding in ("cp1252", "cp850", "mac_roman")),
        *(("Горное", encoding) for encoding in ("cp1251", "utf-8", "utf-16")),
        ("Conceição à beira", "cp1252"),
        ("Łąka", "cp1250"),
        ("Plzeň", "cp1250"),
        ("Yeşilköy", "cp1254"),
        ("Νησί", "cp1253"),
        ("قرية", "cp1256"),
        ("山村", "gbk"),
        ("Bø", "utf-8"),
    ],
)
def test_a_name_is_read_right_or_warned_of(tmp_path, name, encoding):
    path = tmp_path / "site.toml"
    path.write_bytes(site_text(site={"name": "NAME"}).replace("NAME", name).encode(encoding))
    site = load_site(path)
    assert ("save the file as UTF-8" in " ".join(warnings_for(site))) == (site.site.name != name)


def test_a_stray_byte_that_garbles_utf_8_is_warned_of(tmp_path):
    path = tmp_path / "site.toml"
    path.write_bytes(site_text(site={"name": "NAME"}).replace("NAME", "Sá").encode() + b"\n# \xe9\n")
    assert "save the file as UTF-8" in " ".join(warnings_for(load_site(path)))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("chek site.toml", "The nearest is check."),
        ("status site.toml --rehearsal", "The nearest is --rehearse. See `mgw status --help`"),
        ("check my site.toml", "quotes round a name"),
        ("--json check site.toml", "required: COMMAND"),
    ],
)
def test_a_mistyped_command_gets_a_hint(capsys, line, words):
    assert main(line.split()) == 2
    assert words in capsys.readouterr().err


def test_an_override_needs_no_accents_unless_they_tell_assets_apart(monkeypatch, capsys):
    def gateway(_, request):
        return {"text": request.get("asset")}

    status = SimpleNamespace(assets=["Posto de saúde", "Pão", "Pao"])
    monkeypatch.setattr("gateway.cli.commands.override.received_status", lambda _: status)
    monkeypatch.setattr("gateway.cli.commands.override.ask_gateway", gateway)
    for typed in ("posto de saude", "pao"):
        assert main(["override", "site.toml", typed, "shed"]) == 0
    assert capsys.readouterr().out.splitlines() == ["Posto de saúde", "pao"]
