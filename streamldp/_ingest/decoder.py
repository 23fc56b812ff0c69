"""Decodes the pieces of one input, all under the same conventions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamldp._core.errors import StreamLDPError
from streamldp._core.prefetch import prefetched
from streamldp._formats import buffers
from streamldp._formats.json_objects import text_bytes
from streamldp._formats.labels import joined_keys, read_keys, read_users
from streamldp._formats.rows import Faults, Remark, Rows, usable_rows
from streamldp._ingest.conventions import (
    ALONE,
    NEEDED_OPTIONS,
    OPEN_DECIMAL,
    OPEN_QUESTIONS,
    Conventions,
    LazyRows,
)
from streamldp._ingest.csv.layout import LIKE_NUMBER, OVERFLOW
from streamldp._ingest.inference import advice, infer
from streamldp._ingest.numbers.column import read_values
from streamldp._ingest.schema import PartitionSchema, ReportSchema, Schema, columns_of, role_of
from streamldp._ingest.times.column import read_times
from streamldp._ingest.values import Decoded, Values
from streamldp._sums.report_reader import decode_reports

UNDER_SUSPECT_LINE = "row is under a line of words that may be another header"
OVERFLOWS = "row has a cell beyond the header's last name, and may be shifted"

_NUMBER = r"^\s*[-+]?\d*[.,]?\d+(?:[eE][-+]?\d+)?\s*$"
# A time since 1970 in the years 2001 to 2065, in any unit.
_EPOCH = r"^\s*[12]\d{9}(?:\d{3})*(?:[.,]\d+)?\s*$"


class Decoder:
    def __init__(self, schema: Schema, conventions: Conventions, earlier_rows: int = 0):
        self._schema = schema
        self.conventions = conventions
        self._usable = earlier_rows

    def attempt(self, piece: LazyRows) -> Decoded:
        """Decode as far as the conventions are settled. Any thread may call this."""
        conventions = self.conventions
        if isinstance(self._schema, ReportSchema):
            return decode_reports(piece(conventions), self._schema)
        return _decode_events(self._rows(piece, conventions), conventions)

    def complete(
        self, piece: LazyRows, attempted: Decoded, whole_input: Callable[[], Iterable[LazyRows]]
    ) -> Decoded:
        """Settle what the attempt left open, and decode again.

        The evidence is always read from the start of the input, so that every worker that reads
        a part of it comes to the same verdict.
        """
        batch = attempted
        # A message's time has to be clear by itself. Its value is never dropped for a doubt.
        questions = [OPEN_DECIMAL] if self.conventions.epoch == ALONE else OPEN_QUESTIONS
        while reason := next(filter(batch.dropped.reasons.__contains__, questions), None):
            convention = OPEN_QUESTIONS[reason]
            if getattr(self.conventions, convention) is None:
                evidence = (self._rows(other, self.conventions) for other in whole_input())
                verdict = infer(convention, evidence)
                if verdict is None:
                    raise question(batch, reason, advice(convention))
                settled: dict[str, Any] = {convention: verdict}
                self.conventions = replace(self.conventions, **settled)
            batch = self.attempt(piece)
        self._usable += len(batch)
        for reason, remedy in NEEDED_OPTIONS.items():
            if batch.dropped.reasons.get(reason, 0) > self._usable:
                raise question(batch, reason, remedy)
        return batch

    def in_order(
        self,
        pieces: Iterable[tuple[LazyRows, int]],
        whole_input: Callable[[], Iterable[LazyRows]],
        threads: int,
    ) -> Iterator[tuple[Decoded, int]]:
        """Decode pieces ahead on threads. Each comes with a position, which is passed on."""
        attempts = prefetched(lambda found: (*found, self.attempt(found[0])), pieces, threads)
        with closing(attempts):
            for piece, position, batch in attempts:
                yield self.complete(piece, batch, whole_input), position

    def decode(self, piece: LazyRows) -> Decoded:
        """Decode a piece that has only itself as evidence."""
        return self.complete(piece, self.attempt(piece), lambda: [piece])

    def _rows(self, piece: LazyRows, conventions: Conventions) -> Rows:
        rows = piece(conventions)
        if isinstance(self._schema, PartitionSchema):
            for role, text in self._schema.constants:
                rows.columns[role] = buffers.repeated(text_bytes(text), len(rows))
        return rows


def question(batch: Decoded, reason: str, remedy: str) -> StreamLDPError:
    """The error that stops the run at the first row with this fault, to ask for an option."""
    source, line = batch.dropped.places[reason][0]
    return StreamLDPError(f"{source}:{line}: {remedy}")


def _decode_events(rows: Rows, conventions: Conventions) -> Values:
    values, found = read_values(rows.columns, conventions)
    faults = [*found.items(), *_doubts(rows).items()]
    times = keys = users = None
    if "time" in rows.columns:
        zone = rows.origin.timezone or conventions.timezone
        times, found = read_times(rows.columns, replace(conventions, timezone=zone))
        faults += found.items()
    if "key" in rows.columns:
        known = rows.origin.encoding_known or conventions.encoding is not None
        parts = [read_keys(column, known) for column in columns_of("key", rows.columns)]
        keys, found = joined_keys([labels for labels, _ in parts])
        faults += [*(fault for _, own in parts for fault in own.items()), *found.items()]
    if "user" in rows.columns:
        users, found = read_users(rows.columns["user"])
        faults += found.items()
    # A row that is lost anyway raises no question.
    faults.sort(key=lambda fault: fault[0] in OPEN_QUESTIONS)
    return usable_rows(Values(values, times, keys, users), faults, rows)


def _doubts(rows: Rows) -> Faults:
    """Of rows whose columns may not be the header's, those that could publish a value.

    A key or time that is no number is no value, wherever it came from.
    """
    doubts = {}
    if line := rows.origin.suspect_line:
        remedy = Remark(
            f"{rows.origin.source}:{line} may be a header with other names, so rows under it that "
            "could publish a value were rejected. If it is one, give its columns your names. If "
            "not, delete it, or pass the word that it has for a value to --missing."
        )
        doubts[remedy] = doubts[UNDER_SUSPECT_LINE] = np.ones(len(rows), bool)
    if OVERFLOW in rows.columns:
        doubts[OVERFLOWS] = buffers.lengths(buffers.trimmed(rows.columns[OVERFLOW])) > 0
    if not any(doubted.any() for doubted in doubts.values()):
        return {}
    numeric = np.zeros(len(rows), bool)
    for role, column in rows.columns.items():
        if role_of(role) == "key":
            numeric |= buffers.matching(buffers.plain(column), LIKE_NUMBER)
        elif role_of(role) == "time" and not pa.types.is_timestamp(column.type):
            cells = buffers.as_bytes(buffers.plain(column))
            numeric |= buffers.matching(cells, _NUMBER) & ~buffers.matching(cells, _EPOCH)
    return {reason: doubted & numeric for reason, doubted in doubts.items()}
