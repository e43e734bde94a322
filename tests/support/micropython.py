"""Real MicroPython, where it is installed."""

import os
import shutil
import sys
from pathlib import Path

import pytest

SEARCH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


MICROPYTHON, MPY_CROSS, MBPOLL = (
    shutil.which(name, path=SEARCH) for name in ("micropython", "mpy-cross", "mbpoll")
)


needs_micropython = pytest.mark.skipif(not MICROPYTHON, reason="MicroPython is absent")
