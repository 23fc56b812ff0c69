"""Follows each key from window to window: the change test, drift alarms and objectives.

None of them borrows. Each sees a key's own reports alone, and each report once.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol, domain_of
from streamldp._estimate.cells import change, drift, objective, season
from streamldp._estimate.cells.blocks import Blocks
from streamldp._estimate.cells.channel import channel_for
from streamldp._estimate.cells.drift_alarm import Alarm
from streamldp._estimate.cells.drift_cycle import Turns
from streamldp._estimate.cells.window import tables
from streamldp._estimate.query import Query
from streamldp._sums.record import Caveat, Findings, Verdict
from streamldp._sums.summary import Summary
from streamldp._sums.windows import WHOLE_INPUT, Window

# Keys are tested in batches of this many, whose blocks stay in the processor's cache.
_BATCH = 64


@dataclass(frozen=True)
class MonitorState:
    """Live runs store this and its parts under their fields' names."""

    drift: drift.DriftState | None = None
    seasonal: season.SeasonalState | None = None
    turns: Turns = field(default_factory=Turns)
    evidence: Blocks = field(default_factory=Blocks)
    """For objectives. It serves any of them, so they may differ after a restart."""


class Watched(NamedTuple):
    state: MonitorState
    verdicts: list[Verdict]
    alarm: Alarm | None = None
    remark: Caveat | None = None

    def beside(self, findings: Findings, query: Query) -> tuple[Findings, dict[str, Any]]:
        """The same key's findings with any remark, and the monitor's fields of its record."""
        fields: dict[str, Any] = {}
        if self.remark:
            findings["warnings"] = [*findings["warnings"], self.remark]
        if self.alarm:
            fields["drift"] = self.alarm.for_record()
        if self.verdicts:
            pairs = zip(query.objectives, self.verdicts, strict=True)
            fields["objectives"] = [objective.despite_clipping(*pair, findings) for pair in pairs]
        return findings, fields


_NO_PAST = MonitorState()


def change_p_values(pairs: Sequence[tuple[Summary, Summary]]) -> list[float]:
    """For pairs of windows with no report in common."""
    channel = channel_for(pairs[0][0].protocol)
    found: list[float] = []
    for batch in _batches(pairs):
        before, after = (tables(channel, side) for side in zip(*batch, strict=True))
        found += change.p_values(channel, before, after).tolist()
    return found


def watch(
    protocol: Protocol,
    query: Query,
    timezone: str,
    window: Window,
    states: Sequence[MonitorState | None],
    counts: Floats,
    forged: Floats,
) -> list[Watched]:
    """For each key, whose table is a row of `counts`. A forged window leaves no trace."""
    domain, channel = domain_of(protocol), channel_for(protocol)
    known = [state or _NO_PAST for state in states]
    sizes = counts.sum(axis=1)
    found = {}
    for rows in _batches([row for row, n in enumerate(sizes) if n and not forged[row]]):
        some = [known[row] for row in rows]
        watched = list(_drifts(protocol, query, timezone, window, some, counts[rows]))
        if query.objectives:
            earlier = [state.evidence for state in some]
            made = objective.verdicts(
                domain, channel, query.objectives, earlier, window, counts[rows]
            )
        for place, (row, (alarm, state)) in enumerate(zip(rows, watched, strict=True)):
            remark, turns, evidence, verdicts = None, known[row].turns, _NO_PAST.evidence, []
            if alarm:
                remark, turns = turns.then(window, alarm.growth > 0, query.season)
            if query.objectives:
                evidence = objective.remembered(earlier[place], window, counts[row])
                verdicts = made[place]
            plain, seasonal = (None, state) if query.season else (state, None)
            following = MonitorState(plain, seasonal, turns, evidence)
            found[row] = Watched(following, verdicts, alarm, remark)
    return [
        found.get(row) or Watched(state, _no_verdicts(query, window, round(sizes[row])))
        for row, state in enumerate(known)
    ]


def _drifts(
    protocol: Protocol,
    query: Query,
    timezone: str,
    window: Window,
    known: Sequence[MonitorState],
    counts: Floats,
) -> Iterator[tuple[Alarm | None, Any]]:
    """Each key's alarm and next drift state. One that was made under another season is dropped."""
    states: list[Any]
    if query.season:
        cycle = season.Season(query.season, timezone)
        states = [
            old if (old := each.seasonal) and old.season == cycle else season.SeasonalState(cycle)
            for each in known
        ]
        ends = [state.end for state in states]
    else:
        states = [each.drift or drift.DriftState() for each in known]
        ends = [state.blocks.end for state in states]
    # Of sliding windows, only those that follow each other back to back are watched.
    rows = [row for row, end in enumerate(ends) if end is None or end <= window.start]
    found = {}
    if rows and window != WHOLE_INPUT:
        domain, channel = domain_of(protocol), channel_for(protocol)
        followed = (season.watch if query.season else drift.watch)(
            domain, channel, [states[row] for row in rows], window, counts[rows], query.min_shift
        )
        found = dict(zip(rows, followed, strict=True))
    return (found.get(row, (None, state)) for row, state in enumerate(states))


def _no_verdicts(query: Query, window: Window, n: int) -> list[Verdict]:
    return [objective.verdict(each, "unsure", 1, window.start, n) for each in query.objectives]


def _batches(items: Sequence[Any]) -> Iterator[Any]:
    return (items[start : start + _BATCH] for start in range(0, len(items), _BATCH))
