"""The wind's forecast, on made-up weather whose chances are known."""

from statistics import NormalDist

import numpy as np
import pytest

from gateway import load_series
from gateway.forecast.forecast import Timeline
from gateway.forecast.learnt import Learnt
from gateway.forecast.spread import QUANTILES
from support.forecasts import DAY, HOUR, having_seen
from support.sites import START, load, make_site

RATED_KW, DAYS = 100, 35
TURBINE = {"name": "turbine", "wind": {"name": "turbine", "rated_kw": RATED_KW}}


def power_kw(score):
    """Nothing for a third of the time."""
    return RATED_KW * np.clip((np.asarray(score) + 0.45) / 2.5, 0, 1) ** 2


def weather(hours, kept, seed):
    """Normal scores, of which each hour keeps this share."""
    scores = np.random.default_rng(seed).normal(size=hours)
    for hour in range(1, hours):
        scores[hour] = kept * scores[hour - 1] + np.sqrt(1 - kept**2) * scores[hour]
    return scores


def with_learnt(kw, now_kw=None, later_days=0):
    """The forecast, and that of its learnt model alone."""
    now_s = START + len(kw) * HOUR + later_days * DAY
    reading = None if now_kw is None else (now_kw, False)
    forecaster = having_seen(kw, **TURBINE)
    return forecaster.quantiles("turbine", Timeline(now_s, HOUR, 48), now_s, reading, [Learnt("wind")])


def ahead(*args, **keys):
    return with_learnt(*args, **keys)[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kept", [0.85, 0.97])
@pytest.mark.parametrize("score", [0.3, 1.4])
def test_the_next_hours_have_the_chances_that_the_weather_gives_them(seed, kept, score):
    found = with_learnt(power_kw(weather(24 * DAYS, kept, seed)), float(power_kw(score)))
    left = kept ** np.arange(1, 5)
    spread = np.outer([NormalDist().inv_cdf(share) for share in QUANTILES], np.sqrt(1 - left**2))
    own_kw, learnt_kw = (np.abs(f.parts_kw[:, 1:5] - power_kw(left * score + spread)).mean() for f in found)
    assert own_kw < min(0.1 * RATED_KW, learnt_kw)


def test_a_calm_is_surer_than_a_gale_and_both_fade():
    history_kw = power_kw(weather(24 * DAYS, 0.95, 0))
    calm, gale = ahead(history_kw, 0.0), ahead(history_kw, 70.0)
    assert calm.parts_kw[-1, 1] < 2
    assert gale.mean_kw[1] > 60
    assert gale.parts_kw[-1, 1] - gale.parts_kw[0, 1] > 15
    assert abs(gale.mean_kw[-1] - calm.mean_kw[-1]) < 15


def test_a_sea_breeze_is_expected_through_a_calm_morning():
    breeze = 1.6 * np.cos(2 * np.pi * (np.arange(24 * DAYS + 7) - 15) / 24)
    found = ahead(power_kw(breeze + 0.3 * weather(len(breeze), 0.8, 0)), 0.0)
    at_three, at_night = 15 - 7, 27 - 7
    assert found.median_kw[at_three] == pytest.approx(power_kw(1.6), abs=12)
    assert found.parts_kw[0, at_three] > 25
    assert found.parts_kw[-1, at_night] < 5


def test_a_sea_breeze_with_sharp_edges_is_left_to_the_usual_day():
    hours = np.arange(24 * DAYS + 7) % 24
    history_kw = ((hours > 10) & (hours < 20)) * (50 + 5 * weather(len(hours), 0.5, 0))
    own, learnt = with_learnt(history_kw, 0.0)
    assert own.parts_kw[:, 3:] == pytest.approx(learnt.parts_kw[:, 3:], abs=3)


@pytest.mark.parametrize(("peak_kw", "notes"), [(105, 0), (240, 1)])
def test_wind_far_over_its_rating_is_reported(tmp_path, peak_kw, notes):
    path = tmp_path / "wind.csv"
    rows = (f"2026-03-01T0{hour}:00Z,5,{kw}" for hour, kw in enumerate([20, peak_kw, 30]))
    path.write_text("\n".join(["time,load_kw,wind_kw", *rows]))
    turbines = [{"name": name, "rated_kw": 50} for name in ("east", "west")]
    repairs = load_series(make_site(load=load(), wind=turbines), path).repairs
    assert len(repairs) == notes
    assert all("1 step of wind_kw, up to 240, to the rated 100 kW" in note for note in repairs)


def test_a_gale_before_a_gap_says_nothing_of_the_hours_after_it():
    history_kw = power_kw(weather(24 * 20, 0.9, 0))
    history_kw[-6:] = 90
    assert ahead(history_kw).median_kw[0] > 60
    assert ahead(history_kw, later_days=5).median_kw[0] < 25


def test_a_new_site_starts_from_its_reading_and_allows_for_any_wind():
    calm, gale = ahead([], 0.0), ahead([], 80.0)
    assert calm.median_kw[1] < 5 < 60 < gale.median_kw[1]
    assert calm.parts_kw[-1, -1] > 10
    assert gale.parts_kw[0, -1] < 20


def test_a_turbine_that_has_stood_for_weeks_is_not_counted_on():
    assert ahead(np.zeros(24 * DAYS), 0.0).mean_kw.max() < 2
