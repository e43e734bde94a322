"""The sun's position and PV from weather, against pvlib; and a series that has only irradiance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gateway import load_series, load_site
from gateway.series.power import site_power
from gateway.series.reader import read_series
from gateway.series.solar import Sky, diffuse_share, on_plane, pv_from_weather
from gateway.series.sun import Plane, extraterrestrial_w_m2, sun_position
from support.exports import clock, table

PLACES = [(36.1, -79.95), (-19.2, -63.3), (63.4, 10.1), (0.0, 179.0)]
PLANES = [Plane(0, 180), Plane(30, 180), Plane(20, 0), Plane(45, 90), Plane(90, 250)]


@pytest.fixture(scope="module")
def pvlib():
    return pytest.importorskip("pvlib")


def index_of(times_s):
    return pytest.importorskip("pandas").to_datetime(times_s, unit="s", utc=True)


@pytest.mark.parametrize("place", PLACES)
def test_position_decomposition_and_transposition_agree_with_pvlib(pvlib, place):
    random = np.random.default_rng(1)
    times_s = random.integers(946_684_800, 2_500_000_000, 1500)
    times = index_of(times_s)
    theirs, sun = pvlib.solarposition.spa_python(times, *place), sun_position(times_s, *place)
    zenith, azimuth, space = (
        theirs.zenith.to_numpy(),
        theirs.azimuth.to_numpy(),
        extraterrestrial_w_m2(times_s),
    )
    assert_allclose(space, pvlib.irradiance.get_extra_radiation(times, method="nrel"), rtol=1e-3)
    ghi = np.maximum(sun.up, 0) * space * random.uniform(0.05, 0.85, len(times))
    parts, day = pvlib.irradiance.erbs(ghi, zenith, times), sun.up > 0.07
    dhi = ghi * diffuse_share(ghi / (space * np.maximum(sun.up, 0.07)))
    assert_allclose(dhi[day], parts["dhi"][day], atol=3)
    for plane in PLANES:
        angle = np.degrees(np.arccos(sun.facing(plane)))
        assert_allclose(angle, pvlib.irradiance.aoi(*plane, zenith, azimuth), atol=0.02)
        given = {name: parts[name].to_numpy() for name in ("dni", "dhi")}
        total = pvlib.irradiance.get_total_irradiance(
            *plane, zenith, azimuth, ghi=ghi, **given, dni_extra=space, albedo=0.2, model="haydavies"
        )
        light = on_plane(sun, plane, ghi, given["dhi"], space)
        assert_allclose(sum(light)[day], total["poa_global"][day], atol=2)


@pytest.mark.parametrize("plane", PLANES)
def test_a_years_power_agrees_with_pvlibs_other_models(pvlib, plane):
    """Its Perez sky, Sandia cell temperature and physical glass, on the typical year that it ships."""
    path = f"{pvlib.__path__[0]}/data/723170TYA.CSV"
    data, about = pvlib.iotools.read_tmy3(path, coerce_year=2021)
    place, start_s = (about["latitude"], about["longitude"]), int(data.index[0].timestamp()) - 3600
    data.index = index_of(start_s + 1800 + 3600 * np.arange(len(data)))
    sun = pvlib.solarposition.ephemeris(data.index, *place)
    angles = (*plane, sun.apparent_zenith, sun.azimuth)
    space = pvlib.irradiance.get_extra_radiation(data.index)
    light = pvlib.irradiance.get_total_irradiance(
        *angles, data.dni, data.ghi, data.dhi, space, albedo=0.2, model="perez"
    ).fillna(0)
    passed = light.poa_direct * pvlib.iam.physical(pvlib.irradiance.aoi(*angles)) + 0.97 * light.poa_diffuse
    cell_c = pvlib.temperature.sapm_cell(light.poa_global, data.temp_air, data.wind_speed, -3.56, -0.075, 3)
    theirs = 0.86 * pvlib.pvsystem.pvwatts_dc(passed, cell_c, 1, -0.004).to_numpy()
    names = {"ghi_w_m2": "ghi", "dhi_w_m2": "dhi", "temp_c": "temp_air", "wind_m_s": "wind_speed"}
    weather = {name: data[column].to_numpy(float) for name, column in names.items()}
    ours = pv_from_weather(Sky(start_s, 3600, *place), plane, weather)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.06 if plane.tilt_deg == 90 else 0.04)
    assert np.abs(ours - theirs).mean() < 0.01


def test_a_series_with_only_irradiance_gives_each_array_its_own_power(tmp_path):
    arrays = "".join(
        f'[[pv]]\nname = "{name}"\npeak_kw = 10\ntilt_deg = 40\nazimuth_deg = {azimuth}\n'
        for name, azimuth in (("east", 90), ("west", 270))
    )
    place = 'format = 1\n[site]\nname = "a"\nlatitude = 0\nlongitude = 0\ntimezone = "UTC"\n'
    (tmp_path / "site.toml").write_text(place + arrays)
    site, path = load_site(tmp_path / "site.toml"), tmp_path / "series.csv"
    ghi = np.maximum(0, -900 * np.cos((np.arange(24) + 0.5) * np.pi / 12)).round()
    totals = []
    for temp_c in (0, 40):
        path.write_text(table("time,ghi_w_m2,temp_c", clock("2024-03-20", 24), ghi, temp_c))
        kw = site_power(site, load_series(site, path)).kw
        assert kw["east"][8] > 2 * kw["west"][8] and kw["west"][15] > 2 * kw["east"][15]
        totals.append(kw["east"].sum())
    assert 0.8 < totals[1] / totals[0] < 0.87


def test_optional_columns_never_refuse_a_file(tmp_path):
    path = tmp_path / "series.csv"
    path.write_text(table("time,load_kw,temp_c,wind_m_s", clock("2024-03-20", 4), 1, [5, "x", 6, 900], ""))
    series = read_series(path, "UTC", ["load_kw"], optional=("temp_c", "wind_m_s", "ghi_w_m2"))
    assert list(series.columns) == ["load_kw", "temp_c"]
    assert_allclose(series.columns["temp_c"], [5, 5, 6, 6])
    assert series.filled["temp_c"].tolist() == [False, True, False, True]
