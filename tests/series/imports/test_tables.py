"""`mgw import` of any table: mapping, cleaning, merging, power and the seed."""

import shutil
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gateway import InputError, load_site
from gateway.common import textfile
from gateway.series.seed import seed_path, seeded_kw
from support.exports import NEW_YORK, Importer, clock, emporia, lines, nasa, table
from support.sites import DATA

HOURS = clock("2024-06-01", 96)
SHAPE = 10 + 5 * np.sin(np.arange(96) * np.pi / 12).round(3)
LOCAL = "%Y-%m-%d %H:%M"
SITE = """format = 1
[site]
name = "test"
latitude = 40.7
longitude = -74.0
timezone = "America/New_York"
[[pv]]
name = "roof"
peak_kw = 10
[[wind]]
name = "mast"
rated_kw = 5
power_curve = [[0, 0], [10, 5], [20, 5]]
[[load]]
name = "homes"
scale = 2
unserved_cost_per_kwh = 1
"""


@pytest.fixture
def mgw(tmp_path):
    return Importer(tmp_path)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return load_site(tmp_path / "site.toml")


def with_values(values, changes):
    return [changes.get(row, value) for row, value in enumerate(values)]


@pytest.mark.parametrize(
    ("header", "mapping", "value", "column", "expected"),
    [
        ("Load (W)", None, 1500, "load_kw", 1.5),
        ("load_kw\n,W", None, 1500, "load_kw", 1.5),
        ("Wind speed [km/h]", None, 36, "wind_m_s", 10),
        ("Power (MW)", "load_kw=power", 0.002, "load_kw", 2),
        ("P: total", "pump_kw=-P: total:W", -700, "pump_kw", 0.7),
        ("Use\n,Wh", "load_kw=Use:interval", 250, "load_kw", 1),
        ("Air (°F)", "temp_c=Air (°F)", 50, "temp_c", 10),
        ("Air", "temp_c=Air:K", 283.15, "temp_c", 10),
        ("Sun", "ghi_w_m2=Sun:MJ/m²:interval", 0.45, "ghi_w_m2", 500),
    ],
)
def test_units(mgw, header, mapping, value, column, expected):
    text = table(f"time,{header}", clock("2024-06-01", 8, 15), value)
    assert_allclose(mgw(text, *(["--column", mapping] if mapping else [])).columns[column], [expected] * 8)


@pytest.mark.parametrize(
    ("header", "flags", "words"),
    [
        ("Power", [], '"Power". Say what to take'),
        ("Power", ["--column", "load_kw=Power"], "unit of"),
        ("Power (kVA)", ["--column", "load_kw=Power (kVA)"], "unit of"),
        ("Sun (W/m2)", ["--column", "load_kw=Sun"], "cannot become load_kw"),
        ("load_kw", ["--column", "temp_c=Air:C"], 'no file has "Air"'),
        ("load_kw", ["--column", "=cmd=load_kw"], "no column of a series"),
        ("load_kw", ["--column", "load_kw=load_kw:counter"], "not energy"),
        ("Meter (kWh)", ["--column", "load_kw=Meter"], ":counter or :interval"),
        ("pv_kw_per_kwp", [], "above its limit"),
        ("pv_kw", ["--peak-kw", 1], "far above"),
        ("load_kw", ["--column", "load_kw=-load_kw"], "sign is reversed"),
        ("load_kw", ["--start", "2030-01-01"], "leave nothing"),
        ("load_kw", ["--timezone", "Mars/Olympus"], "not a time zone"),
        ("load_kw", ["--seed"], "needs --site"),
    ],
)
def test_what_cannot_be_known_is_refused(mgw, header, flags, words):
    mgw.out.write_text("earlier")
    assert words in mgw.refusal(table(f"time,{header}", HOURS[:4], [5, 6, 7, 8]), *flags)


def test_neither_the_zone_nor_the_order_of_dates_is_guessed(mgw):
    text = table("time,load_kw", HOURS, 1, form="%d/%m/%Y %H:%M")
    assert "--date-order" in mgw.refusal(text, "--timezone", "UTC")
    assert "--timezone" in mgw.refusal(text, "--date-order", "dmy")
    result = mgw(text, "--date-order", "dmy", "--timezone", "UTC+5:30")
    assert result.account["start"] == "2024-06-01T00:00+05:30"


def test_an_input_is_never_replaced(mgw):
    text = table("time,load_kw", HOURS, 1)
    mgw.out.write_text(text)
    (mgw.folder / "link.csv").symlink_to(mgw.out)
    assert "is an input" in mgw.refusal(mgw.folder / "link.csv")
    assert "is an input" in mgw.refusal(text, "--nearby", mgw.out)


@pytest.mark.parametrize("day", ["2025-03-09", "2025-11-02"])
@pytest.mark.parametrize("by_old_clock", [False, True])
def test_times_that_end_their_interval_across_clock_changes(mgw, day, by_old_clock):
    edges = clock(day, 25, 15, NEW_YORK)
    ends = edges[1:]
    if by_old_clock:
        ends = [start + (edges[1] - edges[0]) for start in edges[:-1]]
    text = table("Interval end,Use (kWh)", ends, SHAPE[:24] / 4, form=LOCAL)
    result = mgw(text, "--column", "load_kw=Use", "--timezone", "America/New_York")
    assert result.times[0] == edges[0]
    assert_allclose(result.columns["load_kw"], SHAPE[:24])


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_energy_at_mixed_steps_is_the_same_power(mgw, stamps):
    edges = clock("2024-06-01", 6) + clock("2024-06-01T06:00", 9, 15)
    text = table("time,Load (kWh)", edges[:-1] if stamps == "start" else edges[1:], [2] * 6 + [0.5] * 8)
    result = mgw(text, "--stamps", stamps, "--column", "load_kw=Load:interval")
    assert result.times[0] == edges[0]
    assert_allclose(result.columns["load_kw"], [2] * 32)


@pytest.mark.parametrize("seed", range(8))
def test_a_counter_keeps_its_energy_through_any_order_glitches_and_resets(mgw, seed):
    random = np.random.default_rng(seed)
    kw = random.gamma(2, 1, 300).round(3)
    count = 5000 + np.concatenate(([0], kw.cumsum()))
    count[200:] -= count[199]
    glitches = random.choice(np.arange(10, 190, 10), 4, replace=False)
    count[glitches] = [0, 1e6, 4000, 7000]
    order = random.permutation(301)
    times = np.array(clock("2024-01-01", 301))
    load = mgw(
        table("time,Meter", times[order], count[order].round(3)), "--column", "load_kw=Meter:kWh"
    ).columns["load_kw"]
    assert load.sum() == pytest.approx(kw.sum(), abs=0.01)
    assert_allclose(
        np.delete(load, [*glitches, *(glitches - 1)]), np.delete(kw, [*glitches, *(glitches - 1)]), atol=1e-3
    )


def test_spikes_and_codes_go_and_true_peaks_stay(mgw):
    faults = {5: 300, 20: 65535, 21: 65535, 40: -500, 50: -1, 60: "ERR"}
    text = table(
        "time,load_kw,temp_c", HOURS, with_values(SHAPE, faults | {70: 35}), with_values(SHAPE, {9: 85})
    )
    assert "line 62" in mgw.refusal(text)
    result = mgw(text, "--missing", "err", "--missing", "-1")
    assert_allclose(result.columns["load_kw"], with_values(SHAPE, {70: 35}), atol=0.4)
    assert_allclose(result.columns["temp_c"], SHAPE, atol=0.2)
    assert "Removed 1 spike from load_kw (300 at 2024-06-01T05:00+00:00)" in result.notes
    assert mgw(text, "--missing", "err", "--keep-spikes").columns["load_kw"][5] == 300
    kettle = with_values([0.2] * 600, {100: 3.0})
    assert_allclose(
        mgw(table("time,load_kw", clock("2024-06-01", 600, 1), kettle)).columns["load_kw"], kettle
    )


def test_long_gaps_come_from_a_nearby_station_but_load_does_not(mgw):
    holed = with_values(SHAPE, dict.fromkeys(range(30, 54), ""))
    own = table("time,load_kw,temp_c,wind_m_s", HOURS, holed, holed, holed)
    assert np.isnan(mgw(own).columns["temp_c"][30:54]).all()
    near = table(
        "time,load_kw,temp_c,wind_m_s",
        clock("2024-05-31", 192),
        1,
        *(np.tile(v, 2) for v in (SHAPE - 3, SHAPE * 0.8)),
    )
    result = mgw(own, "--nearby", near)
    assert_allclose(result.columns["temp_c"], SHAPE, atol=1e-3)
    assert_allclose(result.columns["wind_m_s"], SHAPE, atol=1e-3)
    assert np.isnan(result.columns["load_kw"][30:54]).all()


def test_files_of_different_steps_and_zones_merge_and_keep_their_energy(mgw):
    quarters = np.random.default_rng(2).uniform(1, 9, 96).round(2)
    load = table("time,load_kw", clock("2024-06-01T05:45", 96, 15, ZoneInfo("Asia/Kathmandu")), quarters)
    air = table("time,temp_c", HOURS[:24], SHAPE[:24])
    assert_allclose(mgw(air, load).columns["temp_c"], SHAPE[:24].repeat(4))
    assert_allclose(mgw(air, load, "--step-min", 60).columns["load_kw"], quarters.reshape(24, 4).mean(axis=1))


def test_blocks_read_like_a_whole_file(mgw, monkeypatch):
    times = clock("2024-06-01", 400)
    values = ["1,234"] * 399 + ["0,5"]  # only the last rows show the decimal mark and the order of dates
    rows = [f"{time:%d/%m/%Y %H:%M};{value}" for time, value in zip(times, values, strict=True)]
    monkeypatch.setattr(textfile, "_BLOCK_BYTES", 700)
    result = mgw(lines("time;load_kw", rows[:200], "# moved", rows[200:], "Total;9"), "--timezone", "UTC")
    assert result.times == times
    assert_allclose(result.columns["load_kw"], [1.234] * 399 + [0.5])
    rows[300] += "x"
    assert "line 302" in mgw.refusal(lines("time;load_kw", rows), "--timezone", "UTC")


def test_workbooks(mgw):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Site report"])
    page = book.create_sheet("Log")
    for row in [
        ["Logger 7"],
        [],
        ["Day", "Clock", "P"],
        *([time.date(), time.time(), 1.234] for time in HOURS),
    ]:
        page.append(row)
    book.save(path := mgw.folder / "log.xlsx")
    flags = (
        "--column",
        "load_kw=P:kW",
        "--timezone",
        "UTC",
        "--time-column",
        "day",
        "--time-column",
        "clock",
    )
    result = mgw(path, *flags)
    assert (result.times, set(result.columns["load_kw"])) == (HOURS, {1.234})
    assert '"Sheet", "Log"' in mgw.refusal(path, *flags, "--sheet", "Data")
    path.write_bytes(path.read_bytes()[:2000])
    assert "workbook" in mgw.refusal(path, *flags)


def test_wind_goes_through_the_curve_at_the_hubs_height(mgw, site):
    text = table("time,wind_m_s", HOURS[:4], [0, 4, 12, 30])
    assert_allclose(mgw(text, "--site", site.source).columns["wind_kw"], [0, 2, 5, 0])
    high = mgw(text, "--site", site.source, "--hub-height-m", 30)
    assert high.columns["wind_kw"][1] == pytest.approx(2 * 3 ** (1 / 7), abs=1e-4)
    assert mgw(text, "--wind-rated-kw", 7).columns["wind_kw"][2] == 7


def test_an_east_array_is_early_by_flag_or_by_site_file(mgw, site):
    days = nasa(clock("2024-03-20", 2, 1440), 6, "kW-hr/m^2/day", "LST", ("YEAR,MO,DY", "%Y,%m,%d"))
    east = mgw(days, "--tilt-deg", 45, "--azimuth-deg", 90).columns["pv_kw_per_kwp"]
    assert east[8] > 3 * east[16]
    site.source.write_text(SITE.replace("peak_kw = 10", "peak_kw = 10\ntilt_deg = 45\nazimuth_deg = 90"))
    result = mgw(days, "--site", site.source)
    assert_allclose(result.columns["pv_kw_per_kwp"], east)
    assert "km from the site" in result.notes


def test_a_seed_keeps_weekday_and_clock_time_and_leaves_the_history_alone(mgw, site):
    shutil.copytree(DATA / "store-format-1", site.store_folder)
    before = {path: path.read_bytes() for path in site.store_folder.rglob("*") if path.is_file()}
    times = clock("2019-01-01", 24 * 60, zone=NEW_YORK)
    load = emporia(times, [time.weekday() + time.hour / 100 for time in times])
    for _ in range(2):
        assert mgw(load, "--site", site.source, "--seed").account["seed"]["columns"] == ["load_kw"]
    mgw(table("time,pv_kw_per_kwp", times, 0.3), "--site", site.source, "--seed")
    assert {path: path.read_bytes() for path in before} == before
    for day, has_sun in (("2026-01-20", True), ("2026-07-20", False)):
        now = clock(day, 96 * 14, 15, NEW_YORK)
        kw = seeded_kw(site, int(now[0].timestamp()), int(now[-1].timestamp()) + 900)
        assert_allclose(kw["homes"], [2 * (time.weekday() + time.hour / 100) for time in now])
        assert_allclose(kw["roof"], 3 if has_sun else np.nan)


def test_daily_load_does_not_seed(mgw, site):
    days = emporia(clock("2025-03-20", 5, 1440), 24)
    assert "by the hour" in mgw.refusal(days, "--site", site.source, "--seed")
    assert seeded_kw(site, 0, 900) == {}


def test_the_first_seed_format_opens_and_a_damaged_one_is_named(site):
    site.store_folder.mkdir()
    shutil.copy(DATA / "seed-format-1.json", seed_path(site))
    kw = seeded_kw(site, 1717200000, 1717202700)
    assert_allclose([kw["homes"], kw["roof"]], [[3, np.nan, 5], [np.nan, 2.5, np.nan]])
    seed_path(site).write_text('{"format": 2}')
    with pytest.raises(InputError, match="import again"):
        seeded_kw(site, 0, 900)
