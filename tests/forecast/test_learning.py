"""What retraining learns, what it must not, and what the planner does with the band."""

import numpy as np
import pytest
from msgspec.structs import replace

from gateway.common.errors import InputError
from gateway.forecast.features import features
from gateway.forecast.forecast import Forecast, Timeline
from gateway.forecast.history import SLOTS
from gateway.forecast.learnt import Learnt
from gateway.forecast.observations import weather_key
from gateway.secondary.control.planning import first_plan
from gateway.site.learning import MODELS
from support.forecasts import (
    DAY,
    EVENINGS_KW,
    HOUR,
    error_kw,
    from_midnight,
    having_seen,
    village_kw,
    with_market,
)
from support.sites import START, bank, genset, load, make_site, pv, sun


def test_a_market_day_is_learnt_and_forecast_a_week_ahead():
    kw = with_market(village_kw(63))
    forecaster = having_seen(kw[:56])
    before_kw = error_kw(forecaster, kw, 56, days=7)
    forecaster.retrain(START + 56 * DAY)
    assert error_kw(forecaster, kw, 56, days=7) < 0.5 * before_kw
    mornings_kw = from_midnight(forecaster, 56, 7).median_kw.reshape(7, 24)[:, 10]
    assert mornings_kw == pytest.approx([5, 5, 5, 20, 5, 5, 5], abs=1.5)


def test_every_candidate_that_learns_improves_on_the_usual_day():
    kw = with_market(village_kw(77))
    forecaster = having_seen(kw[:70], forecast={"models": list(MODELS)})
    selection = forecaster.retrain(START + 70 * DAY)["village"]
    errors_kw = {}
    for name in MODELS:
        forecaster.adopt({"village": selection.candidate(name)})
        errors_kw[name] = error_kw(forecaster, kw, 70, days=7)
    worse = {name for name in MODELS if errors_kw[name] > 0.98 * errors_kw["usual-day"]}
    assert worse == {"usual-day", "last-day"}


def test_a_thermometer_foretells_the_heating():
    random = np.random.default_rng(1)
    evening_c = random.normal(0, 5, 131)  # each evening's cold lasts through the next day
    temp_c = 10 + np.repeat(evening_c, 24)[6:][: 130 * 24]
    kw = village_kw(130) - 0.1 * evening_c[:130, None]

    def mean_error_kw(has_thermometer):
        forecaster, errors_kw = having_seen(kw[:110]), []
        if has_thermometer:
            forecaster.observations.observe_run(weather_key("temp_c"), START, HOUR, temp_c[: 110 * 24])
        forecaster.retrain(START + 110 * DAY)
        for day in range(110, 130):
            errors_kw.append(error_kw(forecaster, kw, day))
            forecaster.observations.observe_run("village", START + day * DAY, HOUR, kw[day])
            if has_thermometer:
                today_c = temp_c.reshape(-1, 24)[day]
                forecaster.observations.observe_run(weather_key("temp_c"), START + day * DAY, HOUR, today_c)
        return np.mean(errors_kw)

    assert mean_error_kw(True) < 0.9 * mean_error_kw(False)


def test_the_old_model_stays_unless_the_new_does_better_on_the_last_week():
    markets_kw = with_market(village_kw(56))
    # The markets end a fortnight before the contest, so the challenger has learnt what no longer holds.
    ended_kw = np.vstack((markets_kw[:42], village_kw(14, seed=1)))
    for kw, is_replaced in ((markets_kw, True), (ended_kw, False)):
        forecaster = having_seen(kw)
        old = forecaster.learnt["village"]
        forecaster.retrain(START + 56 * DAY)
        new = forecaster.learnt["village"]
        assert (new.members is not old.members) == is_replaced
        assert new.spread is not old.spread


def test_a_model_that_has_seen_the_test_or_is_ruled_out_may_not_defend():
    kw = np.vstack((with_market(village_kw(42)), village_kw(14, seed=1)))
    selection = having_seen(kw).retrain(START + 56 * DAY)["village"]
    from_the_future = replace(Learnt("load"), unseen_from_day=START // DAY + 400)
    assert selection.best_model(from_the_future).unseen_from_day == START // DAY + 49
    forecaster = having_seen(kw, forecast={"models": "Same weekday"})
    forecaster.retrain(START + 56 * DAY)
    assert forecaster.learnt["village"].shares == {"same-weekday": 1}


@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_the_band_holds_eight_in_ten_also_a_week_ahead(noise):
    kw = np.maximum(village_kw(84, noise), 0)
    forecaster, inside = having_seen(kw[:56]), []
    forecaster.retrain(START + 56 * DAY)
    for day in range(56, 84, 7):
        parts_kw, week_kw = from_midnight(forecaster, day, 7).parts_kw, kw[day : day + 7].ravel()
        inside.append((parts_kw[0] <= week_kw) & (week_kw <= parts_kw[-1]))
        forecaster.observations.observe_run("village", START + day * DAY, HOUR, week_kw)
    assert 0.75 <= np.mean(inside) <= 0.85


def test_features_know_nothing_from_their_origin_on():
    random, origin = np.random.default_rng(0), 30 * SLOTS + 41
    forecaster = having_seen(village_kw(40))
    forecaster.observations.observe_run(weather_key("temp_c"), START, HOUR, random.normal(size=960))
    targets = origin + np.arange(7 * SLOTS)
    found = []
    for tampered in (False, True):
        past = forecaster.observations.past("village", START // DAY + 39, 40)
        for table in (past.kw, past.weather["temp_c"]) if tampered else ():
            table.flat[origin:] *= 3
        found.append(features(past, np.full_like(targets, origin), targets))
    for name, values in vars(found[0]).items():
        assert np.array_equal(values, getattr(found[1], name)), name


def test_shed_evenings_do_not_lower_the_forecast():
    kw, shed = village_kw(42), np.zeros((42, 24), bool)
    shed[1::2, 18:23] = True
    evening_kw = {}
    for flagged in (True, False):
        forecaster = having_seen(np.where(shed, 2, kw), shed & flagged)
        forecaster.retrain(START + 42 * DAY)
        evening_kw[flagged] = from_midnight(forecaster, 42, 2).mean_kw[[20, 44]].mean()
    assert evening_kw[True] == pytest.approx(EVENINGS_KW[20], rel=0.05)
    assert evening_kw[False] < 0.8 * EVENINGS_KW[20]


def test_curtailed_afternoons_do_not_lower_the_forecast():
    kw = 30 * sun(42, np.random.default_rng(0).uniform(0.4, 1, 42)).reshape(42, 24)
    curtailed = (kw.cumsum(axis=1) > 70) & (kw > 3)  # the battery is full
    energy_kwh = []
    for seen_kw, flags in ((kw, False), (np.where(curtailed, 3, kw), curtailed)):
        forecaster = having_seen(seen_kw, flags, "array", pv=pv())
        forecaster.retrain(START + 42 * DAY)
        energy_kwh.append(from_midnight(forecaster, 42, 3, "array").mean_kw.sum())
    assert np.where(curtailed, 3, kw).sum() < 0.65 * kw.sum()
    assert energy_kwh[1] == pytest.approx(energy_kwh[0], rel=0.1)


@pytest.mark.parametrize("wild", [np.s_[29, 22], np.s_[20]], ids=["an hour ago", "a whole day"])
def test_a_wild_reading_is_not_learnt(wild):
    kw = village_kw(31)
    seen_kw = kw[:30].copy()
    seen_kw[wild] = 9999
    assert error_kw(having_seen(seen_kw), kw, 30) < 1.1 * error_kw(having_seen(kw[:30]), kw, 30)


@pytest.mark.parametrize(("factor", "days"), [(1.6, 2), (3, 2), (100, 2), (0.3, 3)])
def test_a_new_level_is_taken_up_within_days(factor, days):
    kw = village_kw(31 + days)
    kw[30:] *= factor
    assert error_kw(having_seen(kw[:-1]), kw, 30 + days) < 0.12 * kw[-1].mean()


@pytest.mark.parametrize("factor", [0, 0.4, 2])
def test_three_odd_days_are_no_new_level(factor):
    kw = village_kw(36)
    kw[30:33] *= factor
    assert from_midnight(having_seen(kw[:35]), 35).mean_kw.mean() == pytest.approx(kw[35].mean(), rel=0.2)


def test_hours_far_heavier_than_any_before_are_taken_to_go_on():
    def next_hour_kw(*last_kw):
        forecaster = having_seen(np.append(village_kw(30).ravel()[:-12], last_kw))
        line = Timeline(START + 30 * DAY + (len(last_kw) - 12) * HOUR, HOUR, 2)
        return forecaster.forecast(line, {"village": last_kw[-1]}).expected().scenarios_kw["village"][0, 1]

    assert 10 < next_hour_kw(15, 15) < 15
    assert next_hour_kw(5, 5) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("seed", range(12))
def test_any_history_gives_an_ordered_finite_forecast(seed):
    random = np.random.default_rng(seed)
    name, days = ("village", "array", "turbine")[seed % 3], int(random.integers(10, 30))
    shapes = (np.zeros, np.ones, random.standard_cauchy, lambda shape: random.random(shape) < 0.1)
    kw = np.abs(shapes[seed % 4]((days, 24))) * 10.0 ** random.integers(-4, 5)
    kw[random.random(kw.shape) < 0.3 * random.random()] = np.nan
    assets = {"pv": pv(), "wind": {"name": "turbine", "rated_kw": 10}, "forecast": {"models": list(MODELS)}}
    place = {"latitude": random.uniform(-80, 80), "timezone": "Europe/Oslo"}
    forecaster = having_seen(kw, random.random(kw.shape) < random.random(), name, site=place, **assets)
    line = Timeline(START + days * DAY + 60 * int(random.integers(600)), 1800, 7 * 48)
    forecaster.retrain(line.start_s)
    forecast = forecaster.forecast(line, dict.fromkeys(forecaster.learnt, 1.0))
    for kw in (forecast.band_kw(name), forecast.scenarios_kw[name][:: -1 if name == "village" else 1]):
        assert np.isfinite(kw).all()
        assert (np.diff(kw, axis=0, prepend=0) >= -1e-8).all()


def test_a_wider_band_keeps_more_in_reserve():
    def lowest_pct(high_kw, **dispatch):
        site = make_site(
            battery=bank(), genset=genset(), load=load(), dispatch={"end_soc": "free"} | dispatch
        )
        kw, band_kw = np.full((1, 24), 8.0), np.outer([8, high_kw], np.ones(24))
        plan = first_plan(site, Forecast(Timeline(START, HOUR, 24), {"village": kw}, {"village": band_kw}))
        return min(plan.soc_pct["bank"])

    assert lowest_pct(8) == pytest.approx(22, abs=0.5)
    assert lowest_pct(17.5) == pytest.approx(30, abs=0.5)  # 9.5 kW for an hour, through the inverter
    assert lowest_pct(17.5, reserve_pct=0) == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(
    ("table", "words"),
    [({"models": ["oracle"]}, "ridge"), ({"models": []}, "models"), ({"thermometer": "shed"}, "no .*device")],
)
def test_a_bad_forecast_table_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        make_site(load=load(), forecast=table)
