"""One piece of training in a child process, which the daemon polls and never waits for."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from gateway.common.bugs import BugLog
from gateway.common.errors import InputError, PlanningError
from gateway.daemon.child import end_child, lower_priority, start_child
from gateway.site.model import Site

_DEADLINE_S = 1800  # in real time, also in a rehearsal
_LONGEST_REASON = 500


class Job:
    """One child process that trains. `module` calls `serve` when it is run."""

    def __init__(self, module: str, site: Site, utc_s: int) -> None:
        self._began_s = time.monotonic()
        self._child: subprocess.Popen[bytes] | None = None
        self.failure: str | None = None
        try:
            self._child = start_child(module)
        except OSError as error:
            self.failure = str(error)
            return
        assert self._child.stdin
        with suppress(OSError):  # then it has ended, which `has_ended` finds
            self._child.stdin.write(pickle.dumps((site, utc_s)))

    def has_ended(self) -> bool:
        """Whether it has ended, or was ended for being late. `failure` then says what went wrong."""
        if child := self._child:
            assert child.stdout
            status = child.poll()
            if status is None and time.monotonic() - self._began_s < _DEADLINE_S:
                return False
            if status is None:
                self.failure = f"it took over {_DEADLINE_S // 60} minutes"
            elif status:
                self.failure = child.stdout.read().decode(errors="replace").strip() or "its process was ended"
            self.stop()
        return True

    def stop(self) -> None:
        """Kill the process, if it still runs."""
        child, self._child = self._child, None
        if child:
            end_child(child)


def serve(work: Callable[[Site, int], None]) -> NoReturn:
    """In the child: read the site and the time, do the work, and exit."""
    lower_priority(19)
    try:
        site, utc_s = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        work(site, utc_s)
    except Exception as error:
        is_foreseen = isinstance(error, InputError | PlanningError | OSError | MemoryError)
        reason = f"{type(error).__name__}: {error}" if is_foreseen else BugLog().report(error)
        print(reason[:_LONGEST_REASON], flush=True)
        os._exit(1)
    os._exit(0)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)
