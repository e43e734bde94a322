"""Day-ahead forecasts on three real sites, by `mgw backtest`. What it writes is scored again here."""

import csv
import json
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, heading, require, row
from benchmarks.rehearsals import MGW

LOAD, PV, WIND = "load_kw", "pv_kw_per_kwp", "wind_kw"
# The file, the place, the rating of a turbine, and the highest MAE ratio for each column.
SITES = {
    "El Espino": ("el_espino_2016.csv", (-19.2, -63.3, "America/La_Paz"), 0, {LOAD: 0.80, PV: 0.97}),
    "Ouessant": ("ouessant_2016.csv", (48.46, -5.09, "Europe/Paris"), 100, {LOAD: 0.84, PV: 0.87, WIND: 1}),
    "Rye": ("rye_2020.csv", (63.413, 10.113, "Europe/Oslo"), 225, {LOAD: 0.82, PV: 0.94, WIND: 1}),
}


def site_text(place: tuple[float, float, str], turbine_kw: float) -> str:
    """It says nothing of tilt or habits."""
    text = 'format = 1\n[site]\nname = "trial"\nlatitude = {}\nlongitude = {}\ntimezone = "{}"\n'.format(
        *place
    )
    text += '[[load]]\nname = "load"\nunserved_cost_per_kwh = 5\n[[pv]]\nname = "array"\npeak_kw = 60\n'
    return text + (f'[[wind]]\nname = "turbine"\nrated_kw = {turbine_kw}\n' if turbine_kw else "")


def _column(path: Path, name: str) -> dict[float, float]:
    with path.open() as file:
        rows = [each for each in csv.DictReader(file) if each.get(name)]
    return {datetime.fromisoformat(each["time"]).timestamp(): float(each[name]) for each in rows}


def _rescored(series: Path, out: Path, name: str, lag_s: int) -> tuple[float, float] | None:
    """The MAE ratio and the coverage in per cent. Daylight is here where the array gave anything."""
    measured, written = _column(series, name), [_column(out, name + end) for end in ("", "_p10", "_p90")]
    times = [time for time in written[0] if time in measured and time - lag_s in measured]
    if not times:
        return None
    actual, forecast, low, high = np.array([[each[time] for time in times] for each in (measured, *written)])
    yesterday = np.array([measured[time - lag_s] for time in times])
    inside = ((low <= actual) & (actual <= high))[(actual > 0) | (name != PV)]
    return np.abs(forecast - actual).mean() / np.abs(yesterday - actual).mean(), 100 * inside.mean()


def main() -> None:
    """Arguments are passed on to `mgw backtest`; the targets are then not checked."""
    targets: dict[str, bool] = {}
    ratios: dict[str, dict[str, float]] = {}
    columns = ("MAE", "Ratio", "Target", "In band %", "Ratio, rescored", "In band %, rescored")
    heading("From midnight", "Site", "Column", *columns)
    with tempfile.TemporaryDirectory() as folder:
        site, out = Path(folder, "site.toml"), Path(folder, "out.csv")
        for title, (file, place, turbine_kw, most) in SITES.items():
            site.write_text(site_text(place, turbine_kw))
            words = ["backtest", site, "--series", DATA / file, "--out", out, "--bands", "--json"]
            command = [*MGW, *map(str, words), *sys.argv[1:]]
            report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
            for name, column in report["columns"].items():
                own = column["models"]["chosen"]
                again = _rescored(DATA / file, out, name, report["days_ahead"] * 86400)
                cells = [f"{own['mae']:.4g}", f"{own['ratio']:.3f}", most[name], f"{own['coverage_pct']:.1f}"]
                row([title, name, *cells, *([f"{again[0]:.3f}", f"{again[1]:.1f}"] if again else ["", ""])])
                found = [(own["ratio"], own["coverage_pct"]), *filter(None, [again])]
                targets[f"{title} {name} ratio"] = all(ratio <= most[name] for ratio, _ in found)
                targets[f"{title} {name} coverage"] = all(75 <= pct <= 85 for _, pct in found)
                for model, score in column["models"].items():
                    ratios.setdefault(model, {})[f"{title} {name.split('_')[0]}"] = score["ratio"]
    heading("Ratio of each model alone", "Model", *ratios["chosen"])
    for model, own in ratios.items():
        row([model, *(f"{ratio:.3f}" for ratio in own.values())])
    if not sys.argv[1:]:
        require(targets)


if __name__ == "__main__":
    main()
