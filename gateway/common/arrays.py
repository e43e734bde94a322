"""The array types that the numerics use, and the runs of true values in an array of flags."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]


def span_edges(flags: Flags) -> tuple[Ints, Ints]:
    """Return the first index of each run of true values, and the index just after each run."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def spans(flags: Flags) -> list[tuple[int, int]]:
    """Return each run of true values as (first index, index just after it)."""
    begins, ends = span_edges(flags)
    return list(zip(begins.tolist(), ends.tolist(), strict=True))
