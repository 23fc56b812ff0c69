"""Messages of one JSON object each, from Kafka or from Python, as batches."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.blocks import LF, LONGEST_LINE, TOO_LONG, Block
from streamldp._formats.encodings import to_utf8
from streamldp._formats.rows import Origin
from streamldp._ingest.conventions import ALONE, OPEN_DECIMAL, Conventions, LazyRows
from streamldp._ingest.decoder import Decoder, question
from streamldp._ingest.inference import advice
from streamldp._ingest.json.documents import ON_ONE_LINE
from streamldp._ingest.json.layout import as_named
from streamldp._ingest.json.rows import parse_json
from streamldp._ingest.schema import ReadOptions, ReportSchema, Schema
from streamldp._ingest.values import Decoded
from streamldp._sums.report_reader import longest_report, parse_reports

EMPTY_MESSAGE = "empty message"
BINARY_MESSAGE = "message is Avro or Protobuf, not JSON"

# A schema registry's frame: a zero byte, and four for the schema's number.
_FRAME = 5
_JSON_OBJECT = re.compile(rb'\s*\{\s*["}]')


def decode_messages(
    messages: Sequence[bytes | None],
    offsets: Sequence[int],
    source: str,
    schema: Schema,
    options: ReadOptions,
) -> Decoded:
    """No message bears on how another is read, so one that may have a decimal comma asks."""
    piece = message_piece(messages, offsets, source, schema, options)
    conventions = replace(Conventions.given(options), decimal=options.decimal or ALONE, epoch=ALONE)
    batch = Decoder(schema, conventions).attempt(piece)
    if OPEN_DECIMAL in batch.dropped.reasons:
        raise question(batch, OPEN_DECIMAL, advice("decimal"))
    return batch


def message_piece(
    messages: Sequence[bytes | None],
    offsets: Sequence[int],
    source: str,
    schema: Schema,
    options: ReadOptions,
) -> LazyRows:
    if options.input_format not in (None, "jsonl"):
        raise StreamLDPError("Each message must be one JSON object. Leave out --input-format.")
    texts = [message or b"" for message in messages]
    binary = np.zeros(len(texts), bool)
    data = b"\n".join([*texts, b""])
    is_wide = str(options.encoding).startswith(("utf-16", "utf-32"))
    if b"\0" in data and not is_wide:
        for number, text in enumerate(texts):
            if len(text) > _FRAME and text[0] == 0:
                binary[number] = not _JSON_OBJECT.match(text, _FRAME)
                texts[number] = text[_FRAME:]
        data = b"\n".join([*texts, b""])
    if options.encoding not in (None, "utf-8"):
        texts = [to_utf8(text, str(options.encoding)) for text in texts]
        data = b"\n".join([*texts, b""])

    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    ends = np.cumsum(lengths + 1)
    lines = np.frombuffer(bytearray(data.translate(ON_ONE_LINE)), np.uint8)
    lines[ends - 1] = LF
    block = Block(
        lines.tobytes(), np.array(offsets, np.int64), Origin(source), offsets=np.append(0, ends)
    )
    longest = longest_report(schema) if isinstance(schema, ReportSchema) else LONGEST_LINE
    empty = buffers.lengths(buffers.trimmed(block.records())) == 0
    block = block.without(
        {TOO_LONG: lengths >= longest, BINARY_MESSAGE: binary, EMPTY_MESSAGE: empty}
    )
    if isinstance(schema, ReportSchema):
        return partial(parse_reports, block, schema)
    return partial(parse_json, block, as_named(schema))
