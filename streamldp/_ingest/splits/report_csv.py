"""Reports as the CSV that a query engine writes, usually with a count of each."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamldp._core.errors import StreamLDPError
from streamldp._formats import buffers
from streamldp._formats.encodings import detect_encoding, to_utf8
from streamldp._ingest.conventions import LazyRows
from streamldp._ingest.csv.header import DELIMITERS, HEADER_LINES, Candidate
from streamldp._ingest.csv.layout import split_record
from streamldp._ingest.scanner import Scanner
from streamldp._ingest.schema import ReportSchema, folded
from streamldp._ingest.splits import FileSplit
from streamldp._ingest.splits.text import CHUNK, TextSplit
from streamldp._ingest.tables import file_paths, table_rows
from streamldp._sums.report_writer import REPORT_SCHEMA

_HEADER = re.compile(rb'(?i)(?!\s*[\[{])(?=.*[,;|\t])(?:.*[,;|\t])?[ "]*protocol[ "]*(?:[,;|\t]|$)')
# Spark writes no header unless it is asked to: a format and a fingerprint come first.
_NO_HEADER = re.compile(rb'"?\d+"?[,;|\t]"?[0-9a-f]{16}\b')
_BACKSLASH_QUOTED = re.compile(rb'"((?:[^"\\]|\\.)*)"', re.DOTALL)


@dataclass(frozen=True)
class ReportCsvSplit(TextSplit):
    """A whole file. It comes from a program of the operator's, so damage stops the run."""

    def is_csv(self) -> bool:
        return self._header() is not None and not self.has_object_lines()

    def checked(self) -> TextSplit:
        next(self._pieces(), None)
        return self

    def split(self, pieces: int) -> list[FileSplit]:
        return [self]

    def _first_bytes(self) -> bytes:
        return next(self._chunks(CHUNK), (b"", 0))[0]

    def _encoding(self) -> str:
        return detect_encoding(self._first_bytes(), self.options.encoding)[0] or "utf-8"

    def _header(self) -> tuple[int, bytes] | None:
        """The line that names the columns, or else is the first row, and how many are above it."""
        text = to_utf8(self._first_bytes(), self._encoding()).removeprefix("\ufeff".encode())
        lines = enumerate(text.splitlines()[:HEADER_LINES])
        return next(
            ((n, line) for n, line in lines if _HEADER.match(line) or _NO_HEADER.match(line)), None
        )

    def _pieces(self, scanner: Scanner | None = None) -> Iterator[tuple[LazyRows, int]]:
        assert isinstance(self.schema, ReportSchema)
        above, first = self._header() or (0, b"")
        delimiter = self.options.delimiter or max(DELIMITERS, key=lambda d: first.count(d.encode()))
        cells = split_record(first, delimiter) or []
        wanted = [*REPORT_SCHEMA.names, *filter(None, [self.schema.count])]
        exact = {folded(name): name for name in wanted}
        names = [exact.get(name, name) for name in Candidate(0, 0, delimiter, cells).folded]
        line = above + 2
        if _NO_HEADER.match(first):
            names, line = wanted, above + 1
            if len(names) != len(cells):
                raise StreamLDPError(
                    f"{self.path} has no header, and not the columns {', '.join(names)}. Write it "
                    "with a header, and name any column of counts with --count."
                )
        fields = pa.schema([(name, pa.binary()) for name in names])
        paths = file_paths(fields, self.schema, self.path)
        try:
            with open(self.path, "rb") as file:
                for table in pyarrow.csv.open_csv(
                    self._with_doubled_quotes(delimiter) or pa.input_stream(file, self.compression),
                    pyarrow.csv.ReadOptions(
                        column_names=names,
                        skip_rows=line - 1,
                        encoding=self._encoding(),
                    ),
                    pyarrow.csv.ParseOptions(
                        delimiter=delimiter,
                        newlines_in_values=True,
                        invalid_row_handler=lambda row: "error" if row.text.strip() else "skip",
                    ),
                    pyarrow.csv.ConvertOptions(column_types=fields),
                ):
                    self._refuse_other_header(table, line)
                    yield partial(table_rows, table, paths, line, self.path), 0
                    line += table.num_rows
        except (OSError, pa.ArrowInvalid) as error:
            if "Empty CSV file" not in str(error):
                raise StreamLDPError(
                    f"{self.path} is cut short or has a row with more or fewer cells than its "
                    "header. Write it again, or as Parquet."
                ) from None

    def _refuse_other_header(self, table: pa.RecordBatch, first_line: int) -> None:
        """In joined results, counts could otherwise be read as reports, and reports as keys."""
        names = "|".join(buffers.literal(name.encode()) for name in table.schema.names if name)
        is_header = buffers.matching(table["z"], f"(?i)^ *(?:{names}) *$")
        for row in np.flatnonzero(is_header).tolist():
            cells = [
                folded(column[row].as_py().decode(errors="replace")) for column in table.columns
            ]
            if cells != list(map(folded, table.schema.names)):
                raise StreamLDPError(
                    f"{self.path}:{first_line + row} is another header, with other columns. Cut "
                    "the file at this line, and name both parts."
                )

    def _with_doubled_quotes(self, delimiter: str) -> pa.BufferReader | None:
        """The file as RFC 4180 has it, if it escapes with backslashes, as Spark does by default."""
        is_wide = self._encoding().startswith(("utf-16", "utf-32"))  # Which Spark never writes.
        if is_wide or not any(b"\\" in chunk for chunk, _ in self._chunks(CHUNK)):
            return None
        data = b"".join(chunk for chunk, _ in self._chunks(CHUNK))
        mark = buffers.literal(delimiter.encode())
        cell = rf'(?:"(?:[^"]|"")*"|[^"{mark}\n]*)'
        if buffers.matching(buffers.byte_strings([data]), rf"^{cell}(?:(?:{mark}|\r?\n){cell})*$")[
            0
        ]:
            return None

        def doubled(quoted: re.Match[bytes]) -> bytes:
            return b'"%s"' % re.sub(rb'\\(["\\])', rb"\1", quoted[1]).replace(b'"', b'""')

        return pa.BufferReader(_BACKSLASH_QUOTED.sub(doubled, data))
