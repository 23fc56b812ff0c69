"""Decodes the pieces of one input, all under the same conventions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.json_objects import text_bytes
from streamldp._formats.labels import joined_keys, read_keys, read_users
from streamldp._formats.rows import Rows, usable_rows
from streamldp._ingest.conventions import (
    ALONE,
    NEEDED_OPTIONS,
    OPEN_DECIMAL,
    OPEN_QUESTIONS,
    Conventions,
)
from streamldp._ingest.inference import advice, infer
from streamldp._ingest.numbers.column import read_values
from streamldp._ingest.schema import PartitionSchema, ReportSchema, Schema, columns_of
from streamldp._ingest.times.column import read_times
from streamldp._ingest.values import Decoded, Values
from streamldp._sums.report_reader import decode_reports

# A piece of input, which is parsed when it is called.
LazyRows = Callable[[Conventions], Rows]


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
    faults = list(found.items())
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
