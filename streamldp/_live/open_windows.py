"""The sums of windows that can still take rows, and what closed ones leave behind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamldp._core.arrays import Mask
from streamldp._core.counts import Counts
from streamldp._estimate.series import SeriesState
from streamldp._ingest.cap import PersonLimit
from streamldp._pipeline.job import Job
from streamldp._sums.accumulator import TOO_MANY_KEYS, TOO_MANY_WINDOWS, Accumulator
from streamldp._sums.reports import Reports
from streamldp._sums.summary import Summary
from streamldp._sums.windows import WHOLE_INPUT, Group, Key, Window


@dataclass
class RunState:
    """Everything that a run has made of its rows so far."""

    sums: dict[Window, dict[Key, Summary]] = field(default_factory=dict)
    memory: SeriesState = field(default_factory=SeriesState)
    counts: Counts = field(default_factory=Counts)
    # Windows that end by this time take no more rows.
    closed_until: int = WHOLE_INPUT.start
    # How many records of the first window in `sums` are out, while it is closing.
    released: int = 0
    # The ends of the open windows of which a provisional record is out.
    published: set[int] = field(default_factory=set)
    people: PersonLimit | None = None
    # What the next checkpoint has to write, or to delete if it is gone.
    changed_sums: set[Group] = field(default_factory=set)


class OpenWindows:
    def __init__(self, job: Job, state: RunState):
        self._job = job
        self._state = state
        self._windows_per_key = Counter(key for keys in state.sums.values() for key in keys)
        self._count = self._windows_per_key.total()
        self._in_order: list[Window] | None = None

    def __len__(self) -> int:
        """Each key's windows count apart."""
        return self._count

    def add(self, batches: Iterable[Reports], horizon: int) -> set[Group]:
        """Take in reports, and name the windows that they changed.

        Honest rows are not expected in windows that start after `horizon`.
        """
        accumulator = self._summed(self._on_time(batch) for batch in batches)
        if self._job.reads_values:
            changed = self._enter(accumulator.by_window())
            self._job.limits.check(len(self._keys_taken()), len(self))
            return changed
        # Reports come from strangers, who must not be able to end the run.
        changed, taken = set(), self._keys_taken()
        for (pane, key), summary in sorted(accumulator.by_pane().items(), key=_by_claim):
            windows = self._job.windowing.windows(pane) if self._job.windowing else [WHOLE_INPUT]
            if reason := self._refusal(windows, key, taken, horizon):
                self._take_back(windows, summary.n, reason)
            else:
                taken.add(key)
                changed |= self._enter({(window, key): summary for window in windows})
        return changed

    def add_held(self, until: int) -> None:
        """Let the limit per person forget the spans that end by `until`, and add what it held."""
        state = self._state
        if state.people:
            added = self._enter(self._summed(state.people.close(until)).by_window())
            # The limit no longer knows who is in these windows, so they take no more rows.
            state.closed_until = max([state.closed_until, *(window.end for window, _ in added)])

    def in_order(self) -> list[Window]:
        """The open windows, the next to close last."""
        if self._in_order is None:
            self._in_order = sorted(self._state.sums, reverse=True)
        return self._in_order

    def rows_by_window(self) -> list[tuple[Window, int]]:
        """In order. A window whose rows the cap still holds back has at least one."""
        state, windowing = self._state, self._job.windowing
        rows = {w: sum(each.n for each in keys.values()) for w, keys in state.sums.items()}
        if windowing and state.people and self._job.cap and self._job.cap.pick == "random":
            for end in state.people.open_spans:
                (pane,) = windowing.panes(np.array([end - 1])).tolist()
                rows.setdefault(windowing.windows(pane)[0], 1)
        return sorted(rows.items())

    def remove_first(self) -> None:
        window = self.in_order().pop()
        keys = self._state.sums.pop(window)
        self._state.published.discard(window.end)
        self._windows_per_key -= Counter(keys.keys())
        self._count -= len(keys)
        self._state.changed_sums.update((window, key) for key in keys)

    def _summed(self, batches: Iterable[Reports]) -> Accumulator:
        accumulator = Accumulator(self._job.protocol, self._job.windowing, None)
        for batch in batches:
            accumulator.add(batch)
        return accumulator

    def _enter(self, sums: dict[Group, Summary]) -> set[Group]:
        state = self._state
        changed = {group for group in sums if group[0].end > state.closed_until}
        for window, key in changed:
            if window not in state.sums:
                state.sums[window], self._in_order = {}, None
            keys = state.sums[window]
            if key in keys:
                keys[key] += sums[window, key]
            else:
                keys[key] = sums[window, key]
                self._windows_per_key[key] += 1
                self._count += 1
        state.changed_sums |= changed
        return changed

    def _refusal(
        self, windows: list[Window], key: Key, taken: set[Key], horizon: int
    ) -> str | None:
        state, limits = self._state, self._job.limits
        if key not in taken and key not in state.memory.keys and len(taken) >= limits.keys:
            return TOO_MANY_KEYS
        new = sum(
            key not in state.sums.get(window, ())
            for window in windows
            if window.end > state.closed_until
        )
        # Half of the room is kept for the windows that are due.
        room = limits.windows if windows[-1].start <= horizon else limits.windows // 2
        return TOO_MANY_WINDOWS if new and len(self) + new > room else None

    def _keys_taken(self) -> set[Key]:
        """Running totals hold a key for good. Otherwise it leaves with its last open window."""
        remembered = self._state.memory.keys if self._job.cumulative else ()
        return {*self._windows_per_key, *remembered}

    def _take_back(self, windows: list[Window], rows: int, reason: str) -> None:
        counts = self._state.counts
        if windows[0].end <= self._state.closed_until:
            counts.late -= rows
        else:
            counts.used -= rows
        counts.reject(reason, rows)

    def _on_time(self, batch: Reports) -> Reports:
        """The rows that some open window takes. A row is late if it misses any of its windows."""
        state = self._state
        batch = self._job.limits.with_allowed_keys(batch)
        missed_all = self._missed(batch, -1)
        if missed_all is not None:
            state.counts.late += int(missed_all.sum())
            batch = batch.select(~missed_all)
        batch = state.people.apply(batch) if state.people else batch
        missed_some = self._missed(batch, 0)
        late = 0 if missed_some is None else int(missed_some.sum())
        state.counts.add(batch.dropped)
        state.counts.add(Counts(used=len(batch) - late, late=late))
        return batch

    def _missed(self, batch: Reports, which: int) -> Mask | None:
        """The rows whose first (0) or last (-1) window has closed, or None if there are none."""
        windowing, closed_until = self._job.windowing, self._state.closed_until
        if not windowing or batch.times is None:
            return np.ones(len(batch), bool) if closed_until == WHOLE_INPUT.end else None
        if not len(batch) or batch.times.min() >= closed_until:
            return None
        panes, pane_of_row = np.unique(windowing.panes(batch.times), return_inverse=True)
        ends = np.array([windowing.windows(pane)[which].end for pane in panes.tolist()])
        return (ends <= closed_until)[pane_of_row]


def _by_claim(entry: tuple[tuple[int, Key], Summary]) -> tuple[int, int]:
    """Where room is short, it goes to the groups with the most reports, then to the earliest."""
    (pane, _), summary = entry
    return -summary.n, pane
