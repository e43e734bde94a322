"""Starting and ending the daemon's child processes, which must never cost it control."""

import os
import resource
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_MEMORY_BYTES = 1 << 30


def start_child(module: str) -> "subprocess.Popen[bytes]":
    """Run a module in a new process, with pipes to its standard input and output."""
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }
    command = [sys.executable, "-P", "-m", module]
    # In its own session, Ctrl-C does not reach it. It ends when its input closes.
    return subprocess.Popen(
        command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
    )


def end_child(child: "subprocess.Popen[bytes]") -> None:
    """Kill a child process, and wait for its end."""
    child.kill()
    with suppress(OSError), child:  # closes its pipes, and reaps it
        pass


def lower_priority(niceness: int) -> None:
    """Called in the child: short of time or memory, the machine drops it rather than control."""
    os.nice(niceness)
    with suppress(OSError, ValueError):
        Path("/proc/self/oom_score_adj").write_text(str(400 + 20 * niceness))
        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
