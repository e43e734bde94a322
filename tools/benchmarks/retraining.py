"""Time and memory of the nightly trainer, on a store with a year of one-minute samples."""

import os
import pickle
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, heading, require, row
from benchmarks.forecasts import SITES, site_text
from gateway import load_series, load_site
from gateway.daemon.child import start_child
from gateway.forecast.stored import models_path, read_models
from gateway.series.power import site_power
from gateway.site.model import Site
from gateway.store.records import Sample, asset_key
from gateway.store.store import Store

_DEVICE_VALUES = {f"device.value_{number}": float(number) for number in range(20)}  # stored, and not learnt


def fill_store(site: Site, series_path: Path) -> int:
    """Each hour's row becomes sixty noisy samples. Returns when the last ends."""
    series, random = load_series(site, series_path), np.random.default_rng(1)
    kw = site_power(site, series).kw
    names = [asset_key(name, what) for what in ("kw", "limited") for name in kw]
    with closing(Store(site.store_folder, site.store.max_mb)) as store:
        for day_s in range(series.start_s, series.end_s, 86400):
            times_s = np.arange(day_s, min(day_s + 86400, series.end_s), 60)
            values = np.array([own[(times_s - series.start_s) // series.step_s] for own in kw.values()])
            values = np.vstack((values * random.uniform(0.8, 1.2, values.shape), 0 * values))
            store.append(
                [
                    Sample(time_s, 60, dict(zip(names, own, strict=True)) | _DEVICE_VALUES)
                    for time_s, own in zip(times_s.tolist(), values.T.tolist(), strict=True)
                ]
            )
    return series.end_s


def main() -> None:
    file, place, turbine_kw, _ = SITES["Ouessant"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "site.toml")
        path.write_text(site_text(place, turbine_kw))
        site = load_site(path)
        now_s = fill_store(site, DATA / file)
        with start_child("gateway.daemon.forecast_job") as child:
            assert child.stdin
            child.stdin.write(pickle.dumps((site, now_s)))
            _, status, usage = os.wait4(child.pid, 0)
        models, model_kb = read_models(models_path(site)), models_path(site).stat().st_size / 1000
    cpu_s, peak_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000
    heading("Load, PV and wind from a year of samples", "CPU s", "Peak MB", "Models kB")
    row([f"{cpu_s:.1f}", f"{peak_mb:.0f}", f"{model_kb:.0f}"])
    fitted = [model.unseen_from_day > 0 for model in models.by_asset.values()] if models else []
    require({"it learnt": not status and any(fitted), "30 s": cpu_s <= 30, "150 MB": peak_mb <= 150})


if __name__ == "__main__":
    main()
