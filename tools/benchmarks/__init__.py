"""Scripts behind every figure in the docs. Run one with `python -m benchmarks.NAME` from tools/."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `mgw` runs
