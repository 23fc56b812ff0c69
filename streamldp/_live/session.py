"""One live run: merge reports, close windows, checkpoint, and only then release."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Protocol

from streamldp._core.counts import Counts
from streamldp._core.times import SECOND, format_time
from streamldp._live.checkpoint import Checkpoints, Resume
from streamldp._live.open_windows import OpenWindows
from streamldp._live.watermark import Watermark
from streamldp._pipeline import output
from streamldp._pipeline.job import Job
from streamldp._sums.midnights import AT_MIDNIGHT, Midnights
from streamldp._sums.record import Record
from streamldp._sums.record_lines import Released
from streamldp._sums.reports import Reports
from streamldp._sums.source import Poll
from streamldp._sums.windows import WHOLE_INPUT, Group, Window, key_order

_CHECKPOINT_SECONDS = 1.0
# Records are released in bursts of about this much work, so that a stop never waits long.
_BURST_SECONDS = 0.15
# The part of a stop's two seconds that goes to estimating open windows.
_STOP_SECONDS = 0.5
# Fewer rows say little about how many a cap will leave out.
_ROWS_FOR_ADVICE = 100


@dataclass(frozen=True)
class Timing:
    """In microseconds."""

    lateness: int
    idle: int
    every: int | None = None
    keep: int | None = None
    """How long a key that has gone quiet is remembered."""


class Sink(Protocol):
    def publish(self, windows: Sequence[Released], counts: Counts) -> None: ...

    def status(self, watermark: str | None, open_windows: int, counts: Counts) -> None: ...

    def notice(self, message: str) -> None: ...


class Session:
    def __init__(
        self,
        job: Job,
        timing: Timing,
        resume: Resume,
        checkpoints: Checkpoints | None,
        sink: Sink,
        stopping: Callable[[], bool],
        on_saved: Callable[[Any], None] = lambda position: None,
    ):
        self._timing = timing
        self._resume = resume
        self._state = resume.state
        self._checkpoints = checkpoints
        self._sink = sink
        self._stopping = stopping
        self._on_saved = on_saved
        self._series = job.series()
        self._job = job
        self._windows = OpenWindows(job, resume.state)
        length = job.windowing.rough_length if job.windowing else 0
        self._watermark = Watermark(
            length, timing.lateness, timing.idle, resume.watermark, trusted=job.reads_values
        )
        self._unreported: set[Group] = self._open_groups()
        self._midnights = Midnights(job.windowing if job.reads_values else None)
        self._unsaved = False
        self._saved_at = self._reported_at = time.monotonic()

    def start(self) -> None:
        """Remark on the settings, and write what a killed run had checkpointed."""
        self._state.counts.remarks |= self._job.remarks
        if self._job.sampling and not self._checkpoints:
            self._sink.notice(
                "Without --state, a restart forgets who has reported in this period, and may "
                "take a second report from them. Give --state a folder."
            )
        if self._resume.output.pending:
            self._publish(self._resume.output.pending)

    def take(self, poll: Poll[Reports]) -> None:
        for notice in poll.notices:
            self._sink.notice(notice)
        now = time.time_ns() // 1_000
        if poll.batches:
            self._merge(poll, now)
        if poll.position != self._resume.position:
            self._resume.position, self._unsaved = poll.position, True
        ended = poll.ended and not self._stopping()
        watermark = self._last_watermark(now) if ended else poll.watermark
        if watermark is None:
            watermark = self._watermark.current(poll.caught_up, now)
        if ended:
            self._state.counts.remarks |= self._job.advice(self._state.counts)
        self._release(self._finals(watermark))
        if ended and not self._stopping() and (doubted := self._windows.rows_by_window()):
            self._report_doubted(doubted[0][0])
        every = self._timing.every
        if every is not None and time.monotonic() - self._reported_at >= every / SECOND:
            self._release(self._provisionals())
            self._reported_at = time.monotonic()
        if self._unsaved and time.monotonic() - self._saved_at >= _CHECKPOINT_SECONDS:
            self._release_burst([])
        shown = None if watermark is None or ended else format_time(watermark // SECOND * SECOND)
        self._sink.status(shown, len(self._windows), self._state.counts)

    def stop(self) -> None:
        """Save the open windows or, with nowhere to save them, report them as not final."""
        if self._checkpoints:
            self._release_burst([])
            return
        self._windows.add_held(WHOLE_INPUT.end)
        self._unreported = self._open_groups()
        self._release_burst(_for_seconds(self._provisionals(), _STOP_SECONDS))
        if self._unreported:
            rows = sum(self._state.sums[window][key].n for window, key in self._unreported)
            self._sink.notice(
                f"{len(self._unreported):,} open windows with {rows:,} rows were too many to "
                "report in time. With --state they are kept."
            )

    def _last_watermark(self, now: int) -> int:
        """The end of input closes every window, unless a wrong time would then do lasting harm."""
        if not (self._job.windowing and (self._checkpoints or self._timing.keep)):
            return WHOLE_INPUT.end
        return self._watermark.at_end_of_input(self._windows.rows_by_window(), now)

    def _report_doubted(self, first: Window) -> None:
        if self._checkpoints:
            self._unreported = self._open_groups()
            self._release(self._provisionals())
        self._sink.notice(
            f"Some rows are dated far ahead, from {format_time(first.start)} on. Their windows "
            "stay open, since closing them would make the next input late."
        )

    def _merge(self, poll: Poll[Reports], now: int) -> None:
        was_late = self._state.counts.late
        for partition, batch in poll.batches:
            self._midnights.see(batch)
            if batch.times is not None:
                self._watermark.observe(partition, batch.times, now)
        if len(self._midnights.seen) > 1:
            self._state.counts.remarks.add(AT_MIDNIGHT)
        horizon = self._watermark.horizon(now) if poll.watermark is None else now
        self._unreported |= self._windows.add((batch for _, batch in poll.batches), horizon)
        self._unsaved = True
        if self._state.counts.rows >= _ROWS_FOR_ADVICE:
            self._state.counts.remarks |= self._job.advice(self._state.counts)
        if self._state.counts.late and not was_late:
            self._sink.notice(
                "Rows are arriving after their window closed, and are counted as late. "
                "Raise --lateness"
                + (", or read unsorted data from a file." if poll.watermark is None else ".")
            )

    def _finals(self, watermark: int | None) -> Iterator[Released]:
        """The state is fit for a checkpoint at each record, so a window may go out in parts."""
        state = self._state
        until = state.closed_until if watermark is None else max(watermark, state.closed_until)
        if self._job.cap and self._job.cap.pick == "random":
            self._windows.add_held(until)
        while (waiting := self._windows.in_order()) and (window := waiting[-1]).end <= until:
            # Not the watermark itself: a wrong one then costs only the windows that it closed.
            state.closed_until = max(state.closed_until, window.end)
            sums = state.sums[window]
            series = self._series
            if window.end in state.published:
                series = replace(series, exposure=replace(series.exposure, provisional=True))
            records, memory = series.step(state.memory, window, sums)
            for record in islice(records, state.released, None):
                released = self._released(window, record)
                state.released += 1
                if state.released == series.record_count(sums):
                    self._windows.remove_first()
                    self._windows.add_held(state.closed_until)
                    since = self._timing.keep and window.end - self._timing.keep
                    state.memory, state.released = memory.trimmed(self._job.limits.keys, since), 0
                yield released

    def _provisionals(self) -> Iterator[Released]:
        memory = self._state.memory
        for window in self._windows.in_order()[::-1]:
            sums = self._state.sums[window]
            if not any((window, key) in self._unreported for key in sums):
                memory = self._series.passed_over(memory, window, sums)
            else:
                records, memory = self._series.step(memory, window, sums, final=False)
                self._state.published.add(window.end)
                for record in records:
                    if record.get("total") or (window, record["key"]) in self._unreported:
                        yield self._released(window, record)

    def _released(self, window: Window, record: Record) -> Released:
        if record.get("total"):
            return output.released(window, record, None)
        self._unreported.discard((window, record["key"]))
        return output.released(window, record, self._state.sums[window][record["key"]])

    def _open_groups(self) -> set[Group]:
        """Without those of a closing window whose final records are out."""
        groups = (
            (window, key)
            for window in self._windows.in_order()[::-1]
            for key in sorted(self._state.sums[window], key=key_order)
        )
        return set(islice(groups, self._state.released, None))

    def _release(self, records: Iterator[Released]) -> None:
        while not self._stopping() and (burst := _for_seconds(records, _BURST_SECONDS)):
            self._release_burst(burst)

    def _release_burst(self, records: list[Released]) -> None:
        # Once a record is out, its rows must never be randomised again: so save first.
        resume = self._resume
        resume.output.pending = [released for released in records if released.record["final"]]
        if self._checkpoints:
            resume.watermark = self._watermark.to_dict()
            self._checkpoints.save(resume, releasing=bool(records))
            self._on_saved(resume.position)
        self._state.changed_sums.clear()
        self._saved_at, self._unsaved = time.monotonic(), False
        self._publish(records)

    def _publish(self, records: Sequence[Released]) -> None:
        self._sink.publish(records, self._state.counts)
        if records:
            self._unsaved = True


def _for_seconds(records: Iterator[Released], seconds: float) -> list[Released]:
    deadline = time.monotonic() + seconds
    taken = []
    for released in records:
        taken.append(released)
        if time.monotonic() >= deadline:
            break
    return taken
