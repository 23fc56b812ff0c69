"""What is kept from one window to the next. It is made of sums of reports, and is bounded."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._core.errors import StreamLDPError
from streamldp._estimate.cells.borrow.filters import KEYS
from streamldp._estimate.cells.borrow.pool import Pool
from streamldp._estimate.cells.borrow.tilt_fit import SeriesState

Arrays = dict[str, np.ndarray[Any, Any]]

_VERSION = 2

# A key takes 2 kB. Beyond this many, those that have been absent longest are forgotten.
MOST_KEYS = 10_000

# The pool of all keys but those that have their own.
COMMON = 0


@dataclass(frozen=True)
class Memory:
    """A `FilterState` as it is saved: named arrays, with a row for each key or for each pool."""

    keys: tuple[Hashable, ...]
    arrays: Arrays


@dataclass
class FilterState:
    """A working copy of a memory, as of a new window."""

    rows: dict[Hashable, int]
    keys: SeriesState
    """How each key has departed from the common pool's windows."""
    pool_of: Ints
    failed: Mask
    """By key, whether the common pool failed to describe its latest window."""
    pools: list[Pool]
    usual: Floats
    """The weights of the filters that suit most keys."""

    @staticmethod
    def of(memory: Memory | None, keys: list[Hashable], codes: int, elapsed: float) -> FilterState:
        """With a row for each of `keys`, known or not."""
        state = _blank((), [Pool.of(np.zeros(codes))]) if memory is None else _loaded(memory)
        known = len(state.rows)
        new = _blank([key for key in keys if key not in state.rows], [])
        joined = SeriesState._make(map(np.concatenate, zip(state.keys, new.keys, strict=True)))
        joined.idle[:known] += elapsed
        return FilterState(
            state.rows | {key: known + row for key, row in new.rows.items()},
            joined,
            np.concatenate([state.pool_of, new.pool_of]),
            np.concatenate([state.failed, new.failed]),
            [_aged(pool, elapsed) for pool in state.pools],
            state.usual,
        )

    def memory(self) -> Memory:
        names = tuple(self.rows)
        kept = np.sort(np.argsort(self.keys.idle, kind="stable")[:MOST_KEYS])
        used = np.union1d(self.pool_of[kept], [COMMON])
        pools = [_flat(self.pools[index]) for index in used]
        arrays = {
            "version": np.array(_VERSION),
            "usual": self.usual,
            "key_pool": used.searchsorted(self.pool_of[kept]),
            "key_failed": self.failed[kept],
            **{f"key_{name}": column[kept] for name, column in self.keys._asdict().items()},
            **{f"pool_{name}": np.array([pool[name] for pool in pools]) for name in pools[0]},
        }
        return Memory(tuple(names[row] for row in kept), arrays)


def _blank(keys: Sequence[Hashable], pools: list[Pool]) -> FilterState:
    rows, count = {key: row for row, key in enumerate(keys)}, len(keys)
    unseen = SeriesState.unseen(KEYS.unseen(), count)
    return FilterState(
        rows, unseen, np.full(count, COMMON), np.zeros(count, bool), pools, KEYS.even()
    )


def _aged(pool: Pool, elapsed: float) -> Pool:
    return pool._replace(state=pool.state._replace(idle=pool.state.idle + elapsed))


def _flat(pool: Pool) -> Arrays:
    fields = pool._asdict()
    return fields.pop("state")._asdict() | fields


def _loaded(memory: Memory) -> FilterState:
    arrays = memory.arrays
    if arrays.get("version") == 1:
        return _from_version_1(memory)
    if arrays.get("version") != _VERSION:
        raise StreamLDPError(
            "Another version of streamldp saved what is known of earlier windows. "
            "Use that version, or start again with a new --state folder."
        )
    pools = []
    for index in range(len(arrays["pool_counts"])):
        state = SeriesState._make(arrays[f"pool_{name}"][index] for name in SeriesState._fields)
        pools.append(Pool._make([*(arrays[f"pool_{n}"][index] for n in Pool._fields[:-1]), state]))
    return FilterState(
        {key: row for row, key in enumerate(memory.keys)},
        SeriesState._make(arrays[f"key_{name}"] for name in SeriesState._fields),
        arrays["key_pool"],
        arrays["key_failed"],
        pools,
        arrays["usual"],
    )


def _from_version_1(memory: Memory) -> FilterState:
    """Pooled reports and each key's pool carry over. The filters learn again in a few windows."""
    arrays = memory.arrays
    pools = [
        _aged(Pool.of(counts[0]), idle)
        for counts, idle in zip(arrays["pool_counts"], arrays["pool_idle"], strict=True)
    ]
    state = _blank(memory.keys, pools)
    state.pool_of[:], state.keys.idle[:] = arrays["key_pool"], arrays["key_idle"]
    return state
