"""Between Arrow and numpy through their buffers: pyarrow's own converters import pandas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from streamldp._core.arrays import Ints, Mask


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column as one array."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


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
