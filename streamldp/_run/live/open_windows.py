"""The sums of windows that can still take rows, and what closed ones leave behind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from streamldp._collect.reports import Reports
from streamldp._collect.summary import Summary
from streamldp._collect.tally import Tally
from streamldp._collect.windows import WHOLE_INPUT, Group, group_order
from streamldp._core.arrays import Mask
from streamldp._core.counts import Counts
from streamldp._estimate.series import History
from streamldp._ingest.cap import PersonCap
from streamldp._run.job import Job


@dataclass
class Ledger:
    """Everything that a run has made of its rows so far."""

    sums: dict[Group, Summary] = field(default_factory=dict)
    histories: dict[str | None, History] = field(default_factory=dict)
    counts: Counts = field(default_factory=Counts)
    # Windows that end by this time take no more rows.
    closed_until: int = WHOLE_INPUT.start
    cap: PersonCap | None = None
    # What the next checkpoint has to write, or to delete if it is gone.
    changed_sums: set[Group] = field(default_factory=set)
    changed_histories: set[str | None] = field(default_factory=set)


class OpenWindows:
    def __init__(self, job: Job, ledger: Ledger):
        self._job = job
        self._ledger = ledger
        self._windows_per_key = Counter(key for _, key in ledger.sums)
        self._in_order: list[Group] | None = None

    def add(self, batches: list[Reports]) -> set[Group]:
        """Take in reports, and name the windows that they changed."""
        ledger = self._ledger
        tally = Tally(self._job.protocol, self._job.windowing, None)
        for batch in batches:
            tally.add(self._admit(batch))
        added = {g: s for g, s in tally.by_window().items() if g[0].end > ledger.closed_until}
        for group, summary in added.items():
            if group in ledger.sums:
                ledger.sums[group] += summary
            else:
                ledger.sums[group] = summary
                self._windows_per_key[group[1]] += 1
                self._in_order = None
        ledger.changed_sums.update(added)
        if self._in_order is None:
            self._check_limits()
        return set(added)

    def in_order(self) -> list[Group]:
        """The open windows, the next to close last."""
        if self._in_order is None:
            self._in_order = sorted(self._ledger.sums, key=group_order, reverse=True)
        return self._in_order

    def close(self, watermark: int | None) -> Iterator[tuple[Group, Summary, History]]:
        """Remove the windows that the watermark has passed, one by one as they are asked for."""
        ledger = self._ledger
        until = ledger.closed_until if watermark is None else max(watermark, ledger.closed_until)
        waiting = self.in_order()
        while waiting and waiting[-1][0].end <= until:
            window, key = group = waiting.pop()
            # Not the watermark itself: a wrong one then costs only the windows that it closed.
            ledger.closed_until = max(ledger.closed_until, window.end)
            self._windows_per_key[key] -= 1
            if not self._windows_per_key[key]:
                del self._windows_per_key[key]
            ledger.histories[key] = ledger.histories.pop(key, History())
            ledger.changed_sums.add(group)
            ledger.changed_histories.add(key)
            if ledger.cap:
                ledger.cap.forget(ledger.closed_until)
            yield group, ledger.sums.pop(group), ledger.histories[key]

    def _admit(self, batch: Reports) -> Reports:
        """The rows that some open window takes. A row is late if it misses any of its windows."""
        ledger = self._ledger
        missed_all = self._missed(batch, -1)
        if missed_all is not None:
            ledger.counts.late += int(missed_all.sum())
            batch = batch.select(~missed_all)
        batch = ledger.cap.apply(batch) if ledger.cap else batch
        missed_some = self._missed(batch, 0)
        late = 0 if missed_some is None else int(missed_some.sum())
        ledger.counts.add(batch.dropped)
        ledger.counts.add(Counts(used=len(batch) - late, late=late))
        return batch

    def _missed(self, batch: Reports, which: int) -> Mask | None:
        """The rows whose first (0) or last (-1) window has closed, or None if there are none."""
        windowing, closed_until = self._job.windowing, self._ledger.closed_until
        if not windowing or batch.times is None:
            return np.ones(len(batch), bool) if closed_until == WHOLE_INPUT.end else None
        if not len(batch) or batch.times.min() >= closed_until:
            return None
        panes, pane_of_row = np.unique(windowing.panes(batch.times), return_inverse=True)
        ends = np.array([windowing.windows(pane)[which].end for pane in panes.tolist()])
        return (ends <= closed_until)[pane_of_row]

    def _check_limits(self) -> None:
        ledger, limits = self._ledger, self._job.limits
        keys = len(self._windows_per_key)
        if self._job.cumulative:
            keys = len(self._windows_per_key.keys() | ledger.histories.keys())
        limits.check(keys, len(ledger.sums))
        # Keys come and go. One that has been away longest loses only its next change test.
        for key in list(ledger.histories)[: max(len(ledger.histories) - limits.keys, 0)]:
            del ledger.histories[key]
            ledger.changed_histories.add(key)
