"""Turns a stream of text into pieces that can be parsed apart from one another."""

from __future__ import annotations

from functools import partial
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._formats.blocks import LONGEST_LINE, Block
from streamldp._formats.json_objects import parse_object
from streamldp._formats.lines import LineSplitter
from streamldp._formats.rows import Origin
from streamldp._ingest.conventions import LazyRows
from streamldp._ingest.csv.aligned import find_aligned_header
from streamldp._ingest.csv.header import HEADER_LINES, find_fields, find_header, header_error
from streamldp._ingest.csv.layout import CsvLayout
from streamldp._ingest.csv.sections import TableScanner
from streamldp._ingest.json.documents import DocumentSplitter, one_object_to_a_line
from streamldp._ingest.json.layout import FieldSearch
from streamldp._ingest.json.rows import parse_json
from streamldp._ingest.schema import EventSchema, ReadOptions, ReportSchema, Schema
from streamldp._sums.report_reader import longest_report, parse_reports

# The header may be on the last line that is searched, and rows below it have to confirm it.
_SAMPLE_LINES = HEADER_LINES + 20


class Scanner:
    """Finds the format and the ends of records. A new one goes on from `consumed` and `state`."""

    def __init__(
        self,
        source: str,
        schema: Schema,
        options: ReadOptions,
        state: dict[str, Any] | None,
        once: bool,
        resaved: bool = False,
    ):
        """Reports are UTF-8 lines whatever the first of them looks like, unless `resaved`."""
        is_reports = isinstance(schema, ReportSchema)
        self._infers = resaved or not is_reports
        if options.input_format == "parquet":
            raise StreamLDPError(f"Parquet is read only from a plain file, which {source} is not.")
        if is_reports and options.input_format == "csv" and not resaved:
            raise StreamLDPError(
                f"{source} is not a file of reports in CSV, whose header names format, protocol "
                "and z. Leave out --input-format for JSON Lines."
            )
        self._source, self._schema, self._options = source, schema, options
        longest = LONGEST_LINE
        if isinstance(schema, ReportSchema) and not resaved:
            longest = longest_report(schema)
        self._documents = DocumentSplitter(source, once)
        resumes = state is not None and state["line"] > 1
        plain = not self._infers or resumes or options.input_format == "csv"
        rewrite = None if plain else self._documents.convert
        self._lines = LineSplitter(source, options.encoding, longest, self._infers, rewrite)
        self._csv: TableScanner | None = None
        self._json: FieldSearch | None = None
        self._undecided = b""
        self._line = 1
        self._after_cr = False
        self._fed = 0
        self.consumed = 0
        if state is not None and resumes:
            self._resume(state)

    @property
    def has_layout(self) -> bool:
        """Whether every column has been found."""
        if self._json:
            return self._json.done
        return self._csv is not None or isinstance(self._schema, ReportSchema)

    def feed(self, chunk: bytes, final: bool = False) -> list[LazyRows]:
        self._fed += len(chunk)
        data = self._lines.cut(chunk, final)
        if not data and not final:
            return []
        if self._undecided:
            data, self._undecided = self._undecided + data, b""
        elif self._after_cr:
            data = data.removeprefix(b"\n")
        self._after_cr = data.endswith(b"\r")

        pieces = self._pieces(data, final)
        self._after_cr &= not self._undecided
        if final:
            self.consumed = self._fed
        elif self._line > 1 and not self._documents.is_document:
            self.consumed = self._lines.position_before(self._undecided)
        return pieces

    def state(self) -> dict[str, Any]:
        found = self._json.found if self._json else None
        suspect = self._csv and self._csv.suspect_line
        return {
            "line": self._line,
            "after_cr": self._after_cr,
            "encoding": self._lines.encoding,
            "csv": self._csv.layout.state() if self._csv else None,
            **({"suspect_line": suspect} if suspect else {}),
            "json": None if found is None else {role: list(path) for role, path in found.items()},
        }

    def _resume(self, state: dict[str, Any]) -> None:
        self._line, self._after_cr = state["line"], state["after_cr"]
        self._lines.resume(state["encoding"] or self._options.encoding)
        if not isinstance(self._schema, EventSchema):
            return
        if state["csv"] is not None:
            layout, suspect = CsvLayout(**state["csv"]), state.get("suspect_line", 0)
            self._csv = TableScanner(self._schema, self._options, layout, suspect, at_header=False)
        if state["json"] is not None:
            found = {role: tuple(path) for role, path in state["json"].items()}
            self._json = FieldSearch(self._schema, self._source, found)

    def _pieces(self, data: bytes, final: bool) -> list[LazyRows]:
        if isinstance(self._schema, EventSchema) and not (self._csv or self._json):
            data = self._recognise(data, self._schema, final)
            if not (self._csv or self._json):
                self._undecided = b"" if final else data
                return []

        block = Block.of_lines(
            data, self._line, Origin(self._source, self._lines.encoding is not None)
        )
        self._line += len(block)
        if self._csv:
            pieces, self._undecided, unread = self._csv.cut(block, final)
            self._line -= unread
            return pieces
        if self._infers:
            block = one_object_to_a_line(block.without_long_lines(LONGEST_LINE))
        piece: LazyRows
        if isinstance(self._schema, ReportSchema):
            piece = partial(parse_reports, block, self._schema)
        elif self._json:
            piece = partial(parse_json, block, self._json.layout(block, final))
        return [piece] if len(block) or block.dropped.rejected else []

    def _recognise(self, data: bytes, schema: EventSchema, final: bool) -> bytes:
        """Set the layout if `data` shows it, and return what follows the header."""
        given, delimiter = self._options.input_format, self._options.delimiter
        lines = data[: 2 * LONGEST_LINE].splitlines(keepends=True)[:_SAMPLE_LINES]
        complete = final or len(lines) == _SAMPLE_LINES or len(data) > LONGEST_LINE
        start = b"".join(lines).strip()
        if not data.strip() and (final or not complete):
            return data
        if given == "jsonl" or (given is None and start.startswith((b"{", b"\x1e{"))):
            self._json = FieldSearch(schema, self._source, {})
            return data
        if layout := find_fields(lines, schema, self._source):
            self._csv = TableScanner(schema, self._options, layout)
            return data
        if final and all(line.startswith(b"#") for line in lines) and b"#Fields:" in start:
            return b""
        if header := self._header(lines, schema, complete):
            layout, above = header
            self._csv = TableScanner(schema, self._options, layout)
            self._line += above
            return data[sum(map(len, lines[:above])) :]
        if given is None and any(isinstance(parse_object(line), dict) for line in lines):
            self._json = FieldSearch(schema, self._source, {})
        elif error := header_error(lines, schema, delimiter, self._source, complete):
            raise error
        return data

    def _header(
        self, lines: list[bytes], schema: EventSchema, complete: bool
    ) -> tuple[CsvLayout, int] | None:
        delimiter = self._options.delimiter
        header = find_header(lines, schema, delimiter, self._source, complete)
        if delimiter is None and header is None:
            return find_aligned_header(lines, schema, self._source)
        # Among rows, two spaces may be an empty cell. In a header they can only be padding.
        if delimiter == " " and (header is None or b"  " in b" " + lines[header[1] - 1]):
            return find_aligned_header(lines, schema, self._source) or header
        return header
