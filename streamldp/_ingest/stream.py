"""Live input as batches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamldp._collect.report_reader import longest_report, parse_reports
from streamldp._core.errors import StreamLDPError
from streamldp._formats.blocks import LONGEST_LINE, TOO_LONG, Block
from streamldp._formats.encodings import to_utf8
from streamldp._formats.rows import Origin
from streamldp._ingest.conventions import ALONE, OPEN_QUESTIONS, UNUSED, Conventions
from streamldp._ingest.decoder import Decoder, Piece
from streamldp._ingest.json.layout import JsonLayout
from streamldp._ingest.json.rows import parse_json
from streamldp._ingest.scanner import Scanner
from streamldp._ingest.schema import EventSchema, ReadOptions, ReportSchema, Schema
from streamldp._ingest.values import Decoded

STATE_FORMAT = 1
EMPTY_MESSAGE = "empty message"

# A tab is space between JSON tokens and is forbidden in a string, just like a line break.
_ON_ONE_LINE = bytes.maketrans(b"\r\n", b"\t\t")


class StreamDecoder:
    """Decodes CSV or JSON Lines as it arrives, in chunks that may end anywhere.

    To resume, pass `state()` to a new decoder and feed it from `consumed` bytes on.
    """

    def __init__(
        self, source: str, schema: Schema, options: ReadOptions, state: dict[str, Any] | None = None
    ):
        self._columns = schema.roles if isinstance(schema, EventSchema) else None
        conventions = Conventions.given(options)
        if state is not None:
            self._check(state, source)
            settled = state["conventions"].items()
            unset = {name: verdict for name, verdict in settled if not getattr(conventions, name)}
            conventions = replace(conventions, **unset)
        self._scanner = Scanner(source, schema, options, state and state["text"])
        self._decoder = Decoder(schema, conventions)

    @property
    def consumed(self) -> int:
        """How many of the bytes fed to this decoder are wholly accounted for in its batches."""
        return self._scanner.consumed

    def feed(self, chunk: bytes) -> list[Decoded]:
        """Decode the records that are complete so far, and keep the rest."""
        return self._decode(self._scanner.feed(bytes(chunk)))

    def finish(self) -> list[Decoded]:
        """Decode what is left at the end of the input."""
        return self._decode(self._scanner.feed(b"", final=True))

    def state(self) -> dict[str, Any]:
        """What is known at `consumed`, as JSON. It holds nothing from any row or title."""
        conventions = self._decoder.conventions
        return {
            "format": STATE_FORMAT,
            "columns": self._columns,
            "text": self._scanner.state(),
            "conventions": {name: getattr(conventions, name) for name in OPEN_QUESTIONS.values()},
        }

    def _check(self, state: dict[str, Any], source: str) -> None:
        if state.get("format") != STATE_FORMAT:
            raise StreamLDPError(
                f"The saved position in {source} is from another release of streamldp. "
                "Upgrade streamldp, or use a new --state folder."
            )
        if state["columns"] != self._columns:
            raise StreamLDPError(
                f"The saved position in {source} is for other columns. Pass the same --value, "
                "--time, --key and --user as before, or use a new --state folder."
            )

    def _decode(self, piece: Piece | None) -> list[Decoded]:
        if piece is None:
            return []
        batch = self._decoder.decode(piece)
        if len(batch) and self._columns:
            self._decoder.conventions = _shown_by(batch, self._decoder.conventions)
        return [batch]


def _shown_by(batch: Decoded, conventions: Conventions) -> Conventions:
    """Rows that have gone by cannot vote later, so what they show is settled at once."""
    if not (conventions.epoch and conventions.date_order):
        epoch, date_order = conventions.epoch or UNUSED, conventions.date_order or UNUSED
        conventions = replace(conventions, epoch=epoch, date_order=date_order)
    keys = batch.keys.names if batch.keys and conventions.encoding is None else []
    if not all(key.isascii() for key in keys if key):
        conventions = replace(conventions, encoding="utf-8")
    return conventions


def decode_messages(
    messages: Sequence[bytes | None],
    offsets: Sequence[int],
    source: str,
    schema: Schema,
    options: ReadOptions,
) -> Decoded:
    """Decode messages of one JSON object each. No message bears on how another is read."""
    if options.input_format not in (None, "jsonl"):
        raise StreamLDPError("Each message must be one JSON object. Leave out --input-format.")
    texts = [message or b"" for message in messages]
    if options.encoding not in (None, "utf-8"):
        texts = [to_utf8(text, str(options.encoding)) for text in texts]
    longest = longest_report(schema) if isinstance(schema, ReportSchema) else LONGEST_LINE
    too_long = np.array([len(text) >= longest for text in texts], bool)
    lines = [
        b"" if len(text) >= longest else text.translate(_ON_ONE_LINE).strip() for text in texts
    ]
    lengths = np.array([len(line) + 1 for line in lines], np.int64)
    block = Block(
        b"\n".join([*lines, b""]),
        np.array(offsets, np.int64),
        Origin(source),
        offsets=np.concatenate([[0], np.cumsum(lengths)]),
    ).without({TOO_LONG: too_long, EMPTY_MESSAGE: lengths == 1})

    conventions = replace(Conventions.given(options), decimal=options.decimal or ALONE, epoch=ALONE)
    piece: Piece
    if isinstance(schema, ReportSchema):
        piece = partial(parse_reports, block, schema)
    else:
        piece = partial(parse_json, block, JsonLayout.as_named(schema))
    return Decoder(schema, conventions).attempt(piece)
