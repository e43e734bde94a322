"""Thirty days offline, then the transfer, while the broker, the workers and the gateway are killed."""

import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.services import Mosquitto, PostgreSQL, wait_for
from benchmarks.sync_support import made_up, write_fleet, write_site
from gateway.site.fleet import load_fleet
from gateway.site.loader import load_site
from gateway.store.history import History, open_history
from gateway.store.store import Store
from gateway.sync import connection_loop as connection_loop
from gateway.sync import outbox
from gateway.sync.uplink import Uplink
from gateway.tertiary.service.database import open_database
from gateway.tertiary.service.service import Service
from gateway.tertiary.service.site_history import SiteHistory

SITE = "El Espino/2"


@dataclass
class Outcome:
    recorded: int
    lost: int
    twice: int
    in_order: bool
    kills_mid_transfer: Counter[str]


class Role:
    """The uplink or a worker, as a process that can be killed."""

    def __init__(self, *arguments: object) -> None:
        self._command = [sys.executable, "-m", "benchmarks.sync_kills", *map(str, arguments)]

    def start(self) -> None:
        self._process = subprocess.Popen(self._command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE)
        assert self._process.stdout
        with self._process.stdout as output:
            output.readline()  # it is running

    def close(self) -> None:
        self._process.kill()
        self._process.wait()


def play(role: str, path: Path) -> None:
    if role == "worker":
        service = Service(load_fleet(path), lambda _: None)
        service.start()
        service.connected.wait(10)
    else:
        outbox.FIRST_WAIT_S, connection_loop.FIRST_RETRY_S, connection_loop.STATUS_COMES_IN_S = (
            0.5,
            0.1,
            0,
        )  # shorter waits
        site = load_site(path)
        Uplink(site, Store(site.store_folder, site.store.max_mb), time.monotonic)
    print(flush=True)
    threading.Event().wait(900)


def contents(history: History | SiteHistory) -> list[int]:
    samples = [hash((s.time_s, s.length_s, s.trusted, *sorted(s.values.items()))) for s in history.samples()]
    return samples + [hash(replace(event, seq=0)) for event in history.events_between()]


def transfer(folder: Path, database_url: str, workers: int, names: int, rounds: int) -> Outcome:
    """With two workers, the last that is killed stays dead."""
    with ExitStack() as stack:
        broker = stack.enter_context(closing(Mosquitto(folder / "broker", [SITE])))
        site = write_site(folder, SITE, broker.sync_table(daily_mb=1000))
        fleet = write_fleet(folder, broker.sync_table(), database_url)
        records = made_up(30 * 1440, names)
        with closing(Store(site.store_folder, site.store.max_mb)) as store:
            for start in range(0, len(records), 1000):
                store.append(records[start : start + 1000])
        database = stack.enter_context(closing(open_database(fleet)))

        def stored() -> int:
            return sum(n for (n,) in database.read(lambda session: session.run("SELECT records FROM sites")))

        def wait_until_stored(count: int) -> None:
            wait_for(lambda: stored() >= count, 60)

        broker.start()
        crew, gateway = [Role("worker", fleet.source) for _ in range(workers)], Role("gateway", site.source)
        for role in (*crew, gateway):
            role.start()
            stack.callback(role.close)
        chance, kills = random.Random(1), Counter[str]()
        for turn in range(3 * rounds):
            name = ("gateway", "broker", "worker")[turn % 3]
            victim = (gateway, broker, crew[turn % workers])[turn % 3]
            goal = min(max(stored() + 1, turn * len(records) // (4 * rounds)), len(records))
            wait_until_stored(goal)
            time.sleep(chance.uniform(0, 0.01))
            victim.close()
            kills[name] += stored() < len(records)
            if workers == 1 or turn < 3 * rounds - 1:
                victim.start()
        wait_until_stored(len(records))
        here, there = contents(open_history(site.store_folder)), contents(SiteHistory(database, SITE))
    lost, twice = Counter(here) - Counter(there), Counter(there) - Counter(here)
    return Outcome(len(here), lost.total(), twice.total(), here == there, kills)


def main() -> None:
    from benchmarks.common import heading, require, row  # loads the planner, which the roles do without

    heading("30 days of 98 values a minute", "Database", "Workers", "Records", "Kills", "Lost", "Twice")
    targets = {}
    with closing(PostgreSQL()) as postgres:
        postgres.start()
        for name, url, workers in (("SQLite", "fleet.sqlite", 1), ("PostgreSQL", postgres.new_database(), 2)):
            with tempfile.TemporaryDirectory() as folder:
                result = transfer(Path(folder), url, workers, names=98, rounds=4)
            row(
                [name, workers, result.recorded, result.kills_mid_transfer.total(), result.lost, result.twice]
            )
            targets[f"{name} has each record once, in order"] = result.in_order
    require(targets)


if __name__ == "__main__":
    play(sys.argv[1], Path(sys.argv[2])) if sys.argv[1:] else main()
