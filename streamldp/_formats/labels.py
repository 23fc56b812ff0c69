"""Key and user columns as labels."""

from __future__ import annotations

import unicodedata
from collections import Counter
from uuid import UUID

import numpy as np
import pyarrow as pa

from streamldp._core.arrays import Ints
from streamldp._core.batch import Labels
from streamldp._device.protocol import LONGEST_KEY
from streamldp._formats import buffers
from streamldp._formats.rows import Faults, faults_by_code

KEY_TOO_LONG = f"key is longer than {LONGEST_KEY} characters"
OPEN_ENCODING = "key needs --encoding"
KEY_NOT_TEXT = "key is not text"
USER_NOT_TEXT = "user is not text"

_PADDING = " \t\r\n\0\u00a0\u3000\ufeff"


def read_keys(column: pa.Array, encoding_known: bool) -> tuple[Labels, Faults]:
    if pa.types.is_nested(buffers.entry_type(column.type)):
        return _unlabelled(column, KEY_NOT_TEXT)
    codes, entries = _coded(column)
    names: list[str | None] = []
    reasons: list[str | None] = []
    for entry in entries:
        try:
            name = label_name(entry.decode())
            reasons.append(KEY_TOO_LONG if name and len(name) > LONGEST_KEY else None)
        except UnicodeDecodeError:
            reasons.append(KEY_NOT_TEXT if encoding_known else OPEN_ENCODING)
        names.append(None if reasons[-1] else name)
    return _merged(codes, names), faults_by_code(reasons, codes)


def read_users(column: pa.Array) -> tuple[Labels, Faults]:
    """Users only have to be told apart, so their encoding does not matter."""
    if pa.types.is_nested(buffers.entry_type(column.type)):
        return _unlabelled(column, USER_NOT_TEXT)
    codes, entries = _coded(column)
    names = [label_name(entry.decode(errors="backslashreplace")) for entry in entries]
    return _merged(codes, names), {}


def encoding_votes(column: pa.Array) -> Counter[str]:
    """Keys beyond ASCII that are "utf-8", and those in some "other" encoding."""
    votes: Counter[str] = Counter()
    codes, entries = _coded(column)
    for entry, count in zip(entries, np.bincount(codes).tolist(), strict=True):
        if not entry.isascii():
            votes["utf-8" if entry.decode(errors="ignore").encode() == entry else "other"] += count
    return votes


def _coded(column: pa.Array) -> tuple[Ints, list[bytes]]:
    """Codes into the distinct entries that occur, with b"" for null."""
    if getattr(column.type, "extension_name", None) == "arrow.uuid":
        codes, entries = buffers.distinct(column.storage)
        return codes, [str(UUID(bytes=raw)).encode() if raw else b"" for raw in entries.to_pylist()]
    if pa.types.is_dictionary(column.type):
        codes, indices = buffers.distinct(column.indices)
        entries = buffers.as_bytes(column.dictionary).take(indices)
    else:
        codes, entries = buffers.distinct(
            column if pa.types.is_integer(column.type) else buffers.as_bytes(column)
        )
    found = [entry or b"" for entry in buffers.as_bytes(entries).to_pylist()]
    if pa.types.is_floating(buffers.entry_type(column.type)):
        found = [number_label(float(entry or "nan")) for entry in found]
    return codes, found


def number_label(number: float) -> bytes:
    """7.0 is the label 7, and NaN none: that is what a data frame makes of integers with gaps."""
    if number != number:
        return b""
    return b"%d" % number if number.is_integer() else repr(number).encode()


def joined_keys(parts: list[Labels]) -> tuple[Labels, Faults]:
    """One key from those of several columns, such as "eu|phone"."""
    if len(parts) == 1:
        return parts[0], {}
    codes: Ints = np.zeros(len(parts[0].codes), np.int64)
    combinations: list[tuple[str, ...]] = [()]
    for part in parts:
        # Escaped, so that different combinations never share a key.
        names = [(name or "").replace("\\", "\\\\").replace("|", "\\|") for name in part.names]
        pairs = codes.astype(np.int64) * len(names) + part.codes
        codes, found = buffers.distinct(buffers.to_arrow(pairs))
        positions = (divmod(pair, len(names)) for pair in found.to_pylist())
        combinations = [(*combinations[before], names[last]) for before, last in positions]
    keys = ["|".join(names) if any(names) else None for names in combinations]
    reasons = [KEY_TOO_LONG if key and len(key) > LONGEST_KEY else None for key in keys]
    return Labels(codes, keys), faults_by_code(reasons, codes)


def label_name(text: str) -> str | None:
    return unicodedata.normalize("NFC", text.strip(_PADDING)) or None


def _merged(codes: Ints, names: list[str | None]) -> Labels:
    positions = {name: position for position, name in enumerate(dict.fromkeys(names))}
    if len(positions) < len(names):
        codes = np.array([positions[name] for name in names], np.int32)[codes]
    return Labels(codes, list(positions))


def _unlabelled(column: pa.Array, reason: str) -> tuple[Labels, Faults]:
    return Labels(np.zeros(len(column), np.int32), [None]), {reason: buffers.present(column)}
