"""Between Arrow and numpy through their buffers: pyarrow's own converters import pandas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike, NDArray

from streamldp._core.arrays import Floats, Ints, Mask

_TEXT_TYPES = (
    pa.binary(),
    pa.string(),
    pa.large_binary(),
    pa.large_string(),
    pa.binary_view(),
    pa.string_view(),
)


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column as one array."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def field(table: pa.Table | pa.RecordBatch, path: Sequence[str]) -> pa.Array:
    """The column at a path through structs."""
    column = whole(table[path[0]])
    for name in path[1:]:
        column = column.flatten()[column.type.get_field_index(name)]
    return column


def view(array: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """The data of a fixed-width array, without a copy. A null's slot holds anything."""
    if len(array) == 0:
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def present(array: pa.Array) -> Mask:
    """Which entries are not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count == 0)
    return _bits(array, 0)


def truths(array: pa.Array) -> Mask:
    """A boolean array, with null as false."""
    return _bits(array, 1) & present(array) if len(array) else np.empty(0, bool)


def _bits(array: pa.Array, buffer: int) -> Mask:
    first, skipped = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer], np.uint8)[first:]
    return np.unpackbits(packed, count=skipped + len(array), bitorder="little")[skipped:].view(bool)


def to_arrow(values: NDArray[Any], valid: Mask | None = None) -> pa.Array:
    """Numbers or booleans as an Arrow array, null where not `valid`."""
    data = _packed(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    buffers = [None if valid is None else _packed(valid), data]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def _packed(mask: Mask) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def byte_strings(items: Sequence[bytes | None]) -> pa.Array:
    """Python bytes as a binary array."""
    offsets = np.cumsum([0, *(len(item or b"") for item in items)], dtype=np.int32)
    valid = _packed(np.array([item is not None for item in items], bool))
    data = pa.py_buffer(b"".join(filter(None, items)))
    return pa.Array.from_buffers(pa.binary(), len(items), [valid, pa.py_buffer(offsets), data])


def repeated(item: bytes, count: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(to_arrow(np.zeros(count, np.int32)), byte_strings([item]))


def texts(items: Sequence[str | None]) -> pa.Array:
    """Python strings as a string array."""
    encoded = [None if item is None else item.encode(errors="replace") for item in items]
    return byte_strings(encoded).view(pa.string())


def slices(data: bytes, offsets: Ints) -> pa.Array:
    """`data` cut at `offsets`, as a binary array that shares its memory."""
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)


def joined(array: pa.Array) -> bytes:
    """The entries of a string or binary array, end to end."""
    if len(array) == 0:
        return b""
    offsets = np.frombuffer(array.buffers()[1], np.int32)
    start, end = offsets[array.offset], offsets[array.offset + len(array)]
    return bytes(array.buffers()[2][start:end].to_pybytes())


def is_text(kind: pa.DataType) -> bool:
    return kind in _TEXT_TYPES or pa.types.is_fixed_size_binary(kind)


def as_bytes(array: pa.Array) -> pa.Array:
    """Text of any type as a binary array, and other scalars as they are written.

    What cannot be written becomes a byte that is never UTF-8, and so costs its row.
    """
    if array.type == pa.binary():
        return array
    if isinstance(array, pa.ExtensionArray):
        return as_bytes(array.storage)
    if pa.types.is_run_end_encoded(array.type):
        return as_bytes(plain(array))
    try:
        return (array if is_text(array.type) else array.cast(pa.string())).cast(pa.binary())
    except pa.ArrowNotImplementedError:
        return byte_strings([b"\xff" if given else None for given in present(array).tolist()])


def trimmed(array: pa.Array) -> pa.Array:
    """Text without the spaces around it, with "" for null. It need not be UTF-8."""
    cells = as_bytes(array).view(pa.string())
    return pc.ascii_trim_whitespace(cells.fill_null(texts([""])[0]) if cells.null_count else cells)


def matching(array: pa.Array, pattern: str) -> Mask:
    """Which entries have a match of the RE2 `pattern`, byte by byte."""
    return truths(pc.match_substring_regex(array.view(pa.binary()), pattern))


def literal(text: bytes) -> str:
    """The pattern of exactly these bytes."""
    return "".join(rf"\x{octet:02x}" for octet in text)


def replaced(array: pa.Array, pattern: str, replacement: str) -> pa.Array:
    """Text with each match of `pattern` replaced. A search is far quicker, so it comes first."""
    if not truths(pc.match_substring_regex(array, pattern)).any():
        return array
    return pc.replace_substring_regex(array, pattern, replacement)


def picked(array: pa.Array, rows: Mask) -> pa.Array:
    return array if rows.all() else array.filter(to_arrow(rows))


def distinct(array: pa.Array) -> tuple[Ints, pa.Array]:
    """Codes into the distinct entries, among which is null if there is one."""
    coded = pc.dictionary_encode(array, null_encoding="encode")
    return view(coded.indices, np.int32), coded.dictionary


def plain(array: pa.Array) -> pa.Array:
    """The array without dictionary or run-end encoding, and JSON text as any other."""
    if pa.types.is_run_end_encoded(array.type):
        return pc.run_end_decode(array)
    if getattr(array.type, "extension_name", None) == "arrow.json":
        return array.storage
    if not pa.types.is_dictionary(array.type):
        return array
    entries = array.dictionary
    return (as_bytes(entries) if is_text(entries.type) else entries).take(array.indices)


def floats(array: pa.Array) -> Floats:
    """Numbers, or text that is known to be numbers, as float64."""
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string())  # Arrow's direct cast can be off in the last place.
    if array.type != pa.float64():
        array = array.cast(pa.float64(), safe=False)
    return view(array, np.float64)


def has_infinity(array: pa.Array) -> bool:
    if array.type != pa.float64():
        return False
    infinite = np.isinf(view(array, np.float64))
    return bool(infinite.any() and (infinite & present(array)).any())


def integers(array: pa.Array) -> Ints:
    """Integers of any width as int64. Those too large for it become the largest."""
    if array.type == pa.uint64():
        return np.minimum(view(array, np.uint64), 2**63 - 1).astype(np.int64)
    return view(array if array.type == pa.int64() else array.cast(pa.int64()), np.int64)


def is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def lengths(array: pa.Array) -> Ints:
    """The bytes in each entry of a string or binary array without nulls."""
    return view(pc.binary_length(array), np.int32)


def entry_type(kind: pa.DataType) -> pa.DataType:
    """The type as it is stored, without dictionary encoding."""
    if isinstance(kind, pa.BaseExtensionType):
        return kind.storage_type
    return kind.value_type if pa.types.is_dictionary(kind) else kind
