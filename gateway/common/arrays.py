"""The array types that the numerics use, and the stretches in a row of flags."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]


def span_edges(flags: Flags) -> tuple[Ints, Ints]:
    """Where each unbroken stretch of true begins, and where it has ended."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def spans(flags: Flags) -> list[tuple[int, int]]:
    """The same, as pairs."""
    begins, ends = span_edges(flags)
    return list(zip(begins.tolist(), ends.tolist(), strict=True))
