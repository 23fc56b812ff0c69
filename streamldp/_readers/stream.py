"""Live input as batches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.json

from streamldp._core.batch import Batch
from streamldp._readers.schema import ReadOptions, Schema
from streamldp._readers.tables import decode_table


class StreamDecoder:
    def __init__(
        self, source: str, schema: Schema, options: ReadOptions, state: dict[str, Any] | None = None
    ):
        self._source, self._schema, self._options = source, schema, options
        self._header: str | None = state["header"] if state else None
        self._pending = b""
        self.consumed = 0

    def feed(self, chunk: bytes) -> list[Batch]:
        data = self._pending + chunk
        end = data.rfind(b"\n") + 1
        block, self._pending = data[:end], data[end:]
        self.consumed += end
        if block and self._header is None:
            self._header = "" if block[:1] == b"{" else block[: block.index(b"\n") + 1].decode()
            block = block[len(self._header.encode()) :]
        if not block.strip():
            return []
        if self._header:
            table = pyarrow.csv.read_csv(pa.py_buffer(self._header.encode() + block))
        else:
            table = pyarrow.json.read_json(pa.py_buffer(block))
        return [decode_table(table, self._schema, self._options, self._source)]

    def finish(self) -> list[Batch]:
        if not self._pending:
            return []
        self.consumed -= 1
        return self.feed(b"\n")

    def state(self) -> dict[str, Any]:
        return {"format": 1, "header": self._header}


def decode_messages(
    messages: Sequence[bytes | None],
    offsets: Sequence[int],
    source: str,
    schema: Schema,
    options: ReadOptions,
) -> Batch:
    lines = b"\n".join(message for message in messages if message)
    return decode_table(pyarrow.json.read_json(pa.py_buffer(lines)), schema, options, source)
