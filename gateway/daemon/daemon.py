"""`mgw run`: keeps the cycle going until it is told to stop."""

import ctypes
import gc
import math
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Literal

import msgspec

from gateway.common.errors import InputError
from gateway.daemon.clock import Clock
from gateway.daemon.dashboard_adapter import DashboardAdapter
from gateway.daemon.disk_platform import DiskPlatform
from gateway.daemon.gateway import Gateway
from gateway.daemon.notices import NoticeReader
from gateway.daemon.planner_process import PlannerProcess
from gateway.daemon.rehearsal import Rehearsal
from gateway.daemon.requests import Message, RequestServer
from gateway.daemon.status import status_of
from gateway.daemon.store_writer import StoreWriter
from gateway.daemon.systemd import notify
from gateway.daemon.tick_statistics import TickStatistics
from gateway.daemon.worker import ThreadWorker
from gateway.secondary.actuation.overrides import Action
from gateway.secondary.alarms.table import condition
from gateway.secondary.control.readiness import runnable
from gateway.site.model import Site
from gateway.site.web import LONGEST_OVERRIDE_MIN
from gateway.status import as_document
from gateway.store.records import Event
from gateway.store.store import Store
from gateway.web.dashboard import Dashboard
from gateway.web.server import WebServer

_SLEEP_S = 0.1  # how soon a signal is noticed
_SOCKET_RETRY_S = 30
_M_ARENA_MAX = -8  # from glibc's malloc.h


class _Request(msgspec.Struct):
    do: Literal["status", "ack", "override", "reload"]
    key: str | None = None
    asset: str = ""
    action: Action | None = None
    minutes: float = 0.0


def _share_one_heap() -> None:
    """glibc gives each thread its own, and each keeps its peak: 10 MB over the dashboard's threads."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


class Daemon:
    """The gateway's process: its loop, signals, socket and dashboard. `load` reads the site file."""

    def __init__(
        self,
        load: Callable[[], Site],
        log: Callable[[Event], None],
        rehearsal: Rehearsal | None,
        notices: Path | None = None,
    ) -> None:
        self._load, self._log, self._rehearsal = load, log, rehearsal
        self._clock = rehearsal.clock if rehearsal else Clock()
        self._lock = threading.Lock()
        self._signals: set[int] = set()
        self._server: RequestServer | None = None
        self._listened_s = -math.inf
        self._tick_statistics = TickStatistics()
        self._notice_reader = NoticeReader(notices) if notices else None

    def run(self) -> None:
        """Run until SIGTERM, SIGINT or the rehearsal's end, and then hand the devices back."""
        _share_one_heap()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda received, _: self._signals.add(received))
        site = self._load()
        runnable(site)  # before the store is touched
        with ExitStack() as stack:
            store = Store(site.store_folder, site.store.max_mb)
            store_writer = StoreWriter(store, ThreadWorker, self._log)
            stack.callback(store_writer.close)
            planner = PlannerProcess()
            stack.callback(planner.stop)
            platform = DiskPlatform(store, self._clock, planner.solve, ThreadWorker)
            if self._rehearsal:
                platform.solve = self._rehearsal.solver_with_faults(planner)
                platform.link_is_down = partial(self._rehearsal.has_fault, "link-down")
            self._gateway = Gateway(site, store_writer, platform)
            rehearsing = self._rehearsal is not None
            adapter = self._adapter = DashboardAdapter(
                self._gateway,
                store,
                self._lock,
                self._tick_statistics.status,
                rehearsal=rehearsing,
            )
            dashboard = Dashboard(adapter)
            self._web = WebServer(dashboard.app, dashboard.settings, adapter.log, any_port=rehearsing)
            if self._rehearsal:
                stack.enter_context(self._rehearsal.gateway_lock())
            stack.callback(self._stop)
            gc.freeze()  # what is loaded by now stays, and a collection need not walk it
            self._loop()

    def _loop(self) -> None:
        clock, rehearsal = self._clock, self._rehearsal
        due_s = clock.monotonic_s() + _SLEEP_S * clock.warp  # time for the first readings
        while not self._signals & {signal.SIGTERM, signal.SIGINT} and not (rehearsal and rehearsal.is_over()):
            if signal.SIGHUP in self._signals:
                self._signals.discard(signal.SIGHUP)
                with self._lock:
                    self._reload()
            if (wait_s := (due_s - clock.monotonic_s()) / clock.warp) > 0:
                time.sleep(min(wait_s, _SLEEP_S))
                continue
            if rehearsal:
                rehearsal.apply_disk_fault()
            with self._adapter.ticking():
                self._tick((clock.monotonic_s() - due_s) / clock.warp)
            missed = int((clock.monotonic_s() - due_s) // clock.tick_s)
            self._note_missed(missed)
            due_s += (missed + 1) * clock.tick_s

    def _tick(self, late_s: float) -> None:
        began = time.perf_counter()
        with self._lock:
            if self._notice_reader:
                self._notice_reader.apply_to(self._gateway)
            self._gateway.tick(self._adapter.publish)
            if uplink := self._gateway.coordinator.uplink:
                uplink.offer_status(lambda: status_of(self._gateway))
            self._tick_statistics.note_tick(late_s, time.perf_counter() - began)
            self._listen()
        if first := self._tick_statistics.count == 1:
            self._web.start()
        # Sent from here alone, so that the watchdog restarts the gateway when control hangs.
        notify("READY=1\nWATCHDOG=1" if first else "WATCHDOG=1")

    def _note_missed(self, ticks: int) -> None:
        self._tick_statistics.note_missed(ticks)
        with self._lock:
            if self._tick_statistics.is_slow:
                self._gateway.notices |= condition("slow")
            else:
                self._gateway.notices.pop("slow", None)

    def _listen(self) -> None:
        if time.monotonic() - self._listened_s < _SOCKET_RETRY_S:
            return
        self._listened_s, gateway = time.monotonic(), self._gateway
        if self._server and self._server.is_in_place():
            return
        if self._server:
            self._server.close()
            self._server = None
        try:
            self._server = RequestServer(gateway.site.store_folder, self._answer)
            gateway.notices.pop("socket", None)
        except OSError as error:
            gateway.notices |= condition("socket", why=error)

    def _answer(self, message: Message) -> Message:
        request, gateway = msgspec.convert(message, _Request), self._gateway
        with self._lock:
            if request.do == "status":
                ticks, web = self._tick_statistics.status(), self._web.status
                return as_document(msgspec.structs.replace(status_of(gateway), ticks=ticks, web=web))
            if request.do == "ack":
                return {"acknowledged": gateway.acknowledge(request.key)}
            if request.do == "override":
                if request.action and not 0 < request.minutes <= LONGEST_OVERRIDE_MIN:
                    raise InputError(f"An override lasts at most {LONGEST_OVERRIDE_MIN} minutes.")
                return {"text": gateway.override(request.asset, request.action, request.minutes)}
            if refusal := self._reload():
                raise InputError(refusal)
            return {"text": f"Reloaded in {gateway.site.site.mode} mode."}

    def _reload(self) -> str | None:
        """Why the file was refused, if it was."""
        try:
            self._gateway.reload(self._load())
            self._gateway.notices.pop("site-file", None)
        except InputError as error:
            self._gateway.notices |= condition("site-file", case="reload", why=error)
        return self._gateway.notices.get("site-file")

    def _stop(self) -> None:
        notify("STOPPING=1")
        if self._server:
            self._server.close()
        self._web.close()
        with self._lock:
            self._adapter.close()
            self._gateway.close()
