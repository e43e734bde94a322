"""Every file and key that the release accepted is still accepted."""

import pytest

from gateway import InputError
from support.released.commands import DAY
from support.released.facts import RELEASE, mgw_json, recorded
from support.released.files import copy_examples, load_variant

CONFIG = RELEASE / "config"
EXAMPLES = sorted([*CONFIG.glob("*.toml"), *CONFIG.glob("cluster/*.toml"), CONFIG / "more/starter.toml"])
PROFILES_WITHOUT_A_FILE = {
    "sunspec": {"host": "127.0.0.1"},
    "gpio-relay": {"pin": 17},
    "udp-json": {"host": "127.0.0.1", "udp_port": 9000},
    "mqtt-json": {"host": "127.0.0.1", "topic": "a", "fields": {"power_kw": "kw"}},
    "pylontech-rs485": {"port": "/dev/absent"},
    "victron-vedirect": {"port": "/dev/absent"},
    "voltronic-pi30": {"port": "/dev/absent"},
}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_passes_the_check(path):
    assert mgw_json("check", path)["ok"] is True


@pytest.mark.parametrize("kind", recorded("keys"))
def test_every_key_and_choice_is_accepted(kind, tmp_path):
    config, refused = copy_examples(tmp_path), {}
    for key, variant in recorded("keys")[kind].items():
        try:
            load_variant(config, kind, *variant)
        except (InputError, AssertionError) as error:
            refused[key] = str(error)
    assert refused == {}


@pytest.mark.parametrize("kind", recorded("keys"))
def test_a_made_up_key_in_the_same_place_is_refused(kind, tmp_path):
    base, table, _ = next(iter(recorded("keys")[kind].values()))
    with pytest.raises((InputError, AssertionError), match="made_up"):
        load_variant(copy_examples(tmp_path), kind, base, table, {"made_up": 1})


def test_the_profiles_that_have_no_file_keep_their_names(tmp_path):
    config = copy_examples(tmp_path)
    for profile, keys in PROFILES_WITHOUT_A_FILE.items():
        device = {"name": "one", "profile": profile} | keys
        site = load_variant(config, "site", "more/own-profile.toml", [], {"device": [device]})
        assert site.device[0].profile == profile


def test_the_example_scenarios_are_acted_out(tmp_path):
    config = copy_examples(tmp_path)
    faults = ("--scenario", config / "scenarios/village-faults.toml")
    assert mgw_json("emulate", config / "village.toml", *DAY, *faults, "--days", 1e-5)["hours"] > 0
    transients = sorted(config.glob("scenarios/transient/*.toml"))
    assert len(transients) == 5
    for path in transients:
        assert (
            mgw_json("transient", config / "nodes.toml", *DAY, "--scenario", path, "--seconds", 1)["format"]
            == 1
        )
