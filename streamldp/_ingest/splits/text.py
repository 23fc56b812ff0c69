"""CSV and JSON Lines files, plain or compressed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from io import FileIO
from itertools import islice
from typing import Any

import pyarrow as pa

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.conventions import Conventions, LazyRows
from streamldp._ingest.decoder import Decoder
from streamldp._ingest.scanner import Scanner
from streamldp._ingest.schema import ReportSchema
from streamldp._ingest.splits import FileSplit
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded

_FIRST_CHUNK = 2**16
CHUNK = 2**21
_PEEK = 2**12
# One consumer cannot keep up with more.
_MOST_THREADS = 4
_OBJECT_LINE = re.compile(rb"(?:^|(?<=[\r\n]))[ \t]*\{[^\r\n\0]*\}[ \t]*(?=[\r\n]|\Z)")


@dataclass(frozen=True)
class TextSplit(FileSplit):
    """The bytes from `start`, where the scanner was in `state`, to `stop` or the end."""

    compression: str | None
    conventions: Conventions
    start: int = 0
    stop: int | None = None
    state: dict[str, Any] | None = None
    # Reports that were saved again in another encoding, or as one JSON document.
    resaved: bool = False

    @property
    def source(self) -> str:
        """What messages and counts call it."""
        return self.path

    def checked(self) -> TextSplit:
        """This split with the conventions that its first rows need, or their error."""
        if isinstance(self.schema, ReportSchema) and not (self.resaved or self.has_object_lines()):
            return replace(self, resaved=True).checked()
        scanner = self._scanner()
        decoder = Decoder(self.schema, self.conventions)
        for piece, _ in self._pieces(scanner):
            decoder.complete(piece, decoder.attempt(piece), self._whole_file)
            if scanner.has_layout:
                break
        return replace(self, conventions=decoder.conventions)

    def split(self, pieces: int) -> list[FileSplit]:
        """Only a scan tells where records start, and on which line. It parses nothing."""
        if self.compression or pieces < 2:
            return [self]
        splits: list[FileSplit] = []
        rest, scanner = self, self._scanner()
        for chunk, _ in self._chunks(min(CHUNK, max(_FIRST_CHUNK, self.size // pieces // 8))):
            scanner.feed(chunk)
            due = scanner.consumed * pieces >= self.size * (len(splits) + 1)
            cut = self.start + scanner.consumed
            if due and scanner.has_layout and rest.start < cut < self.start + self.size:
                splits.append(replace(rest, size=cut - rest.start, stop=cut))
                rest = replace(
                    self, size=self.size - scanner.consumed, start=cut, state=scanner.state()
                )
                if len(splits) == pieces - 1:
                    break
        return [*splits, rest]

    def batches(self) -> Iterator[tuple[Decoded, int]]:
        decoder = Decoder(self.schema, self.conventions)
        threads = min(pa.cpu_count(), _MOST_THREADS)
        return decoder.in_order(self._pieces(), self._whole_file, threads)

    def _scanner(self) -> Scanner:
        return Scanner(self.source, self.schema, self.options, self.state, True, self.resaved)

    def _whole_file(self) -> Iterator[LazyRows]:
        whole = replace(self, start=0, stop=None, state=None)
        return (piece for piece, _ in whole._pieces())

    def _pieces(self, scanner: Scanner | None = None) -> Iterator[tuple[LazyRows, int]]:
        """Each piece, with the bytes of the split that have been read from disk."""
        scanner, position = scanner or self._scanner(), 0
        for chunk, position in self._chunks(CHUNK):
            yield from ((piece, position) for piece in scanner.feed(chunk))
        yield from ((piece, position) for piece in scanner.feed(b"", final=True))

    def has_object_lines(self) -> bool:
        """Whether at least two lines are UTF-8 and have the form of a JSON object.

        Anyone may have sent the first line of reports, so it must not decide how others are read.
        But a file without such lines has nothing to lose by being read in another way.
        """
        found = 0
        for chunk, _ in self._chunks(CHUNK):
            found += len(list(islice(_OBJECT_LINE.finditer(chunk), 2)))
            if found > 1:
                return True
        return False

    def _chunks(self, size: int) -> Iterator[tuple[bytes, int]]:
        try:
            with open(self.path, "rb", buffering=0) as file:
                file.seek(self.start)
                text = (
                    pa.CompressedInputStream(file, self.compression) if self.compression else file
                )
                wanted = _FIRST_CHUNK
                while chunk := text.read(
                    wanted if self.stop is None else min(wanted, self.stop - file.tell())
                ):
                    yield chunk, file.tell() - self.start
                    wanted = size if self.compression else _to_line_end(file, size)
        except (OSError, pa.ArrowException) as error:
            cause = (
                getattr(error, "strerror", None)
                or f"its {self.compression} data is damaged or cut short"
            )
            raise StreamLDPError(
                f"Cannot read {self.path}: {cause}. Check the file, or copy it again."
            ) from None


def _to_line_end(file: FileIO, size: int) -> int:
    """A little more than `size`, to end on a line if one is near, which saves a copy."""
    position = file.tell()
    file.seek(position + size)
    ahead = file.read(_PEEK)
    file.seek(position)
    return size + ahead.find(b"\n") + 1


@dataclass(frozen=True)
class PipeSplit(FileSplit):
    """A pipe or a device, which can be read only once and so is not looked at beforehand."""

    def batches(self) -> Iterator[tuple[Decoded, int]]:
        decoder = StreamDecoder(self.path, self.schema, self.options, once=True)
        try:
            with open(self.path, "rb", buffering=0) as pipe:
                while chunk := _fill(pipe, CHUNK):
                    yield from ((batch, 0) for batch in decoder.feed(chunk))
        except OSError as error:
            raise StreamLDPError(
                f"Cannot read {self.path}: {error.strerror}. Check the path."
            ) from None
        yield from ((batch, 0) for batch in decoder.finish())


def _fill(pipe: FileIO, size: int) -> bytes:
    """A buffered read does the same, but goes on waiting after a Ctrl-C that came with data."""
    chunk = bytearray()
    while len(chunk) < size and (more := pipe.read(size - len(chunk))):
        chunk += more
    return bytes(chunk)
