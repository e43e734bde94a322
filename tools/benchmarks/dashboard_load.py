"""What the dashboard's readers cost the daemon in time and memory, and the size of a first load."""

import http.client
import json
import math
import os
import socket
import struct
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime
from itertools import cycle
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

from benchmarks.common import heading, require, row
from benchmarks.daemon_load import DEVICES, crowded_site, memory_mb
from benchmarks.rehearsals import rehearsing
from benchmarks.services import free_port, wait_for
from gateway.site.loader import load_site
from gateway.site.model import Site
from gateway.store.records import Sample, asset_key
from gateway.store.store import Store
from gateway.web.passwords import hashed, password_path

CLIENTS, PHASE_S = 20, 25
START = "2026-03-31T19:00-04:00"
FIRST_LOAD = ("/", "/static/style.css", "/static/page.js", "/static/icon.svg")
POLLS = ("/?part=1&lang=en", "/api/v1/status", "/?part=1&lang=es", "/metrics")
HEAVY = (
    "/history?period=month",
    "/api/v1/history.csv?period=month&date=2026-02-01",
    "/api/v1/outlook",
    "/api/v1/login",
)
_SO_TIMESTAMP, _TIMEVAL = 29, struct.Struct("ll")


def fill_a_year(site: Site, folder: Path) -> None:
    """The last 35 days by the minute, and the rest by the hour, as in a store that has reached its cap."""
    end_s = int(datetime.fromisoformat(START).timestamp())
    others = {f"meter-{n}.voltage_v": 230.0 for n in range(100)}
    with closing(Store(folder, site.store.max_mb)) as store:
        for days_ago in range(365, 0, -1):
            day_s, step_s, samples = end_s - 86400 * days_ago, 60 if days_ago <= 35 else 3600, []
            for time_s in range(day_s, day_s + 86400, step_s):
                sun = math.cos((time_s - end_s + 7 * 3600) * math.tau / 86400)
                values = {asset_key(name, "kw"): 0.0 for name in site.asset_names}
                values |= {asset_key(load.name, "kw"): load.scale * (9 - 3 * sun) for load in site.load}
                values |= {
                    asset_key(array.name, "kw"): 0.6 * array.peak_kw * max(sun, 0) for array in site.pv
                }
                values |= {asset_key(bank.name, "soc_pct"): 60 + 20 * sun for bank in site.battery}
                samples.append(Sample(time_s, step_s, values | others))
            store.append(samples)


def fetch(link: http.client.HTTPConnection, path: str, *, packed: bool = True) -> tuple[int, int]:
    """The status, and the size of the body."""
    guess = json.dumps({"password": "a wrong guess"}) if path.endswith("login") else None
    headers = {"Accept-Encoding": "gzip" if packed else "identity", "Content-Type": "application/json"}
    link.request("POST" if guess else "GET", path, guess, headers)
    answer = link.getresponse()
    return answer.status, len(answer.read())


class Crowd:
    """Twenty clients that poll, and with `heavy` one more that reads months and guesses the password."""

    def __init__(self, place: str, apart_s: float, *, clients: int, heavy: bool) -> None:
        self._place, self._stop = place, threading.Event()
        self.statuses: Counter[int] = Counter()
        self.waits_ms: list[float] = []
        jobs = [(POLLS[n % 4 :] + POLLS[: n % 4], apart_s) for n in range(clients)] + [(HEAVY, 1.0)] * heavy
        self._threads = [threading.Thread(target=self._ask, args=job) for job in jobs]
        for thread in self._threads:
            thread.start()

    def _ask(self, paths: Sequence[str], apart_s: float) -> None:
        with closing(http.client.HTTPConnection(self._place, timeout=60)) as link:
            for path in cycle(paths):
                began, status = time.monotonic(), 0
                try:
                    status = fetch(link, path)[0]
                except OSError:
                    link.close()
                if path in POLLS:
                    self.statuses[status] += 1
                    self.waits_ms.append(1000 * (time.monotonic() - began))
                if self._stop.wait(apart_s):
                    return

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()


def tick_ends_s(systemd: socket.socket) -> Iterator[float]:
    """When each tick fed the watchdog, by the kernel's stamp and not by the daemon's own account."""
    while True:
        _, ((_, _, stamp),), *_ = systemd.recvmsg(100, socket.CMSG_SPACE(_TIMEVAL.size))
        seconds, micros = _TIMEVAL.unpack(stamp)
        yield seconds + micros / 1e6


def main() -> None:
    phases = {
        "Nobody looks": (0, 0.0, False),
        "Each polls twice a second": (CLIENTS, 0.5, False),
        "And one reads months and guesses passwords": (CLIENTS, 0.5, True),
        "Each asks without a pause": (CLIENTS, 0.0, False),
    }
    with (
        rehearsing(f"{crowded_site()}[web]\nport = {free_port()}\n", "--start", START, "--days", 1) as run,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        site = load_site(run.site)
        wait_for((run.store.parent / "emulator.json").exists, 120)
        fill_a_year(site, run.store)
        password_path(site).write_text(hashed("the right one"))
        systemd.bind(address := str(run.site.with_name("notify")))
        systemd.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        systemd.settimeout(60)
        pid, ends_s = run.start_gateway(os.environ | {"NOTIFY_SOCKET": address}).pid, tick_ends_s(systemd)
        while next(ends_s) and run.status()["following"] != "plan":
            pass
        place = urlsplit(run.status()["web"]["url"]).netloc
        heading(
            f"{DEVICES} devices, a year of history and {CLIENTS} clients, {PHASE_S} s each",
            *("Load", "Answers a second", "Median wait", "Tick's delay, median and worst", "PSS (RSS)"),
        )
        usual_s, worst_ms, peak_mb, failed = None, [], 0.0, 0
        for name, (clients, apart_s, heavy) in phases.items():
            with closing(Crowd(place, apart_s, clients=clients, heavy=heavy)) as crowd:
                times_s, sizes = zip(*((next(ends_s), memory_mb(pid)) for _ in range(PHASE_S)), strict=True)
            # Ticks are due a second apart, so a delay shows against the earliest of the idle ones.
            usual_s = usual_s or min(time_s - n for n, time_s in enumerate(times_s))
            delays_ms = [1000 * ((time_s - usual_s + 0.05) % 1 - 0.05) for time_s in times_s]
            worst_ms.append(max(delays_ms))
            peak_mb, failed = max(peak_mb, max(sizes)[0]), failed + len(crowd.waits_ms) - crowd.statuses[200]
            wait = f"{median(crowd.waits_ms):.0f} ms" if clients else ""
            delays, memory = (
                f"{median(delays_ms):.0f}, {worst_ms[-1]:.0f} ms",
                "{:.0f} ({:.0f}) MB".format(*max(sizes)),
            )
            row([name, f"{len(crowd.waits_ms) / PHASE_S:.0f}", wait, delays, memory])
        missed = run.status()["ticks"]["missed"]
        with closing(http.client.HTTPConnection(place)) as link:
            sent, whole = (sum(fetch(link, path, packed=p)[1] for path in FIRST_LOAD) for p in (True, False))
            poll = fetch(link, POLLS[0])[1]
    print(
        f"\nFirst load: {sent / 1e3:.0f} kB sent, {whole / 1e3:.0f} kB unpacked. A poll: {poll / 1e3:.1f} kB."
    )
    require(
        {
            "no tick missed": missed == 0,
            "every poll answered": failed == 0,
            "no tick a tenth of its period late": max(worst_ms) < 100,
            "at most 100 MB": peak_mb <= 100,
            "first load under 150 kB": whole < 150_000,
        }
    )


if __name__ == "__main__":
    main()
