"""Stored models, the trainer, and the gateway that starts it."""

import json
import shutil
import time
import zlib
from contextlib import closing

import numpy as np
import pytest

from gateway.common.errors import InputError
from gateway.daemon import job, retraining
from gateway.daemon.forecast_job import retrain
from gateway.daemon.history_feed import HistoryFeed
from gateway.forecast.forecaster import Forecaster
from gateway.forecast.stored import Models, encoded, models_path, read_models
from gateway.series.seed import seed_path, seed_text
from gateway.site.loader import parse_site
from gateway.store.history import open_history
from gateway.store.records import Sample
from gateway.store.store import Store
from support.bench import victron
from support.forecasts import (
    DAY,
    EVENINGS_KW,
    HOUR,
    QUICK,
    from_midnight,
    having_seen,
    village_kw,
    with_market,
)
from support.sites import DATA, START, load, make_series, make_site, site_text

FORMAT_1 = DATA / "models-format-1"
MARKETS_KW = with_market(village_kw(42))
PLANNING = {"dispatch": {"strategy": "optimal"}, "forecast": QUICK}


def samples(kw, start_s=START, trusted=True, **more):
    hours = enumerate(np.ravel(kw).tolist())
    return [Sample(start_s + n * HOUR, HOUR, {"asset:village.kw": v} | more, trusted) for n, v in hours]


def plant_seed(site, kw, end_s):
    site.store_folder.mkdir(exist_ok=True)
    seed_path(site).write_text(seed_text({"load_kw": (end_s - kw.size * HOUR, np.repeat(kw, 4))}))


def pinned_forecast(models):
    """From a history that no random number generator can change."""
    hours = np.arange(40 * 24)
    kw = with_market(EVENINGS_KW * (1 + 0.1 * np.sin(hours**2 / 7)).reshape(40, 24))
    kw[-1, -3:] += 6
    forecaster = having_seen(kw)
    forecaster.observations.observe_run("weather:temp_c", START, HOUR, 10 + 5 * np.sin(hours / 9))
    forecaster.adopt(models.by_asset)
    found = from_midnight(forecaster, 40, 7)
    return np.vstack((found.parts_kw, found.mean_kw))[:, ::7]


def test_models_of_format_1_forecast_as_they_did(tmp_path):
    """Never regenerate the files. If the features must change, raise the format."""
    models = read_models(FORMAT_1 / "models.json")
    assert len(models.by_asset["village"].members) == 10
    expected_kw = np.array(json.loads((FORMAT_1 / "forecast.json").read_text()))
    assert pinned_forecast(models) == pytest.approx(expected_kw, abs=1e-4)
    (tmp_path / "again.json").write_bytes(encoded(models))
    assert np.array_equal(pinned_forecast(read_models(tmp_path / "again.json")), pinned_forecast(models))


def resealed(change):
    def damage(text):
        models = json.loads(text)["models"]
        change(models["by_asset"]["village"])
        body = json.dumps(models)
        return f'{{"format":1,"crc32":{zlib.crc32(body.encode())},"models":{body}}}'

    return damage


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: "", "cannot be used"),
        (lambda text: text[:-100], "cannot be used"),
        (lambda text: text.replace("0.1", "0.2", 1), "checksum"),
        (lambda text: '{"format": 2, "models": {"new": 1}}', "format is 2"),
        (resealed(lambda model: model["spread"]["weights"].pop()), "wrong shape"),
        (resealed(lambda model: model["members"][0]["correction"]["coefficients"].pop()), "cannot be used"),
        (resealed(lambda model: model["spread"]["weights"][0].__setitem__(0, None)), "cannot be used"),
    ],
)
def test_damaged_models_are_refused(tmp_path, damage, words):
    (tmp_path / "models.json").write_text(damage((FORMAT_1 / "models.json").read_text()))
    with pytest.raises(InputError, match=words):
        read_models(tmp_path / "models.json")


def test_a_model_is_not_used_for_another_kind_of_asset_with_its_name():
    forecaster = Forecaster(make_site(wind={"name": "village", "rated_kw": 10}, load=load(name="homes")))
    forecaster.adopt(read_models(FORMAT_1 / "models.json").by_asset)
    assert [model.shares for model in forecaster.learnt.values()] == [{"usual-day": 1}] * 2


def test_the_trainer_learns_from_a_released_store_and_leaves_it_whole(tmp_path):
    site = parse_site(site_text(load=load(), forecast=QUICK), str(tmp_path / "site.toml"))
    shutil.copytree(DATA / "store-format-1", site.store_folder)
    released = open_history(site.store_folder).after(0, 10_000)
    with closing(Store(site.store_folder, 10)) as store:
        store.append(samples(MARKETS_KW))
    models_path(site).write_text("damaged")
    retrain(site, START + 42 * DAY)
    assert read_models(models_path(site)).by_asset["village"].shares != {"usual-day": 1}
    assert released
    assert open_history(site.store_folder).after(0, len(released)) == released


def test_what_is_taught_of_samples_and_seed(tmp_path):
    tables = victron(forecast={"thermometer": "gx"})
    site = parse_site(site_text(**tables), str(tmp_path / "site.toml"))
    plant_seed(site, np.full(5 * 24, 1.0), START + 5 * DAY)
    forecaster = Forecaster(site)
    feed = HistoryFeed(site, forecaster.observations, START)
    measured = [
        *samples([3] * 24, START + DAY, **{"gx.temperature_c": 30}),
        *samples([9] * 24, START + 2 * DAY, trusted=False),
        *samples([0] * 24, START + 3 * DAY, **{"asset:village.limited": 1}),
        *samples([9] * 24, START + 900 * DAY),
        *samples([9] * 24, START + DAY),
        *samples([3] * 24, START + 4 * DAY),
    ]
    feed.add(measured, START + 5 * DAY)
    feed.add_seed(START + 5 * DAY)
    past = forecaster.observations.past("village", START // DAY + 4, 5)
    assert past.kw.mean(axis=1) == pytest.approx([1, 3, np.nan, 2, 3], abs=0.2, nan_ok=True)
    assert past.weather["temp_c"][1] == pytest.approx(30)


def run_until_trained(site_bench, until):
    """Its clock stands still while the trainer, which takes real time, works."""
    site_bench.run(11)
    deadline_s = time.monotonic() + 120
    while not until() and time.monotonic() < deadline_s:
        time.sleep(0.1)
        site_bench.gateway.planning.worker.trigger()
    assert until()


@pytest.fixture
def seeded(bench):
    site_bench = bench(victron(**PLANNING), make_series(72, 5), tick_s=60)
    plant_seed(site_bench.gateway.site, MARKETS_KW, START - 52 * 7 * DAY)
    return site_bench


def notes(site_bench):
    return [event.text for event in site_bench.events if event.kind == "forecast"]


def test_a_seeded_gateway_is_good_on_its_first_day_and_retrains_each_night(seeded, monkeypatch):
    seeded.run(2)
    planning = seeded.gateway.planning
    assert planning.forecast.expected().scenarios_kw["village"][0, 8:] == pytest.approx(
        EVENINGS_KW[8:], rel=0.35
    )
    assert planning.forecast_status().trained is None
    run_until_trained(seeded, lambda: planning.forecast_status().trained)
    learnt = planning.forecast_status()
    assert learnt.models["village"] != {"usual-day": 1}

    seeded.stop()
    seeded.start()
    monkeypatch.setattr(retraining, "REST_S", 0)
    seeded.run(100)
    planning = seeded.gateway.planning
    assert planning.forecast_status() == learnt
    run_until_trained(seeded, lambda: planning.forecast_status().trained == "2026-03-02T02:00:00+00:00")
    assert seeded.status["following"] == "plan"
    assert not notes(seeded)


@pytest.mark.parametrize(("fault", "words"), [("disk", "IsADirectoryError"), ("hang", "it took over")])
def test_a_failed_retraining_is_noted_and_plans_go_on(seeded, monkeypatch, fault, words):
    site = seeded.gateway.site
    models_path(site).write_bytes(encoded(Models(START - 9 * DAY, {})))
    if fault == "disk":
        models_path(site).with_name(".models.json.tmp").mkdir()
    else:
        monkeypatch.setattr(job, "_DEADLINE_S", 0)
    run_until_trained(seeded, lambda: notes(seeded))
    seeded.run(2)
    (note,) = notes(seeded)
    assert words in note
    assert read_models(models_path(site)).trained_s == START - 9 * DAY
    assert seeded.status["following"] == "plan"


def test_damaged_models_and_seed_are_noted_and_done_without(seeded):
    for path in (models_path, seed_path):
        path(seeded.gateway.site).write_bytes(b"\xff\0")
    seeded.run(15)
    assert len(notes(seeded)) == 2
    assert seeded.status["following"] == "plan"


def test_a_blackout_is_stored_as_shed_and_not_as_no_load(bench):
    tables = victron(battery={"capacity_kwh": 10, "soc_initial_pct": 30})
    del tables["genset"], tables["device"][1]
    site_bench = bench(tables, make_series(72, 8), tick_s=60)
    site_bench.run(40)
    site_bench.stop()
    stored = [sample.values for sample in open_history(site_bench.site().store_folder).samples()]
    lit, dark = stored[3], stored[-3]
    assert (lit["asset:village.kw"], lit["asset:village.limited"]) == (pytest.approx(8, abs=0.1), 0)
    assert (dark["asset:village.kw"], dark["asset:village.limited"]) == (0, 1)
