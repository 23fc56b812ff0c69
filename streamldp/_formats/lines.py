"""Cuts a stream of bytes in any encoding into whole lines of UTF-8, in bounded memory."""

from __future__ import annotations

import codecs
from collections.abc import Callable

from streamldp._formats.encodings import (
    SIGNATURE_LENGTH,
    Transcoder,
    detect_encoding,
    refuse_binary,
)


class LineSplitter:
    """Without `sniff`, the first bytes are not trusted to say anything about the others.

    `rewrite` gets each chunk as UTF-8, and whether it is the last, before lines are cut.
    """

    def __init__(
        self,
        source: str,
        encoding: str | None,
        longest: int,
        sniff: bool,
        rewrite: Callable[[bytes, bool], bytes] | None = None,
    ):
        self._rewrite = rewrite
        self._source, self._longest, self._sniff = source, longest, sniff
        self.encoding = encoding
        self._first_bytes: bytes | None = b""
        self._transcoder: Transcoder | None = None
        self._mark_length = 0
        self._fed = 0
        self._partial = b""
        self._partial_length = 0

    def resume(self, encoding: str | None) -> None:
        """Go on from the start of a later line, in the encoding that was found before."""
        self._first_bytes, self.encoding = None, encoding
        if encoding not in (None, "utf-8"):
            self._transcoder = Transcoder(str(encoding))

    def cut(self, chunk: bytes, final: bool) -> bytes:
        """The lines that `chunk` completes. Of one that is too long, enough is kept to tell."""
        self._fed += len(chunk)
        if self._first_bytes is not None:
            chunk = self._first_bytes = self._first_bytes + chunk
            if (
                len(chunk) < SIGNATURE_LENGTH
                and not final
                and (len(chunk) < 4 or b"\n" not in chunk)
            ):
                return b""
            chunk = self._start(chunk)
        if self._transcoder:
            chunk = self._transcoder.convert(chunk, final)
        if self._rewrite:
            chunk = self._rewrite(chunk, final)

        end = chunk.rfind(b"\n") + 1
        end = max(end, chunk.rfind(b"\r", end) + 1)
        lines = b""
        if end:
            # A chunk of whole lines is not copied.
            lines = (
                b"".join([self._partial, memoryview(chunk)[:end]]) if self._partial else chunk[:end]
            )
            self._partial, self._partial_length = b"", 0
        self._partial += chunk[end : end + self._longest + 1 - len(self._partial)]
        self._partial_length += len(chunk) - end
        if final and self._partial:
            lines += self._partial + b"\n"
            self._partial, self._partial_length = b"", 0
        return lines

    def position_before(self, lines: bytes) -> int:
        """The number of bytes fed before these `lines`, the last that were cut."""
        if self._transcoder:
            return self._mark_length + self._transcoder.position_before(lines)
        return self._fed - self._partial_length - len(lines)

    def _start(self, chunk: bytes) -> bytes:
        if self._sniff:
            refuse_binary(chunk, self._source)
        if self._sniff or self.encoding not in (None, "utf-8") or chunk.startswith(codecs.BOM_UTF8):
            self.encoding, self._mark_length = detect_encoding(chunk, self.encoding)
        self.resume(self.encoding)
        return chunk[self._mark_length :]
