"""What is kept from one window to the next. It is made of sums of reports, and is bounded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._estimate.cells.borrow.departures import MISFIT
from streamldp._estimate.cells.borrow.filters import KEYS, WINDOWS

State = dict[str, np.ndarray[Any, Any]]

VERSION = 1

# A key takes about 2.5 kB. Beyond this many, those that have been absent longest are forgotten.
MOST_KEYS = 10_000

# The pool of all keys but those that have their own.
COMMON = 0


@dataclass(frozen=True)
class Memory:
    """`arrays` holds the version, the filters' usual weights, `Keys` by key and `Pool` by pool."""

    keys: tuple[str | None, ...]
    arrays: State


class Pool(NamedTuple):
    """The earlier reports of some keys, and how their windows have departed from them."""

    counts: Floats
    """The long past and the recent past, with older windows weighed less: (2, codes)."""
    variances: Floats
    """Of the totals of those two."""
    filters: Floats
    misfit: Floats
    struck: float
    """1 if the last window did not fit."""
    idle: float
    """Windows since it last had reports."""

    @staticmethod
    def of(counts: Floats) -> Pool:
        both, variances = np.array([counts, counts]), np.full(2, counts.sum())
        return Pool(both, variances, WINDOWS.unseen(), np.zeros(MISFIT), 0.0, 0.0)


class Keys(NamedTuple):
    """A row for each key."""

    pool: Ints
    filters: Floats
    misfit: Floats
    struck: Floats
    idle: Floats

    @staticmethod
    def unseen(count: int) -> Keys:
        filters = np.tile(KEYS.unseen().astype(np.float32), (count, 1, 1, 1))
        return Keys(
            np.full(count, COMMON), filters, np.zeros((count, MISFIT)), *np.zeros((2, count))
        )


@dataclass
class Recollection:
    """A working copy of a memory, as of a new window."""

    rows: dict[str | None, int]
    keys: Keys
    pools: list[Pool]
    usual: Floats

    @staticmethod
    def of(
        memory: Memory | None, keys: list[str | None], codes: int, elapsed: float
    ) -> Recollection:
        """With a row for each of `keys`, known or not."""
        if memory is None:
            rows = {key: row for row, key in enumerate(keys)}
            return Recollection(
                rows, Keys.unseen(len(rows)), [Pool.of(np.zeros(codes))], KEYS.even()
            )
        arrays = memory.arrays
        if arrays.get("version") != VERSION:
            raise StreamLDPError(
                "Another version of streamldp saved what is known of earlier windows. "
                "Use that version, or start again with a new --state folder."
            )
        rows = {key: row for row, key in enumerate(dict.fromkeys([*memory.keys, *keys]))}
        new = Keys.unseen(len(rows) - len(memory.keys))._asdict()
        known = Keys(*(np.concatenate([arrays[f"key_{name}"], new[name]]) for name in new))
        known.idle[: len(memory.keys)] += elapsed
        pools = map(
            Pool._make, zip(*(arrays[f"pool_{name}"] for name in Pool._fields), strict=True)
        )
        aged = [pool._replace(idle=pool.idle + elapsed) for pool in pools]
        return Recollection(rows, known, aged, arrays["usual"])

    def memory(self) -> Memory:
        names, keys = tuple(self.rows), self.keys
        if len(names) > MOST_KEYS:
            kept = np.sort(np.argsort(keys.idle, kind="stable")[:MOST_KEYS])
            names, keys = tuple(names[row] for row in kept), Keys(*(each[kept] for each in keys))
        used = np.union1d(keys.pool, [COMMON])
        keys = keys._replace(pool=used.searchsorted(keys.pool))
        pools = zip(Pool._fields, *(self.pools[index] for index in used), strict=True)
        return Memory(
            names,
            {
                "version": np.array(VERSION),
                "usual": self.usual,
                **{f"key_{name}": column for name, column in keys._asdict().items()},
                **{f"pool_{name}": np.array(column) for name, *column in pools},
            },
        )
