"""Exact sums of sparse integer vectors."""

from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Ints

# Sorted distinct positions, and the non-zero int64 at each.
Sparse = tuple[Ints, Ints]

EMPTY: Sparse = (np.zeros(0, np.int64), np.zeros(0, np.int64))

# Scattering into a table beats sorting until the table is this many times the input.
_DENSE_FACTOR = 8


def collect(index: Ints, weights: Ints | None, size: int) -> Sparse:
    """Total the weights (None for ones) at each position below `size`."""
    index = index.ravel()
    if size > _DENSE_FACTOR * len(index):
        if weights is None:
            positions, totals = np.unique(index, return_counts=True)
            return positions.astype(np.int64, copy=False), totals
        positions, index = np.unique(index, return_inverse=True)
        size = len(positions)
    else:
        positions = None
    if weights is None:
        totals = np.bincount(index, minlength=size).astype(np.int64, copy=False)
    else:
        # bincount would add the weights as floats.
        totals = np.zeros(size, np.int64)
        np.add.at(totals, index, weights.ravel())
    filled = np.flatnonzero(totals)
    return (filled if positions is None else positions[filled].astype(np.int64)), totals[filled]


def add(vectors: Sequence[Sparse], size: int) -> Sparse:
    indices, weights = zip(*vectors, strict=True)
    return collect(np.concatenate(indices), np.concatenate(weights), size)
