"""What is kept from one window to the next. It is made of sums of reports, and is bounded."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._core.errors import StreamLDPError
from streamldp._estimate.cells.borrow import misfit as misfits
from streamldp._estimate.cells.borrow.filters import KEYS
from streamldp._estimate.cells.borrow.pool import Pool

State = dict[str, np.ndarray[Any, Any]]

_VERSION = 1

# A key takes 2.5 kB. Beyond this many, those that have been absent longest are forgotten.
MOST_KEYS = 10_000

# The pool of all keys but those that have their own.
COMMON = 0


@dataclass(frozen=True)
class Memory:
    """`arrays` holds the version, the filters' usual weights, `Keys` by key and `Pool` by pool."""

    keys: tuple[Hashable, ...]
    arrays: State


class Keys(NamedTuple):
    """How each key has departed from the common pool's windows."""

    pool: Ints
    filters: Floats
    misfit: Floats
    was_strange: Mask
    idle: Floats
    """Windows since it last had reports."""

    @staticmethod
    def unseen(count: int) -> Keys:
        return Keys(
            np.full(count, COMMON),
            np.tile(KEYS.unseen(), (count, 1, 1, 1)),
            np.zeros((count, misfits.SIZE)),
            np.zeros(count, bool),
            np.zeros(count),
        )


@dataclass
class Recollection:
    """A working copy of a memory, as of a new window."""

    rows: dict[Hashable, int]
    keys: Keys
    pools: list[Pool]
    usual: Floats

    @staticmethod
    def of(memory: Memory | None, keys: list[Hashable], codes: int, elapsed: float) -> Recollection:
        """With a row for each of `keys`, known or not."""
        if memory is None:
            rows = {key: row for row, key in enumerate(keys)}
            pools = [Pool.of(np.zeros(codes))]
            return Recollection(rows, Keys.unseen(len(rows)), pools, KEYS.even())
        arrays = memory.arrays
        if arrays.get("version") != _VERSION:
            raise StreamLDPError(
                "Another version of streamldp saved what is known of earlier windows. "
                "Use that version, or start again with a new --state folder."
            )
        rows = {key: row for row, key in enumerate(dict.fromkeys([*memory.keys, *keys]))}
        new = Keys.unseen(len(rows) - len(memory.keys))._asdict()
        known = Keys._make(np.concatenate([arrays[f"key_{name}"], new[name]]) for name in new)
        known.idle[: len(memory.keys)] += elapsed
        columns = (arrays[f"pool_{name}"] for name in Pool._fields)
        saved = map(Pool._make, zip(*columns, strict=True))
        pools = [pool._replace(idle=pool.idle + elapsed) for pool in saved]
        return Recollection(rows, known, pools, arrays["usual"])

    def memory(self) -> Memory:
        names, keys = tuple(self.rows), self.keys
        if len(names) > MOST_KEYS:
            kept = np.sort(np.argsort(keys.idle, kind="stable")[:MOST_KEYS])
            names, keys = tuple(names[row] for row in kept), Keys._make(each[kept] for each in keys)
        used = np.union1d(keys.pool, [COMMON])
        keys = keys._replace(pool=used.searchsorted(keys.pool))
        pools = zip(Pool._fields, *(self.pools[index] for index in used), strict=True)
        return Memory(
            names,
            {
                "version": np.array(_VERSION),
                "usual": self.usual,
                **{f"key_{name}": column for name, column in keys._asdict().items()},
                **{f"pool_{name}": np.array(column) for name, *column in pools},
            },
        )
