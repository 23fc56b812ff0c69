"""A monitor for jumps and slow drift, which may run for ever.

It keeps a key's reports since its last alarm. After each window it tests every boundary between
their blocks as the start of a change, as ADWIN does (Bifet and Gavaldà, 2007), and all the blocks
for a trend. The tests share one level, so a steady stream has a known rate of false alarms.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells import change
from streamldp._estimate.cells.blocks import Blocks, Table, stacked
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.drift_alarm import LEVEL, Alarm, has_returned, worth_raising
from streamldp._estimate.query import MinShift
from streamldp._sums.windows import Window

# More blocks would date a change more exactly, but each costs a table and a share of the level.
MOST_BLOCKS = 7

# Enough to see the way back from an incident that got worse twice.
_MOST_LEVELS = 3


@dataclass(frozen=True)
class DriftState:
    blocks: Blocks = field(default_factory=Blocks)
    levels: tuple[Table, ...] = ()
    """The counts before each alarm that no recovery has followed, the oldest first."""


def watch(
    domain: Domain,
    channel: Channel,
    states: Sequence[DriftState],
    window: Window,
    counts: Floats,
    shift: MinShift | None,
) -> Iterator[tuple[Alarm | None, DriftState]]:
    """For each key, whose window's table is a row of `counts`: its alarm and its next state."""
    held = [state.blocks.then(window, table) for state, table in zip(states, counts, strict=True)]
    tables = stacked(held)
    gaps = change.Gaps(_weights(held, tables) @ tables, tables.sum(axis=1), counts.sum(axis=1))
    p_values = change.joint_p_values(domain, channel, gaps, gaps.pooled.sum(axis=1))
    p_values *= [[len(blocks)] for blocks in held]
    for state, blocks, own, tested, least in zip(
        states, held, tables, p_values, p_values.min(axis=1).tolist(), strict=True
    ):
        alarm, levels = None, state.levels
        if least < LEVEL:
            likeliest, *others = np.argsort(tested[: len(blocks) - 1], kind="stable") + 1
            candidates = [
                Alarm(domain, channel, blocks.starts[-k], own[k:].sum(axis=0), own[:k].sum(axis=0))
                for k in (likeliest, *(k for k in others if tested[k - 1] < LEVEL))
            ]
            alarm, levels = _judged(candidates, levels, shift)
        kept = blocks.between(window.start, window.end) if alarm else blocks.merged(MOST_BLOCKS)
        yield alarm, DriftState(kept, levels)


def _judged(
    candidates: list[Alarm], levels: tuple[Table, ...], shift: MinShift | None
) -> tuple[Alarm | None, tuple[Table, ...]]:
    """The alarm to raise, and the levels after it. A recovery need not reach `shift`."""
    first = candidates[0]
    for place, level in enumerate(levels):
        if has_returned(first.channel, first.before, first.after, level):
            return first.as_recovery(), levels[:place]
    if alarm := worth_raising(candidates, shift):
        return alarm, (*levels, alarm.before.astype(np.float32))[-_MOST_LEVELS:]
    return None, levels


def _weights(held: Sequence[Blocks], tables: Floats) -> Floats:
    """By key, weights on its blocks: a step into the newest one, two and so on, then a trend.

    With them, the blocks' sums of a score add up to mean 0 and the variance of one report.
    """
    n, size = tables.sum(axis=2), tables.shape[1]
    lengths = np.array([blocks.windows[::-1] + (0,) * (size - len(blocks)) for blocks in held])
    weights = np.empty((len(n), size, size))
    weights[:, :-1] = np.tri(size - 1, size)
    weights[:, -1] = lengths / 2 - lengths.cumsum(axis=1)
    weights -= weights @ (n / n.sum(axis=1, keepdims=True))[:, :, np.newaxis]
    spreads = weights**2 @ n[:, :, np.newaxis]
    return weights * (spreads > 1e-6) / np.sqrt(np.maximum(spreads, 1e-6))
