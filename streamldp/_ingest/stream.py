"""Live input as batches."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.conventions import OPEN_QUESTIONS, UNUSED, Conventions, LazyRows
from streamldp._ingest.decoder import Decoder
from streamldp._ingest.scanner import Scanner
from streamldp._ingest.schema import EventSchema, ReadOptions, Schema
from streamldp._ingest.values import Decoded

STATE_FORMAT = 1


class StreamDecoder:
    """Decodes CSV or JSON Lines as it arrives, in chunks that may end anywhere.

    To resume, pass `state()` to a new decoder and feed it from `consumed` bytes on. Input that
    is read only `once` may also be a JSON document, within which there is no way to resume.
    """

    def __init__(
        self,
        source: str,
        schema: Schema,
        options: ReadOptions,
        state: dict[str, Any] | None = None,
        *,
        once: bool = False,
    ):
        self._columns = schema.roles if isinstance(schema, EventSchema) else None
        conventions = Conventions.given(options)
        if state is not None:
            self._check(state, source)
            settled = state["conventions"].items()
            unset = {name: verdict for name, verdict in settled if not getattr(conventions, name)}
            conventions = replace(conventions, **unset)
        self._scanner = Scanner(source, schema, options, state and state["text"], once)
        self._decoder = Decoder(schema, conventions, self.line - 1)

    @property
    def consumed(self) -> int:
        """How many of the bytes fed to this decoder are wholly accounted for in its batches."""
        return self._scanner.consumed

    @property
    def line(self) -> int:
        """The number of the first line that is not."""
        return int(self._scanner.state()["line"])

    @property
    def columns(self) -> tuple[Any, ...] | None:
        """Where a table has the wanted columns at that line, for comparison with another."""
        layout = self._scanner.state()["csv"]
        wanted = layout and [layout["positions"].get(role) for role in self._columns or ()]
        return layout and (layout["delimiter"], layout["width"], layout.get("style"), wanted)

    def feed(self, chunk: bytes) -> list[Decoded]:
        """Decode the records that are complete so far, and keep the rest."""
        return list(map(self._decode, self._scanner.feed(bytes(chunk))))

    def finish(self) -> list[Decoded]:
        """Decode what is left at the end of the input."""
        return list(map(self._decode, self._scanner.feed(b"", final=True)))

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

    def _decode(self, piece: LazyRows) -> Decoded:
        batch = self._decoder.decode(piece)
        if len(batch) and self._columns:
            self._decoder.conventions = _shown_by(batch, self._decoder.conventions)
        return batch


def _shown_by(batch: Decoded, conventions: Conventions) -> Conventions:
    """Rows that have gone by cannot vote later, so what they show is settled at once."""
    if not (conventions.epoch and conventions.date_order):
        epoch, date_order = conventions.epoch or UNUSED, conventions.date_order or UNUSED
        conventions = replace(conventions, epoch=epoch, date_order=date_order)
    keys = batch.keys.names if batch.keys and conventions.encoding is None else []
    if not all(key.isascii() for key in keys if key):
        conventions = replace(conventions, encoding="utf-8")
    return conventions
