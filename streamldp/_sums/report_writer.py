"""Reports in their two stored forms: an Arrow table for Parquet, and JSON Lines."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.arrays import Ints
from streamldp._device.protocol import REPORT_FORMAT
from streamldp._formats import buffers
from streamldp._sums.reports import Reports

if TYPE_CHECKING:
    from streamldp._device.protocol import Protocol

REPORT_SCHEMA = pa.schema(
    [
        ("format", pa.int64()),
        ("protocol", pa.string()),
        ("time", pa.int64()),
        ("key", pa.string()),
        ("z", pa.list_(pa.int64())),
    ]
)


def report_table(batch: Reports, protocol: Protocol) -> pa.Table:
    """A batch of reports in `REPORT_SCHEMA`, with times rounded down to the granularity."""
    rows = len(batch)
    columns = [
        buffers.to_arrow(np.full(rows, REPORT_FORMAT, np.int64)),
        pa.repeat(buffers.texts([protocol.fingerprint])[0], rows),
        pa.nulls(rows, pa.int64()) if batch.times is None else _seconds(batch.times, protocol),
        pa.nulls(rows, pa.string())
        if batch.keys is None
        else buffers.texts(batch.keys.names).take(buffers.to_arrow(batch.keys.codes)),
        _lists(batch.data, buffers.to_arrow(batch.data.astype(np.int64).ravel())),
    ]
    return pa.Table.from_arrays(columns, schema=REPORT_SCHEMA)


def report_lines(batch: Reports, protocol: Protocol) -> bytes:
    """A batch of reports as JSON Lines, with times rounded down to the granularity."""
    if len(batch) == 0:
        return b""
    start = f'{{"format":{REPORT_FORMAT},"protocol":"{protocol.fingerprint}","time":'
    opening, null, before_key, before_z, closing, comma, nothing = buffers.texts(
        [start, "null", ',"key":', ',"z":[', "]}\n", ",", ""]
    )
    times = null if batch.times is None else _seconds(batch.times, protocol).cast(pa.string())
    keys = null
    if batch.keys is not None:
        quoted = buffers.texts([json.dumps(name) for name in batch.keys.names])
        keys = quoted.take(buffers.to_arrow(batch.keys.codes))
    numbers = buffers.to_arrow(batch.data.ravel()).cast(pa.string())
    if batch.data.shape[1] > 1:
        numbers = pc.binary_join(_lists(batch.data, numbers), comma)
    pieces = [opening, times, before_key, keys, before_z, numbers, closing]
    return buffers.joined(pc.binary_join_element_wise(*pieces, nothing))


def _seconds(microseconds: Ints, protocol: Protocol) -> pa.Array:
    step = protocol.granularity
    return buffers.to_arrow(microseconds // (step * 10**6) * step)


def _lists(reports: Ints, entries: pa.Array) -> pa.Array:
    offsets = np.arange(len(reports) + 1, dtype=np.int32) * np.int32(reports.shape[1])
    return pa.ListArray.from_arrays(buffers.to_arrow(offsets), entries)
