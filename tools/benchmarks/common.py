"""What the benchmark scripts share: the data, a year's run, and Markdown tables."""

import platform
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from gateway import load_series, load_site
from gateway.cli.simulation import Outcome, simulate
from gateway.series.power import site_power
from gateway.series.series import Series
from gateway.simulation.replay import control_ticks
from gateway.site.model import Site

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT.parent / "shared" / "data" / "sites"
FEBRUARY_S = int(datetime.fromisoformat("2016-02-01T00:00-04:00").timestamp())
STORED_VALUE_PER_KWH = 0.30

T = TypeVar("T")


def example(name: str, data: str = "el_espino_2016.csv") -> tuple[Site, Series]:
    if not DATA.is_dir():
        raise SystemExit(
            f"The measured data is absent from {DATA}. docs/methods/benchmarks.md names its sources."
        )
    site = load_site(ROOT / "config" / f"{name}.toml")
    return site, load_series(site, DATA / data)


def run(site: Site, series: Series, start_s: int, days: float | None = None) -> Outcome:
    return simulate(site, site_power(site, series), control_ticks(site, series, start_s, days))


def net_cost(outcome: Outcome, stored_value_per_kwh: float = STORED_VALUE_PER_KWH) -> float:
    """The cost, with the change in stored energy credited."""
    return outcome.ledger.cost - stored_value_per_kwh * outcome.ledger.stored_change_kwh


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[T, float]:
    """The result, and the median time in seconds."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return result, sorted(seconds)[repeats // 2]


def heading(title: str, *columns: str) -> None:
    print(f"\n{title} ({platform.machine()}, Python {platform.python_version()})\n")
    row(columns)
    row(["---"] * len(columns))


def row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def require(targets: dict[str, bool]) -> None:
    """End with status 1, naming each target that was missed."""
    if missed := [target for target, met in targets.items() if not met]:
        raise SystemExit("Missed: " + "; ".join(missed))
    print("\nMet: " + "; ".join(targets))
