"""Time and memory of `mgw import` on one-minute rows, beside pandas doing the bare conversion."""

import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks.common import heading, require, row

_YEARS = (1.0, 3.0, 10.0)
_MOST_GROWTH = 1.25  # of the cost per row, from the second size to the last
_PEER = """
import sys, pandas
table = pandas.read_csv(sys.argv[1], index_col=0, parse_dates=True) / [1000, 1]
table.asfreq("1min").interpolate(limit=120).round(4).to_csv(sys.argv[2])
"""


def write_log(path: Path, days: int) -> int:
    """A logger's file in watts, with lost rows, empty cells and spikes. Returns its rows."""
    random, rows = np.random.default_rng(1), 0
    clocks = np.array([f"{minute // 60:02}:{minute % 60:02}:00" for minute in range(1440)])
    wave = np.sin(np.arange(1440) * np.pi / 720)
    with path.open("w") as file:
        file.write("Time (UTC),Load (W),Air temp (C)\n")
        for day in range(days):
            watts = (9000 + 4000 * wave + random.normal(0, 800, 1440)).round(1).astype(object)
            watts[random.integers(1440, size=2)] = ["", 900_000]
            air = (20 + 6 * wave + random.normal(0, 0.3, 1440)).round(2)
            kept, today = random.random(1440) > 0.002, str(date(2015, 1, 1) + timedelta(day))
            cells = zip(clocks[kept].tolist(), watts[kept].tolist(), air[kept].tolist(), strict=True)
            file.writelines(f"{today} {clock},{load},{temp}\n" for clock, load, temp in cells)
            rows += int(kept.sum())
    return rows


def measured(*words: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes of one Python process."""
    with subprocess.Popen([sys.executable, *map(str, words)], stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"Failed: {words}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main() -> None:
    heading("One-minute rows", "Years", "Rows", "File MB", "CPU s", "Peak MB", "pandas CPU s", "pandas MB")
    per_row = []
    with tempfile.TemporaryDirectory() as folder:
        log, out = Path(folder, "log.csv"), Path(folder, "out.csv")
        for years in [float(word) for word in sys.argv[1:]] or _YEARS:
            rows = write_log(log, round(years * 365.25))
            cpu_s, peak_mb = measured("-m", "gateway.cli", "import", log, "--out", out)
            peer_s, peer_mb = measured("-c", _PEER, log, out)
            figures = (log.stat().st_size / 1e6, cpu_s, peak_mb, peer_s, peer_mb)
            row([f"{years:g}", f"{rows:,}", *(f"{value:,.1f}" for value in figures)])
            per_row.append(np.array([cpu_s, peak_mb]) / rows)
    time_growth, memory_growth = per_row[-1] / per_row[-2]
    require(
        {
            "time grows linearly": time_growth <= _MOST_GROWTH,
            "memory grows linearly": memory_growth <= _MOST_GROWTH,
        }
    )


if __name__ == "__main__":
    main()
