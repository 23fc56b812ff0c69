"""What the first bytes of an input say about it, and other encodings as UTF-8."""

from __future__ import annotations

import codecs

import numpy as np

from streamldp._core.errors import StreamLDPError
from streamldp._formats.blocks import CR, LF

SIGNATURE_LENGTH = 8
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x50\x2a\x4d\x18": "zstd"}
PARQUET = b"PAR1"
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_EXPORT = "Save it as CSV, JSON Lines or Parquet."
_NOT_TEXT = {
    **{
        signature: f"is compressed with {name}, which is read only from a plain file, and not "
        f"live. Name the file itself, or pipe it through `{name} -dc`."
        for signature, name in COMPRESSIONS.items()
    },
    PARQUET + b"\x15": "is Parquet, which is read only from a plain file, and not live or "
    "compressed. Name the file itself.",
    **dict.fromkeys(
        WORKBOOKS,
        "is a workbook or a zip archive. A workbook is read only from a plain file, and not live "
        "or compressed. Name the file itself, or unpack it.",
    ),
    b"PARE\x15": "is encrypted Parquet. Write it again without encryption.",
    b"Obj\x01": f"is an Avro file. {_EXPORT}",
    b"ARROW1\0": f"is an Arrow file. {_EXPORT}",
    b"SQLite f": f"is a database. {_EXPORT}",
    b"BZh91AY&": "is compressed with bzip2. Decompress it, or use gzip or zstd.",
    b"\xfd7zXZ": "is compressed with xz. Decompress it, or use gzip or zstd.",
}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_UNITS = {"utf-16-le": "<u2", "utf-16-be": ">u2", "utf-32-le": "<u4", "utf-32-be": ">u4"}

# Bytes that cannot be decoded become 0xFF, which is never UTF-8, so that they cost their cell.
_SPOIL = "streamldp.spoil"
codecs.register_error(_SPOIL, lambda error: ("\udcff", error.end))


def refuse_binary(start: bytes, source: str) -> None:
    for signature, explanation in _NOT_TEXT.items():
        if start.startswith(signature):
            raise StreamLDPError(f"{source} {explanation}")


def detect_encoding(start: bytes, given: str | None) -> tuple[str | None, int]:
    """The encoding if it is known, and the length of its byte-order mark, which overrules."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, len(mark)
    zeros = [octet == 0 for octet in start[:4]]
    if given in ("utf-16", "utf-32"):
        return given + ("-be" if zeros[:1] == [True] else "-le"), 0
    if given is None and zeros in ([False, True] * 2, [True, False] * 2):
        return "utf-16-be" if zeros[0] else "utf-16-le", 0
    return given, 0


def to_utf8(data: bytes, encoding: str) -> bytes:
    return data.decode(encoding, _SPOIL).encode(errors="surrogateescape")


class Transcoder:
    """Turns a stream into UTF-8, and remembers where its lines ended in the original."""

    def __init__(self, encoding: str):
        self._decoder = codecs.getincrementaldecoder(encoding)(_SPOIL)
        self._unit = np.dtype(_UNITS.get(encoding, "u1"))
        self._odd_bytes = b""
        self._position = 0
        self._line_ends = np.zeros(1, np.int64)

    def convert(self, chunk: bytes, final: bool) -> bytes:
        data = self._odd_bytes + chunk
        units = np.frombuffer(data, self._unit, len(data) // self._unit.itemsize)
        ends = np.flatnonzero((units == LF) | (units == CR)) + 1
        ends = self._position + ends * self._unit.itemsize
        self._line_ends = np.concatenate([self._line_ends, ends])
        self._position += units.nbytes
        self._odd_bytes = data[units.nbytes :]
        return self._decoder.decode(chunk, final).encode(errors="surrogateescape")

    def position_before(self, lines: bytes) -> int:
        """Where the last whole `lines` of the output start in the original. It never goes back."""
        self._line_ends = self._line_ends[-1 - lines.count(b"\n") - lines.count(b"\r") :]
        return int(self._line_ends[0])
