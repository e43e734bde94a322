"""Scripts behind every figure in the docs. Run one with `python -m benchmarks.NAME` from tools/."""
