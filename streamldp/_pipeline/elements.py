"""Python records, arrays and tables as batches."""

import json
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from streamldp._core.batch import Batch, Labels
from streamldp._core.errors import StreamLDPError
from streamldp._readers.schema import EventSchema, ReadOptions, ReportSchema
from streamldp._readers.stream import decode_messages
from streamldp._readers.tables import decode_table

_SOURCE = "data"
_VALUE_ONLY = EventSchema("value")


def values_batch(values: Any) -> Batch:
    """A number, or a one-dimensional array, series or list of them."""
    if type(values) in (float, int) and abs(values) < 1e300:
        return Batch(np.array([values], np.float64))
    if isinstance(values, Mapping) or _is_table(values) or hasattr(values, "_fields"):
        raise StreamLDPError("The data has named fields. Say which is the value with value=NAME.")
    if getattr(values, "ndim", 1) > 1:
        raise StreamLDPError("The values must be one-dimensional. Pass a single column.")
    return decode_table(pa.table({"value": _column(values)}), _VALUE_ONLY, ReadOptions(), _SOURCE)


def as_table(data: Any) -> Any:
    """A mapping of columns as a table. Anything else is left as it is."""
    if not isinstance(data, Mapping):
        return data
    columns = {str(name): _column(values) for name, values in data.items()}
    if len({len(column) for column in columns.values()}) > 1:
        raise StreamLDPError("The columns differ in length. Give each one entry per row.")
    return pa.table(columns)


def events_batch(element: Any, schema: EventSchema, options: ReadOptions) -> Batch:
    """An Arrow table, a data frame, or one record: a mapping, named tuple or Beam Row."""
    if isinstance(element, pa.Table | pa.RecordBatch):
        return decode_table(element, schema, options, _SOURCE)
    if _is_table(element):
        columns = {str(name): _column(element[name]) for name in _needed(element.columns, schema)}
        return decode_table(pa.table(columns), schema, options, _SOURCE)
    record = element._asdict() if hasattr(element, "_asdict") else element
    if not isinstance(record, Mapping):
        raise StreamLDPError("The data has no named fields. Leave out value=, time= and key=.")
    if schema.time is None and (plain := _plain_record(record, schema)) is not None:
        return plain
    return decode_messages([_message(record)], [1], _SOURCE, schema, options)


def reports_batch(element: Any, schema: ReportSchema) -> Batch:
    """Reports as an Arrow table, or one or a list of JSON lines or dicts."""
    if isinstance(element, pa.Table | pa.RecordBatch):
        return decode_table(element, schema, ReadOptions(), _SOURCE)
    messages = [_message(one) for one in (element if isinstance(element, list) else [element])]
    return decode_messages(messages, range(1, len(messages) + 1), _SOURCE, schema, ReadOptions())


def _plain_record(record: Mapping[str, Any], schema: EventSchema) -> Batch | None:
    """A shortcut for the common record, which needs no parsing."""
    value = record.get(schema.value)
    key = record.get(schema.key) if schema.key else None
    if type(value) not in (float, int) or (schema.key and not (key and type(key) is str)):
        return None
    batch = values_batch(value)
    return replace(batch, keys=Labels(np.zeros(len(batch), np.int64), [key])) if key else batch


def _is_table(element: Any) -> bool:
    return hasattr(element, "columns")


def _needed(names: Any, schema: EventSchema) -> list[Any]:
    """The schema's columns, or all of them if the reader has to search or to list them."""
    wanted = {schema.value, schema.time, schema.key, schema.user} - {None}
    return [name for name in names if name in wanted or not wanted <= set(names)]


def _column(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if np.isscalar(values) or not hasattr(values, "__iter__"):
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
