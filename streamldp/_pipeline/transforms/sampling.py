"""A protocol's sampling among Beam's elements: at most one report of a person in each period.

Rows are randomised first. Then each batch offers one of a person's reports, drawn evenly, with the
number of rows that it stands for. Only these candidates are shuffled, under a pseudonym that is a
keyed hash of the person and the period. `_ingest/sampler.py` is the same rule in one process.
"""

import hashlib
import secrets
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.coders import VarIntCoder
from apache_beam.transforms import trigger, userstate
from apache_beam.transforms.window import FixedWindows, TimestampCombiner, TimestampedValue

from streamldp._core.counts import NOT_CHOSEN, Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._device.entropy import secure_words
from streamldp._device.protocol import Protocol
from streamldp._device.sampling import Sampling
from streamldp._ingest.beam_step import CountingDoFn, WindowAssignment
from streamldp._ingest.cap import NO_PERSON
from streamldp._pipeline.transforms.base import counted, into_global_window
from streamldp._pipeline.transforms.upstream import is_batch, windowing_of
from streamldp._sums.reports import Reports
from streamldp._sums.summary import Summary, summary_of_reports

_SECRET_BYTES = 16


class _Candidate(NamedTuple):
    rows: int
    time: int
    key: str | None
    report: list[int]


def candidates_for(events: Any, sampling: Sampling, secret: bytes | None) -> Callable[..., Any]:
    if secret is None and is_batch(events):
        secret = secrets.token_bytes(_SECRET_BYTES)
    if not isinstance(secret, bytes) or len(secret) < _SECRET_BYTES:
        raise StreamLDPError(
            f"Give secret= at least {_SECRET_BYTES} random bytes. A streaming job needs the same "
            "ones after a restart, or it would take a second report from each person."
        )
    return partial(_candidates, sampling.seconds * SECOND, hashlib.sha256(secret).digest())


def _candidates(
    period: int, salt: bytes, reports: Reports, counts: Counts
) -> Iterator[tuple[int, tuple[bytes, _Candidate]]]:
    if not len(reports):
        return
    users, times, keys = reports.users, reports.times, reports.keys
    assert users is not None and times is not None
    shuffled = np.argsort(secure_words(len(reports), np.uint64))
    _, periods = np.unique(times // period, return_inverse=True)
    pairs = periods * len(users.names) + users.codes
    _, firsts, sizes = np.unique(pairs[shuffled], return_index=True, return_counts=True)
    for row, size in zip(shuffled[firsts].tolist(), sizes.tolist(), strict=True):
        user, time = users.names[users.codes[row]], int(times[row])
        if user is None:
            counts.reject(NO_PERSON, size)
            continue
        person = f"{time // period} {user}".encode(errors="surrogatepass")
        pseudonym = hashlib.blake2b(person, key=salt, digest_size=16).digest()
        key = keys.names[keys.codes[row]] if keys else None
        yield time, (pseudonym, _Candidate(size, time, key, reports.data[row].tolist()))


def chosen_sums(
    candidates: Any, protocol: Protocol, sampling: Sampling, assignment: WindowAssignment
) -> Any:
    """`(key, Summary)` for each chosen report, in the windows that the events had."""
    windowing = candidates.windowing
    if is_batch(candidates):
        # The earliest time holds the watermark back. Without it, chosen reports would be late.
        together = into_global_window(timestamp_combiner=TimestampCombiner.OUTPUT_AT_EARLIEST)
        by_person = candidates | together | "By person" >> beam.CombinePerKey(_drawn)
        step: _Choose = _ChooseAtEnd(protocol, sampling, assignment)
    else:
        # A period's counts must last as long as any window that can still take its rows.
        grid = windowing_of(windowing.windowfn)
        length = 2 * grid.rough_length // SECOND + 1 if grid else sampling.seconds
        by_person = candidates | "Periods" >> beam.WindowInto(
            FixedWindows(sampling.seconds),
            trigger=trigger.DefaultTrigger(),
            accumulation_mode=trigger.AccumulationMode.DISCARDING,
            allowed_lateness=windowing.allowed_lateness + length,
        )
        step = _ChooseAsTheyCome(protocol, sampling, assignment)
    chosen = counted(by_person, "Choose", step, tuple[Any, Summary])
    return chosen | "Return to windows" >> beam.WindowInto(windowing)


def _drawn(candidates: Iterable[_Candidate]) -> _Candidate:
    """One candidate for all, such that each row that they stand for has the same chance."""

    def either(first: _Candidate, second: _Candidate) -> _Candidate:
        rows = first.rows + second.rows
        return (first if secrets.randbelow(rows) < first.rows else second)._replace(rows=rows)

    return reduce(either, candidates)


class _Choose(CountingDoFn):
    def __init__(self, protocol: Protocol, sampling: Sampling, assignment: WindowAssignment):
        self._protocol = protocol
        self._one_in = sampling.one_in
        self._assignment = assignment

    def _decided(self, row: _Candidate, chosen: bool, timestamp: Any, window: Any) -> Iterator[Any]:
        counts = Counts(used=int(chosen))
        counts.reject(NOT_CHOSEN, row.rows - chosen)
        self.count(counts, timestamp, (window,))
        if chosen:
            assert self._assignment.panes is not None
            (pane,) = self._assignment.panes.panes(np.array([row.time])).tolist()
            summary = summary_of_reports(self._protocol, np.array([row.report]))
            yield TimestampedValue((row.key, summary), self._assignment.timestamp_of(pane))


class _ChooseAtEnd(_Choose):
    """Each of a person's N rows has the chance 1 / max(N, M), whatever their order."""

    def process(
        self,
        element: tuple[bytes, _Candidate],
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[Any]:
        row = element[1]
        yield from self._decided(row, secrets.randbelow(self._one_in) < row.rows, timestamp, window)


class _ChooseAsTheyCome(_Choose):
    """As a device does: the row whose number in the period is the person's random offset."""

    SEEN = userstate.ReadModifyWriteStateSpec("seen", VarIntCoder())

    def process(
        self,
        element: tuple[bytes, _Candidate],
        seen: Any = beam.DoFn.StateParam(SEEN),
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[Any]:
        pseudonym, row = element
        before, offset = seen.read() or 0, int.from_bytes(pseudonym, "big") % self._one_in
        seen.write(before + row.rows)
        yield from self._decided(row, before <= offset < before + row.rows, timestamp, window)
