"""Exact sums of sparse integer vectors."""

from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Ints

# Sorted distinct positions, and the non-zero total at each, in any signed type that holds them.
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
    return collect(
        np.concatenate(indices, dtype=np.int64), np.concatenate(weights, dtype=np.int64), size
    )


def narrowed(numbers: Ints) -> Ints:
    """In 32 bits where they fit, since a run holds the sums of all its windows."""
    fits = not len(numbers) or (numbers.min() > -(2**31) and numbers.max() < 2**31)
    return numbers.astype(np.int32 if fits else np.int64, copy=False)
