"""Python records, arrays and tables as batches."""

import json
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import EventSchema, ReadOptions, Schema
from streamldp._ingest.stream import decode_messages
from streamldp._ingest.tables import decode_table
from streamldp._ingest.values import Decoded

_SOURCE = "data"
_VALUE_ONLY = EventSchema("value")


def is_single(element: Any, schema: Schema | None) -> bool:
    """Whether an element is one value, record or report, and not a batch of them."""
    if schema is None:
        return not _has_fields(element) and _is_scalar(element)
    return not (isinstance(element, list) or _is_table(element))


def to_batch(rows: Any, schema: Schema | None, options: ReadOptions) -> Decoded:
    """Bare values if there is no schema. Otherwise a table, or a list of records or JSON lines."""
    if schema is None:
        return _values_batch(rows)
    if isinstance(rows, pa.Table | pa.RecordBatch):
        return decode_table(rows, schema, options, _SOURCE)
    if isinstance(rows, Mapping) or _is_table(rows):
        return decode_table(_table(rows, schema), schema, options, _SOURCE)
    if not isinstance(rows, list):
        raise StreamLDPError("The data has no named fields. Pass a table, or a list of records.")
    messages = [_message(row) for row in rows]
    return decode_messages(messages, range(1, len(messages) + 1), _SOURCE, schema, options)


def _values_batch(values: Any) -> Decoded:
    if _has_fields(values):
        raise StreamLDPError("The data has named fields. Say which is the value with value=NAME.")
    if getattr(values, "ndim", 1) > 1:
        raise StreamLDPError("The values must be one-dimensional. Pass a single column.")
    return decode_table(pa.table({"value": _column(values)}), _VALUE_ONLY, ReadOptions(), _SOURCE)


def _table(frame: Any, schema: Schema) -> pa.Table:
    """A data frame or a mapping of columns. All are kept if the reader must search for one."""
    wanted = set(schema.roles.values()) if isinstance(schema, EventSchema) else set(frame)
    names = wanted if wanted <= set(frame) else frame
    columns = {str(name): _column(frame[name]) for name in names}
    if len({len(column) for column in columns.values()}) > 1:
        raise StreamLDPError("The columns differ in length. Give each one entry per row.")
    return pa.table(columns)


def _has_fields(element: Any) -> bool:
    return isinstance(element, Mapping) or hasattr(element, "_asdict") or _is_table(element)


def _is_scalar(element: Any) -> bool:
    return np.isscalar(element) or not hasattr(element, "__iter__")


def _is_table(element: Any) -> bool:
    # By its type, so that a record with a field of that name is still a record.
    return hasattr(type(element), "columns") and not isinstance(element, tuple)


def _column(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if _is_scalar(values):
        values = [values]
    values = values if hasattr(values, "__len__") else list(values)
    try:
        return pa.array(values)
    except (pa.ArrowException, TypeError, OverflowError):
        # Mixed types: the reader judges each as text. Arrow's message would quote a value.
        pass
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _message(record: Any) -> bytes | None:
    if isinstance(record, bytes):
        return record
    record = record._asdict() if hasattr(record, "_asdict") else record
    try:
        text = record if isinstance(record, str) else json.dumps(record, default=_plain)
    except (TypeError, ValueError, RecursionError):
        return None
    return text.encode(errors="replace")


def _plain(item: Any) -> Any:
    if isinstance(item, Mapping):
        return dict(item)
    if isinstance(item, Decimal):
        return float(item)
    if isinstance(item, np.generic | np.ndarray) and item.dtype.kind != "M":
        return item.tolist()
    return item.to_rfc3339() if hasattr(item, "to_rfc3339") else str(item)
