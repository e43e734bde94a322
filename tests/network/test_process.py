"""Productive loads: the process file, identification from noisy data, and live transitions."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gateway import InputError, load_site
from gateway.cli import main
from gateway.network.baselines import constant_power, error_pct, time_variant_zip
from gateway.network.feeder import at_voltage
from gateway.network.identify import History, identify
from gateway.network.process import plain_process
from gateway.network.process_file import process_text, read_process
from gateway.network.transitions import live_zones
from gateway.network.zoning import identify_with_weather
from gateway.series.series import Series
from gateway.site.clock import iso_time, minute_of_day
from plant_emulator.feeder.dryer import dryer_parts_kw
from plant_emulator.village import synthetic_village
from support.feeders import two_buses, write_site
from support.sites import ROOT, START, load

DRYER = ROOT / "config/nine-bus/dryer.toml"


def dryer_kw(minutes, v, shift_min=540):
    """Written out apart from the model: the heater at 80 %, the fan at 60 %, and an office."""
    night, shift = (minutes < 420) | (minutes >= 1140), (minutes >= shift_min) & (minutes < 1080)
    heater, fan = 2.0 * (0.92 * v**2 + 0.10 * v - 0.02), 0.61 * (0.26 * v**2 + 0.90 * v - 0.16)
    return 0.8 * heater * night + 0.6 * fan * shift + np.where(shift, 0.8, 0.42)


def history(seed, kw_at=dryer_kw, noise=0.01, spread=0.025, days=7):
    random, minutes = np.random.default_rng(seed), np.tile(np.arange(0, 1440, 10), days)
    voltage = 0.99 + spread * (np.sin(minutes / 229) / 2 + random.normal(size=len(minutes)))
    return History(minutes, voltage, kw_at(minutes, voltage) * random.normal(1, noise, len(minutes)))


@pytest.mark.parametrize("seed", range(3))
def test_known_shares_are_recovered_from_noisy_data(seed):
    _, shift, _, night = identify(read_process(DRYER), history(seed)).zones
    assert (night.shares.mean(), shift.shares.mean()) == pytest.approx((0.8, 0.6), abs=0.08)
    flexible_kw = [zone.flexible_kw.sum(axis=1).mean() for zone in (night, shift)]
    assert flexible_kw == pytest.approx([0.42, 0.8], abs=0.06)


@pytest.mark.parametrize(("noise", "spread", "within"), [(0, 0.025, 0.01), (0.002, 0.05, 0.1)])
@pytest.mark.parametrize("shares", [(0.26, 0.9, -0.16), (0.5, 0.2, 0.3)])
def test_an_unknown_load_s_zip_is_recovered(shares, noise, spread, within):
    data = history(1, lambda _, v: 500 * np.polyval(shares, v), noise, spread)
    assert identify(plain_process(), data).zones[0].parts_kw.mean(axis=0) / 500 == pytest.approx(
        shares, abs=within
    )


def test_a_load_that_follows_the_clock_is_not_taken_to_follow_the_voltage():
    data = history(2, lambda minutes, _: 3 - 2 * np.sin(minutes / 229), spread=0.01)
    z, i, p = identify(plain_process(), data).zones[0].parts_kw.mean(axis=0)
    assert abs(2 * z + i) / (z + i + p) < 0.3


def test_a_steady_voltage_leaves_the_assumed_shape():
    fitted = identify(plain_process(), history(3, lambda *_: 2.0, spread=0))
    assert fitted.zones[0].parts_kw.mean(axis=0) == pytest.approx([0, 0, 2], abs=0.02)


def test_devices_that_take_turns_share_each_step():
    process = read_process(DRYER)
    devices = process.zones[1].devices + process.zones[3].devices
    data = history(4, lambda _, v: 2.61 * v**1.8)
    for turns, total in ((True, 1), (False, 2)):
        zone = replace(process.zones[0], devices=devices, one_at_a_time=turns)
        fitted = identify(replace(process, zones=(zone,)).unfitted(10), data)
        assert total - 0.4 < fitted.zones[0].shares.sum(axis=1).max() < total + 1e-6


def test_the_baselines_do_worse_on_a_day_they_have_not_seen():
    week, day = history(5), history(6, days=1)
    models = (identify(read_process(DRYER), week), time_variant_zip(week, 10), constant_power(week, 10))
    zoned, time_variant, constant = (error_pct(model, day) for model in models)
    assert zoned < time_variant < constant / 1.5 and zoned < 1


@pytest.mark.parametrize(
    ("shift_min", "now", "zones"),
    [
        (480, 480, [1, 1, 1, 1]),  # an hour early
        (540, 480, [0, 0, 1, 1]),
        (600, 570, [0, 0, 1, 1]),  # late
        (540, 570, [1, 1, 1, 1]),
        (430, 440, [0, 0, 0, 0]),  # too early to be the shift
    ],
)
def test_the_meter_overrules_the_clock_near_a_change(shift_min, now, zones):
    process, ahead_min = read_process(DRYER), np.array([0, 30, 60, 90])
    kw = dryer_kw(np.array(now), 1.0, shift_min)
    assert live_zones(process, kw, now, ahead_min, process.zone_by_clock(now + ahead_min)).tolist() == zones


def test_a_zone_that_fits_is_not_overruled_by_one_that_fits_a_hair_better():
    process = read_process(DRYER)
    alike = replace(process.zones[0], flexible_kw=process.zones[0].flexible_kw + np.array([2.01, 0, 0]))
    process = replace(process, zones=(alike, *process.zones[1:]))
    assert live_zones(process, 2.42, 430, np.array([0, 10]), np.array([0, 0])).tolist() == [0, 0]


def test_a_zone_may_begin_early_across_midnight():
    process = read_process(DRYER)
    process = replace(process, zones=(replace(process.zones[1], start_min=20), process.zones[2])).unfitted(10)
    zones = live_zones(process, 0.6, 1430, np.array([0, 20]), np.array([1, 1]))
    assert process.kw(np.array([1430, 10]), np.ones(2), zones) == pytest.approx(0.61)


def weathered(days, seed=0):
    """The emulator's dryer under a changing sky."""
    site = load_site(ROOT / "config/nine-bus.toml")
    hourly = synthetic_village(site, START, days, seed)
    sun = np.interp(np.arange(144 * days) / 6 - 0.5, range(24 * days), hourly.columns["pv_kw_per_kwp"])
    series = Series(START, 600, {"pv_kw_per_kwp": sun})
    voltage = np.random.default_rng(seed).normal(0.98, 0.02, len(sun))
    kw = at_voltage(dryer_parts_kw(site, site.load[1].model, series), voltage)
    minutes = minute_of_day(START + 600 * np.arange(len(sun)), site.site.timezone)
    return History(minutes, voltage, kw, series.columns)


@pytest.mark.parametrize("given", [read_process(DRYER), read_process(DRYER).unfitted(10)])
def test_the_classifier_foresees_the_zones_of_other_days_from_the_sun(tmp_path, given):
    fitted, unseen = identify_with_weather(given, weathered(14), 10), weathered(7, seed=3)
    by_clock = identify(given.unfitted(10), weathered(14))
    assert error_pct(fitted, unseen) < 0.7 * error_pct(by_clock, unseen)
    (tmp_path / "out.toml").write_text(process_text(fitted))
    assert error_pct(read_process(tmp_path / "out.toml"), unseen) == pytest.approx(
        error_pct(fitted, unseen), abs=0.05
    )


def test_weather_that_does_not_matter_leaves_the_zones_to_the_clock():
    data = history(9)
    data = replace(data, weather={"temp_c": np.random.default_rng(0).normal(20, 5, len(data.kw))})
    assert identify_with_weather(read_process(DRYER), data, 10).classifier is None


def test_a_released_classifier_still_reads_and_a_damaged_one_gets_a_message(tmp_path):
    path = ROOT / "tests/data/process-format-1/classified.toml"
    process, minutes = read_process(path), np.array([570, 570])
    zones = process.expected_zones(minutes, {"pv_kw_per_kwp": np.array([0.02, 0.5])})
    assert [process.zones[zone].name for zone in zones] == ["night", "shift"]
    for old, new in (('["pv_kw_per_kwp"]', '["rain"]'), ("output = [\n", "output = [\n[1],")):
        (tmp_path / "bad.toml").write_text(path.read_text().replace(old, new))
        with pytest.raises(InputError, match="does not fit these zones"):
            read_process(tmp_path / "bad.toml")


def test_a_user_s_library_adds_and_overrules_kinds(tmp_path):
    kinds = '[[kind]]\nname="Rice Mill"\nzip=[0.5,0,0.5]\n[[kind]]\nname="fan"\nzip=[0,0,1]'
    (tmp_path / "ours.toml").write_text(kinds)
    text = DRYER.read_text().replace("kw = 2.0", 'kw = 2.0\nkind = "rice mill"')
    (tmp_path / "mill.toml").write_text(text + '[process]\nlibraries = ["ours.toml"]')
    zones = read_process(tmp_path / "mill.toml").zones
    assert [device.zip for zone in zones for device in zone.devices] == [(0, 0, 1), (0.5, 0, 0.5)]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("kw = 2.0", 'kw = 2.0\nkind = "welder"', 'no library has the kind "welder"'),
        ('["fan"]', '["fan", "saw"]', r'no \[\[device\]\] "saw"'),
        ('["fan"]', "[]", "is in no"),
        ('"18:00"', '"09:00"', "2 zones start at 09:00"),
        ("[[0, 0, 0.8]]", "[[0, 0, 1], [0, 0, 1]]", "needs 1 or 54 rows"),
        ("format = 1", "format = 2", "upgrade"),
        pytest.param(DRYER.read_text(), "", "Describe the load", id="empty"),
    ],
)
def test_a_fault_in_a_process_file_gets_a_message(tmp_path, old, new, words):
    (tmp_path / "dryer.toml").write_text(DRYER.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        read_process(tmp_path / "dryer.toml")


def test_a_released_process_file_still_reads():
    process = read_process(ROOT / "tests/data/process-format-1/fitted.toml")
    assert process.kw(np.array([0, 720]), np.ones(2)) == pytest.approx([2.02, 1.166], abs=0.01)


def test_a_written_process_reads_back(tmp_path):
    data = history(7)
    fitted = identify(read_process(DRYER), data)
    fitted = replace(fitted, zones=(replace(fitted.zones[0], name='a "b" \\ 🌞'), *fitted.zones[1:]))
    (tmp_path / "out.toml").write_text(process_text(fitted), encoding="utf-8")
    again = read_process(tmp_path / "out.toml")
    assert again.zones[0].name == fitted.zones[0].name
    assert again.parts_kw(data.minutes) == pytest.approx(fitted.parts_kw(data.minutes), abs=1e-5)


@pytest.mark.parametrize("every", [1, 6])
def test_the_command_fits_a_meter_s_history_and_passes_over_outages(tmp_path, capsys, every):
    data = history(8, noise=0.003)
    data.voltage_pu[100:120] = data.kw[100:120] = 0
    rows = [
        f"{iso_time(START + 600 * row, 'UTC')},{data.kw[row]},{data.voltage_pu[row] * 400 / 3**0.5}"
        for row in range(0, len(data.kw), every)
    ]
    (tmp_path / "meter.csv").write_text("\n".join(["time,power_kw,voltage_v", *rows]))
    site = write_site(tmp_path, *two_buses(1), load=load(process=str(DRYER)))
    words = ["identify", str(site), "--series", str(tmp_path / "meter.csv")]
    assert main([*words, "--json", "--out", str(tmp_path / "fitted.toml")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["zones"][3]["shares"]["heater"] == pytest.approx(0.8, abs=0.05)
    assert found["error_pct"]["multi_zone"] < found["error_pct"]["constant_power"]
    assert read_process(tmp_path / "fitted.toml").step_min == 10 * every
    assert main([*words, "--json", "--model", "constant-power"]) == 0
    assert [zone["zip"] for zone in json.loads(capsys.readouterr().out)["zones"]] == [[0, 0, 1]]
    assert main(words) == 0 and "heater 0." in (printed := capsys.readouterr()).out
    assert "usable rows" not in printed.err
    last_day = iso_time(START + 600 * len(data.kw) - 86400, "UTC")
    assert main([*words, "--start", last_day, "--model", "constant-power"]) == 0
    assert "under 2 days of usable rows" in capsys.readouterr().err
    for flags, complaint in (
        (["--out", str(tmp_path / "fitted.toml")], "already exists"),
        (["--nominal-v", "120"], "far from nominal"),
        (["--load", "mill"], "no such"),
        (["--start", "2026-03-08T20:00"], "Give a longer history"),
    ):
        assert main([*words, *flags]) == 2 and complaint in capsys.readouterr().err


def test_an_export_gives_the_load_s_own_power_and_not_all_that_its_meter_read(tmp_path, capsys):
    rows = [f"{iso_time(START + 3600 * row, 'UTC')},-10,{228 + row % 5},4" for row in range(48)]
    header = "time,meter.power_kw,meter.voltage_v,asset:village.kw"
    (tmp_path / "export.csv").write_text("\n".join([header, *rows]))
    meter = {"name": "meter", "profile": "eastron-sdm630", "port": "/dev/absent"}
    loads = [
        load(device="meter", invert=True, scale=2),
        load(name="mill", device="meter", invert=True, scale=3),
    ]
    site = write_site(tmp_path, *two_buses(1), load=loads, device=meter)
    words = ["identify", str(site), "--series", str(tmp_path / "export.csv"), "--load", "village"]
    assert main([*words, "--json", "--model", "constant-power"]) == 0
    assert json.loads(capsys.readouterr().out)["zones"][0]["kw"] == pytest.approx(4)
