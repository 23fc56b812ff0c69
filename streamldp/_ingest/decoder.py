"""Decodes the pieces of one input, all under the same conventions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from streamldp._collect.report_reader import decode_reports
from streamldp._core.errors import StreamLDPError
from streamldp._formats.rows import Rows
from streamldp._ingest.conventions import OPEN_QUESTIONS, Conventions
from streamldp._ingest.events import decode_events
from streamldp._ingest.schema import ReportSchema, Schema
from streamldp._ingest.settling import advice, settle
from streamldp._ingest.values import Decoded

# A piece of input, which is parsed when it is called.
Piece = Callable[[Conventions], Rows]


class Decoder:
    def __init__(self, schema: Schema, conventions: Conventions):
        self._schema = schema
        self.conventions = conventions

    def attempt(self, piece: Piece) -> Decoded:
        """Decode as far as the conventions are settled. Any thread may call this."""
        conventions = self.conventions
        if isinstance(self._schema, ReportSchema):
            return decode_reports(piece(conventions), self._schema)
        return decode_events(piece(conventions), conventions)

    def complete(
        self, piece: Piece, attempted: Decoded, whole_input: Callable[[], Iterable[Piece]]
    ) -> Decoded:
        """Settle what the attempt left open, and decode again.

        The evidence is always read from the start of the input, so that every worker that reads
        a part of it comes to the same verdict.
        """
        batch = attempted
        while reason := next(filter(batch.dropped.reasons.__contains__, OPEN_QUESTIONS), None):
            convention = OPEN_QUESTIONS[reason]
            if getattr(self.conventions, convention) is None:
                verdict = settle(convention, (other(self.conventions) for other in whole_input()))
                if verdict is None:
                    source, line = batch.dropped.places[reason][0]
                    raise StreamLDPError(f"{source}:{line}: {advice(convention)}")
                self.conventions = replace(self.conventions, **{convention: verdict})
            batch = self.attempt(piece)
        return batch

    def decode(self, piece: Piece) -> Decoded:
        """Decode a piece that has only itself as evidence."""
        return self.complete(piece, self.attempt(piece), lambda: [piece])
