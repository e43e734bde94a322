"""The clear sky, and the forecaster from its first day on."""

import numpy as np
import pytest

from gateway.forecast.forecast import Timeline
from gateway.forecast.forecaster import Forecaster
from gateway.forecast.sun import clear_sky_kw_per_kwp
from gateway.series.sun import array_plane
from support.sites import START, at, load, make_site, pv, sun

HOUR, DAY = 3600, 86400
PLACES = [(-19.2, -63.3), (0.3, 32.6), (27.7, 85.3), (63.4, 10.1), (-13.8, -172.0)]
YEAR_S = np.arange(at("2026-01-01T00:00Z"), at("2027-01-01T00:00Z"), 7 * HOUR + 420)
MILL_KW = np.array([2.0] * 9 + [12.0] * 4 + [2.0] * 11)  # unlike the default profile


def forecaster(**place):
    return Forecaster(make_site(site=place, pv=pv(), wind={"name": "turbine", "rated_kw": 10}, load=load()))


def taught(start_s=START, place=None, **hourly_kw):
    model = forecaster(**place or {})
    for hour, values in enumerate(zip(*hourly_kw.values(), strict=True)):
        model.observations.observe(start_s + hour * HOUR, HOUR, dict(zip(hourly_kw, values, strict=True)))
    return model


def ahead(model, start_s, step_s=HOUR, limited=(), **now_kw):
    now_kw = {"array": 0, "turbine": 2, "village": 2} | now_kw
    return model.forecast(Timeline(start_s, step_s, DAY // step_s), now_kw, limited).scenarios_kw


@pytest.mark.filterwarnings("ignore:DatetimeIndex.dayofyear")
@pytest.mark.parametrize(("latitude", "longitude"), PLACES)
def test_a_clear_sky_follows_pvlibs_on_a_tilted_array(latitude, longitude):
    pvlib, pandas = pytest.importorskip("pvlib"), pytest.importorskip("pandas")
    times, place = (
        pandas.to_datetime(YEAR_S, unit="s", utc=True),
        pvlib.location.Location(latitude, longitude),
    )
    sky, position = place.get_clearsky(times, linke_turbidity=3), place.get_solarposition(times)
    plane = min(abs(latitude), 40), 180 if latitude > 0 else 0
    light = pvlib.irradiance.get_total_irradiance(
        *plane, position["apparent_zenith"], position["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )
    theirs = 0.82 * light["poa_global"].to_numpy() / 1000
    assert clear_sky_kw_per_kwp(YEAR_S, latitude, longitude, array_plane(latitude)) == pytest.approx(
        theirs, abs=0.1
    )


@pytest.mark.parametrize(("longitude", "noon_utc"), [(0, 12), (-60, 16), (90, 6)])
def test_on_day_one_the_sun_comes_from_geometry(longitude, noon_utc):
    midnight_s = START + (noon_utc - 12) * HOUR
    kw = ahead(forecaster(longitude=longitude), midnight_s)["array"].mean(axis=0)
    assert kw.argmax() in (11, 12)
    assert kw[np.r_[:6, 19:24]] == pytest.approx(0, abs=1e-9)
    assert 3 < kw.sum() / 30 < 6  # kWh per kWp: a fair day, not a perfect one


def test_on_day_one_the_load_is_the_meter_times_an_evening_peak():
    small, large = (
        ahead(forecaster(timezone="Asia/Dhaka"), at("2026-03-02T00:00+06:00"), village=kw)["village"]
        for kw in (2, 200)
    )
    assert large == pytest.approx(100 * small)
    assert small[:, 0] == pytest.approx(2)
    assert small.mean(axis=0).argmax() in (19, 20)


def test_polar_night_and_dead_meters_forecast_nothing():
    kw = ahead(forecaster(latitude=85), at("2026-12-21T00:00Z"), village=0)
    assert not kw["array"].any()
    assert not kw["village"].any()


def test_scenarios_run_from_hardest_to_easiest_and_fan_out():
    kw = ahead(forecaster(), START, turbine=9)
    for ordered in (kw["array"], kw["turbine"], kw["village"][::-1]):
        assert (np.diff(ordered, axis=0) >= 0).all()
        assert ordered[-1, 12] > 1.2 * ordered[0, 12] >= 0
    assert kw["turbine"].max() <= 10
    kw = ahead(taught(village=np.repeat([4, 6] * 4, 24)), START + 8 * DAY)
    width = np.ptp(kw["village"], axis=0) / kw["village"].mean(axis=0)
    assert 0 == width[0] < width[1] < width[6:].min()


def test_the_spread_is_as_wide_as_the_days_have_varied():
    def noon_width_kw(clearness):
        return np.ptp(ahead(taught(array=30 * sun(28, clearness)), START + 28 * DAY)["array"][:, 12])

    assert noon_width_kw([0.2, 1.0] * 14) > 3 * noon_width_kw(0.6)


def test_the_forecast_learns_the_sites_own_day():
    errors_kw = []
    for days in (0, 1, 7):
        kw = ahead(taught(village=np.tile(MILL_KW, days)), START + days * DAY)["village"].mean(axis=0)
        errors_kw.append(np.abs(kw - MILL_KW).mean())
    assert errors_kw[0] > 2 * errors_kw[1] > 4 * errors_kw[2]
    assert errors_kw[2] < 0.1 * MILL_KW.mean()


def test_the_forecast_learns_a_hill_that_shades_the_morning():
    shaded_kw = 30 * sun(1) * (np.arange(24) >= 10)
    kw = ahead(taught(array=np.tile(shaded_kw, 14)), START + 14 * DAY)["array"].mean(axis=0)
    assert kw == pytest.approx(shaded_kw, abs=1.5)


def test_recent_days_count_most_and_old_ones_are_forgotten():
    def mean_kw(*days_kw):
        model = taught(village=np.repeat(days_kw, 24))
        return ahead(model, START + len(days_kw) * DAY, village=days_kw[-1])["village"].mean()

    assert mean_kw(*[4] * 14, *[8] * 14) > 7.5
    assert mean_kw(1000, *[8] * 38) == pytest.approx(mean_kw(8, *[8] * 38))


def test_a_dull_reading_dims_the_next_hours_unless_it_was_curtailed():
    def array_kw(now_kw, limited=()):
        model = taught(array=30 * sun(8)[: 7 * 24 + 10])
        return ahead(model, START + 7 * DAY + 10 * HOUR, limited=limited, array=now_kw)["array"].mean(axis=0)

    clear, dull, curtailed = array_kw(22), array_kw(4), array_kw(4, {"array"})
    assert dull[1] / clear[1] < 0.7 < 0.9 < dull[23] / clear[23]
    assert curtailed[1] == pytest.approx(clear[1], rel=0.05)


def test_load_keeps_to_the_local_clock_when_it_changes():
    place = {"timezone": "Europe/Paris"}
    model = taught(at("2026-03-22T00:00+01:00"), place, village=np.tile(MILL_KW, 7))
    kw = ahead(model, at("2026-03-30T00:00+02:00"))["village"].mean(axis=0)
    assert np.flatnonzero(kw > 7).tolist() == [9, 10, 11, 12]


def test_the_days_energy_does_not_depend_on_the_step():
    hourly, fine = (ahead(forecaster(), START, step_s)["array"].mean() for step_s in (HOUR, 600))
    assert fine == pytest.approx(hourly, rel=0.01)
