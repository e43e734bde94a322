"""The store under kills and torn writes, what it writes to disk in a day, and how fast it opens and reads."""

import argparse
import multiprocessing
import os
import random
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, pairwise
from pathlib import Path

from benchmarks.common import heading, require, row, timed
from gateway.store.folder import bytes_under
from gateway.store.history import open_history
from gateway.store.records import Event, Sample
from gateway.store.store import Store

START_S = 1_767_225_600
MINUTES_A_DAY = 1440
KILL_CAP_MB = 0.3  # so small that the child soon rolls up and drops as it goes
QUANTITIES = [*(f"quantity_{number}_kw" for number in range(14)), "import_kwh", "export_kwh"]
NAMES = [f"device-{device}.{quantity}" for device in range(32) for quantity in QUANTITIES]


@dataclass
class Kills:
    appends: int = 0
    rolled_up: bool = False
    dropped: bool = False
    faults: list[str] = field(default_factory=list)


def _values(minute: int) -> dict[str, float]:
    return dict.fromkeys(NAMES[:300], 1.5) | {"minute_kwh": float(minute)}


def _records(minute: int) -> list[Sample | Event]:
    time_s = START_S + 60 * minute
    return [Sample(time_s, 60, _values(minute)), Event(time_s, "tick", "child", str(minute))]


def _record_until_killed(folder: Path, first_minute: int, report: int) -> None:
    store = Store(folder, KILL_CAP_MB)
    for minute in count(first_minute):
        store.append(_records(minute))
        if store.conditions():
            return
        os.write(report, f"append {minute}\n".encode())
        if store.put("state", {"minute": minute, "padding": "x" * 5000}):
            os.write(report, f"put {minute}\n".encode())


def _tear(folder: Path, random_source: random.Random) -> None:
    """Leave what a power cut does: half a commit after the last whole one, and half a document."""
    with (folder / "history.sqlite-wal").open("ab") as log:
        log.write(random_source.randbytes(random_source.randrange(1, 5000)))
    if (folder / "documents").is_dir():
        (folder / "documents" / "state.tmp").write_text('{"_default": {"1": {"form')


def _faults(store: Store, samples: list[Sample], reported: dict[str, int]) -> Iterator[str]:
    yield from store.conditions().values()
    last = int(samples[-1].values["minute_kwh"]) if samples else -1
    if last < reported["append"]:
        yield f"samples end at {last}, but {reported['append']} was committed"
    if any(a.time_s + a.length_s != b.time_s or a.seq >= b.seq for a, b in pairwise(samples)):
        yield "samples are missing, repeated or out of order"
    if any(s.values != _values((s.time_s + s.length_s - START_S) // 60 - 1) for s in samples):
        yield "values have changed"
    if samples and last - (samples[0].time_s - START_S) // 60 < min(last, 600):
        yield "more was dropped than the cap requires"
    if [int(event.text) for event in store.events(300)] != list(range(max(last - 299, 0), last + 1)):
        yield "events do not match the samples of their transactions"
    if (store.get("state") or {"minute": -1})["minute"] < reported["put"]:
        yield "a document went back"


def kill_repeatedly(folder: Path, kills: int, seed: int) -> Kills:
    random_source, outcome = random.Random(seed), Kills()
    reported = {"append": -1, "put": -1}
    identities = set()
    for kill in range(kills):
        read_end, write_end = os.pipe()
        child = multiprocessing.get_context("fork").Process(
            target=_record_until_killed, args=(folder, outcome.appends, write_end)
        )
        child.start()
        os.close(write_end)
        with os.fdopen(read_end) as reports:
            # One kill in five falls while the store opens; the others after some work, at any speed of disk.
            lines = [reports.readline() for _ in range(random_source.randrange(150) if kill % 5 else 0)]
            time.sleep(random_source.uniform(0, 0.012))
            child.kill()
            child.join()
            lines += reports.readlines()
        if child.exitcode != -signal.SIGKILL:
            outcome.faults.append(f"kill {kill}: the child stopped by itself")
        reported |= {what: int(minute) for what, minute in map(str.split, filter(None, lines))}
        if kill % 2 and (folder / "history.sqlite-wal").exists():
            _tear(folder, random_source)
        # A copy is checked, so that the next child meets the files as the kill left them.
        with tempfile.TemporaryDirectory() as scratch:
            store = Store(Path(shutil.copytree(folder, Path(scratch, "copy"))), KILL_CAP_MB)
            samples = list(store.samples())
            outcome.faults += [f"kill {kill}: {fault}" for fault in _faults(store, samples, reported)]
            store.close()
        if samples:
            identities.add(store.identity)
            outcome.appends = int(samples[-1].values["minute_kwh"]) + 1
            outcome.rolled_up |= samples[0].length_s > 60
            outcome.dropped |= samples[0].time_s > START_S
    if len(identities) != 1:
        outcome.faults.append("the identity changed")
    return outcome


def _written_bytes() -> tuple[int, int]:
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["wchar"]), int(counters["write_bytes"])


def _large_sample(minute: int) -> Sample:
    return Sample(START_S + 60 * minute, 60, {name: random.random() for name in NAMES})


def written_mb_a_day(store: Store, day: int, *, documents: bool = False) -> list[float]:
    before = _written_bytes()
    for minute in range(day * MINUTES_A_DAY, (day + 1) * MINUTES_A_DAY):
        events = [Event(START_S + 60 * minute, "alarm", "device-1", "No answer for 30 s.")]
        store.append([_large_sample(minute), *(events if minute % 15 == 0 else [])])
        if documents and minute % 15 == 0:
            store.put("plan", {"minute": minute, "padding": "x" * 20_000})
            store.put("state", {"minute": minute, "padding": "x" * 1000})
    return [(after - start) / 1e6 for start, after in zip(before, _written_bytes(), strict=True)]


def _measure_writes(folder: Path) -> float:
    heading(f"Written in a day, {len(NAMES)} values a minute", "Case", "wchar, MB", "write_bytes, MB")
    store = Store(folder, 1000)
    days = {"growing": written_mb_a_day(store, 0)}
    store.close()
    stored_mb = (folder / "history.sqlite").stat().st_size / 1e6
    store = Store(folder, 6)
    days["at the cap"] = written_mb_a_day(store, 1)
    days["at the cap, with 21 kB of documents every 15 min"] = written_mb_a_day(store, 2, documents=True)
    store.close()
    for case, figures in days.items():
        row([case, *(f"{figure:.1f}" for figure in figures)])
    print(f"\nStored: {stored_mb:.2f} MB a day")
    return max(map(max, days.values()))


def _measure_reads(folder: Path) -> tuple[float, float]:
    store = Store(folder, 1000)
    values = _large_sample(0).values
    for hour in range(28 * 24):
        store.append([Sample(START_S + 3600 * hour + 60 * minute, 60, values) for minute in range(60)])
    store.close()
    _, open_s = timed(lambda: Store(folder, 1000).close())
    rows, read_s = timed(lambda: sum(1 for _ in open_history(folder).samples(START_S, None, NAMES[:4])))
    heading("Four weeks", "Size, MB", "Samples", "Open and close, ms", "Read four names, s")
    row([f"{bytes_under(folder) / 1e6:.0f}", rows, f"{1000 * open_s:.0f}", f"{read_s:.2f}"])
    return open_s, read_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--folder", help="where to work: a folder on a real disk, not in memory")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
        (folder := Path(scratch, "kills")).mkdir()
        kills = kill_repeatedly(folder, arguments.kills, arguments.seed)
        heading("Kills", "Kills", "Appends", "Faults")
        row([arguments.kills, kills.appends, "; ".join(kills.faults) or "none"])
        most_mb = _measure_writes(Path(scratch, "writes"))
        open_s, read_s = _measure_reads(Path(scratch, "reads"))
    require(
        {
            "the store always opens and nothing committed is lost": not kills.faults,
            "the kills met roll-ups and drops": kills.rolled_up and kills.dropped,
            "at most 50 MB written a day": most_mb <= 50,
            "opens in 0.5 s": open_s <= 0.5,
            "four weeks read in 1.5 s": read_s <= 1.5,
        }
    )


if __name__ == "__main__":
    main()
