"""The drift monitor of a stream with a cycle, which sets each window against its like.

A key's profile holds the reports of each slot of the cycle. A window is compared with its slot and
then joins it. On a steady cycle those differences are uncorrelated (they are the recursive
residuals of Brown, Durbin and Evans, 1975), so their sums over recent blocks are tested against 0.

While an alarm stands, the profile is frozen, and only a recovery or a much larger change is news.
If it stands for a whole cycle, that cycle becomes the profile.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from zoneinfo import ZoneInfo

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._core.times import DAY, SECOND, from_micros
from streamldp._device.domain import Domain
from streamldp._estimate.cells import change
from streamldp._estimate.cells.blocks import Blocks, Table, stacked
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.drift import MOST_BLOCKS
from streamldp._estimate.cells.drift_alarm import (
    BACK,
    LEVEL,
    SURE_GROWTH,
    Alarm,
    Distance,
    has_returned,
    worth_raising,
)
from streamldp._estimate.query import MinShift
from streamldp._sums.windows import Window

# Each slot costs a table. These are the hours of a week, and the ten minutes of a day.
_SLOTS_OF_WEEKS, _SLOTS = 168, 144

# One change looks larger in some slots than in others. Beyond this many times, it is another.
_WORSE = 2.0

Profile = dict[int, Table]


@dataclass(frozen=True)
class Season:
    length: int
    timezone: str

    def slot(self, window: Window) -> int:
        """By the local clock, which people's habits follow when it is put forward."""
        offset = from_micros(window.start).astimezone(ZoneInfo(self.timezone)).utcoffset()
        local = window.start + round(offset.total_seconds() if offset else 0) * SECOND
        slots = _SLOTS if self.length % (7 * DAY) else _SLOTS_OF_WEEKS
        return local % self.length * slots // self.length


@dataclass(frozen=True)
class Standing:
    """An alarm that no recovery has followed."""

    raised: int
    before: Table
    after: Table
    profile: Profile
    """Of the windows since."""


@dataclass(frozen=True)
class SeasonalState:
    season: Season
    end: int | None = None
    profile: Profile = field(default_factory=dict)
    residuals: Blocks = field(default_factory=Blocks)
    standing: Standing | None = None
    unusual: Profile = field(default_factory=dict)
    """Slots under a passing alarm. If the next cycle agrees, it was the profile that was odd."""
    former: Profile = field(default_factory=dict)
    """The profile before the last lasting change."""


def watch(
    domain: Domain,
    channel: Channel,
    states: Sequence[SeasonalState],
    window: Window,
    counts: Floats,
    shift: MinShift | None,
) -> Iterator[tuple[Alarm | None, SeasonalState]]:
    """For each key, whose window's table is a row of `counts`: its alarm and its next state."""
    slot = states[0].season.slot(window)
    for state, table in zip(states, counts, strict=True):
        alarm, state = None, _prepared(channel, state, window, slot, table)
        if slot in state.profile:
            residuals = state.residuals.then(window, _residual(state, slot, table))
            alarm, state = _tested(domain, channel, state, residuals, shift)
        if standing := state.standing:
            standing = replace(standing, profile=_joined(standing.profile, slot, table))
            yield alarm, replace(state, standing=standing, end=window.end)
        else:
            yield alarm, replace(state, profile=_joined(state.profile, slot, table), end=window.end)


def _prepared(
    channel: Channel, state: SeasonalState, window: Window, slot: int, table: Floats
) -> SeasonalState:
    """With the profile that this window is to be compared with."""
    if state.standing and window.start >= state.standing.raised + state.season.length:
        return SeasonalState(state.season, profile=state.standing.profile, former=state.profile)
    if slot not in state.unusual or state.standing:
        return state
    unusual, profile = dict(state.unusual), state.profile
    last = unusual.pop(slot)
    is_odd = slot in profile and Distance.between(channel, profile[slot], table).least > 0
    if is_odd and has_returned(channel, profile[slot], table, last):
        profile = {**profile, slot: last}
    return replace(state, profile=profile, unusual=unusual)


def _residual(state: SeasonalState, slot: int, table: Floats) -> Floats:
    """The shares of the window, its slot and its former slot, weighted by the precision of a gap.

    Each is followed by the variance that it brings, so that all of this adds up over windows.
    """
    tables = np.array([table, state.profile[slot], state.former.get(slot, state.profile[slot])])
    n = tables.sum(axis=1, keepdims=True)
    weight = 1 / (1 / n[0] + 1 / n[1])
    return np.hstack([weight * tables / n, weight**2 / n]).ravel()


def _tested(
    domain: Domain,
    channel: Channel,
    state: SeasonalState,
    residuals: Blocks,
    shift: MinShift | None,
) -> tuple[Alarm | None, SeasonalState]:
    sums = stacked([residuals])[0].cumsum(axis=0).reshape(len(residuals), 3, -1).swapaxes(0, 1)
    # Scaled to the number of reports that would be as precise.
    weighted, variances = sums[..., :-1], sums[..., -1:]
    after, before, former = weighted * weighted.sum(axis=2, keepdims=True) / variances
    gaps = change.Gaps.between(before, after)
    n = np.full(len(residuals), gaps.pooled[-1].sum())
    p_values = change.joint_p_values(domain, channel, gaps, n)[:, 0]
    spans = [
        Alarm(domain, channel, *each)
        for each in zip(residuals.starts[::-1], before, after, strict=True)
    ]
    order = [k for k in np.argsort(p_values, kind="stable") if p_values[k] * len(spans) < LEVEL]
    candidates = [spans[k] for k in order]
    restarted = replace(state, residuals=Blocks(), standing=None)

    if standing := state.standing:
        old = Alarm(domain, channel, standing.raised, standing.before, standing.after)
        near = BACK * old.distance.seen
        # A rise and a fall cancel in a long span, so the shorter ones must not be far either.
        calm = takewhile(lambda span: span.distance.least < near, spans)
        if back := [span for span in calm if span.distance.seen < near]:
            recovery = Alarm(domain, channel, back[-1].since, old.after, old.before, recovery=True)
            return recovery, replace(restarted, unusual={**state.unusual, **standing.profile})
        candidates = [span for span in candidates if _is_news(span, old)]
    elif order and has_returned(channel, before[k := order[0]], after[k], former[k]):
        return spans[k].as_recovery(), SeasonalState(state.season, profile=state.former)
    if alarm := worth_raising(candidates, shift):
        usual, found = np.array([alarm.before, alarm.after], np.float32)
        return alarm, replace(restarted, standing=Standing(residuals.starts[-1], usual, found, {}))
    return None, replace(state, residuals=residuals.merged(MOST_BLOCKS))


def _is_news(span: Alarm, standing: Alarm) -> bool:
    weaker = min(abs(span.growth), abs(standing.growth))
    has_turned = span.growth * standing.growth < 0 and weaker > SURE_GROWTH
    return has_turned or span.distance.least > _WORSE * standing.distance.seen


def _joined(profile: Profile, slot: int, table: Floats) -> Profile:
    return {**profile, slot: (profile.get(slot, 0) + table).astype(np.float32)}
