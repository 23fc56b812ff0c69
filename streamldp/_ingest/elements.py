"""Python records, arrays and tables as batches."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from streamldp._core.errors import StreamLDPError
from streamldp._formats.json_objects import text_bytes
from streamldp._ingest.conventions import ALONE, Conventions, LazyRows
from streamldp._ingest.decoder import Decoder
from streamldp._ingest.messages import message_piece
from streamldp._ingest.numbers.column import HUGE
from streamldp._ingest.numbers.text import without_mark
from streamldp._ingest.schema import EventSchema, ReadOptions, Schema, folded
from streamldp._ingest.tables import table_piece
from streamldp._ingest.values import Decoded

_SOURCE = "data"
_VALUE_ONLY = EventSchema("value")
# The types with which pandas says that there is no value.
_NO_VALUE = ("NAType", "NaTType")


class ElementDecoder:
    """Decodes the batches of one input. The first to show a decimal mark settles it for all.

    Without a schema a batch is bare values. With one, it is a table, or a list of records or
    JSON lines.
    """

    def __init__(self, schema: Schema | None, options: ReadOptions):
        self._schema, self._options = schema, options
        self._decoder = Decoder(schema or _VALUE_ONLY, Conventions.given(options))

    def decode(self, rows: Any) -> Decoded:
        are_messages = self._schema is not None and isinstance(rows, list)
        self._decoder.conventions = replace(
            Conventions.given(self._options),
            decimal=self._decoder.conventions.decimal,
            epoch=ALONE if are_messages else None,
        )
        return self._decoder.decode(self._piece(rows))

    def _piece(self, rows: Any) -> LazyRows:
        schema = self._schema
        if schema is None:
            return table_piece(_values_table(rows), _VALUE_ONLY, _SOURCE)
        if isinstance(rows, pa.Table | pa.RecordBatch):
            return table_piece(rows, schema, _SOURCE)
        if isinstance(rows, Mapping) or _is_table(rows):
            return table_piece(_table(rows, schema), schema, _SOURCE)
        if not isinstance(rows, list):
            raise StreamLDPError(
                "The data has no named fields. Pass a table, or a list of records."
            )
        messages = [row if type(row) is bytes else _message(row) for row in rows]
        return message_piece(messages, range(1, len(rows) + 1), _SOURCE, schema, self._options)


def is_single(element: Any, schema: Schema | None) -> bool:
    """Whether an element is one value, record or report, and not a batch of them."""
    if schema is None:
        return not _has_fields(element) and _is_scalar(element)
    return not (isinstance(element, list) or _is_table(element))


def to_batch(rows: Any, schema: Schema | None, options: ReadOptions) -> Decoded:
    """Decode rows that are a whole input."""
    return ElementDecoder(schema, options).decode(rows)


def _values_table(values: Any) -> pa.Table:
    if _has_fields(values):
        raise StreamLDPError("The data has named fields. Say which is the value with value=NAME.")
    if getattr(values, "ndim", 1) > 1:
        raise StreamLDPError("The values must be one-dimensional. Pass a single column.")
    return pa.table({"value": _column(values, holds_values=True)})


def _table(frame: Any, schema: Schema) -> pa.Table:
    """A data frame or a mapping of columns. All are kept if the reader must search for one."""
    wanted = set(schema.roles.values()) if isinstance(schema, EventSchema) else set(frame)
    names = wanted if wanted <= set(frame) else frame
    value = folded(schema.value) if isinstance(schema, EventSchema) else None
    columns = {str(name): _column(frame[name], folded(str(name)) == value) for name in names}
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


def _column(values: Any, holds_values: bool) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if _is_scalar(values):
        values = [values]
    values = values if hasattr(values, "__len__") else list(values)
    if getattr(getattr(values, "dtype", None), "tz", None):
        # For a column with a zone, pyarrow uses a property that pandas has deprecated.
        instants = pa.array(getattr(values, "array", values).tz_convert(None).to_numpy())
        return instants.cast(
            pa.timestamp(instants.type.unit, pa.lib.tzinfo_to_string(values.dtype.tz))
        )
    try:
        column = pa.array(values)
        # Arrow has only the codes of intervals and of categories of periods. Their text is better.
        if "extension<pandas." not in str(column.type).removeprefix("extension<pandas.period"):
            return column
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        # Mixed types: the reader judges each as text. Arrow's message would quote a value.
        pass
    if hasattr(values, "isna"):
        given = iter(values.dropna())  # With gaps, pandas would write whole bounds as floats.
        values = [None if absent else next(given) for absent in values.isna()]
    return pa.array([_as_text(_plain(item), holds_values) for item in values], pa.binary())


def _as_text(item: Any, is_value: bool) -> bytes | None:
    if item is None:
        return None
    # Text beside a float may have a decimal comma, which must not bear on the float.
    return text_bytes(without_mark(item) if is_value and isinstance(item, float) else str(item))


def _message(record: Any) -> bytes | None:
    if isinstance(record, bytes | bytearray):
        return bytes(record)
    if isinstance(record, str):
        return text_bytes(record)
    record = record._asdict() if hasattr(record, "_asdict") else record
    for prepare in (lambda same: same, _plain):
        try:
            return json.dumps(prepare(record), default=_plain).encode()
        except (TypeError, ValueError, RecursionError):
            continue  # Perhaps for a name in bytes, or an integer of too many digits.
    return None


def _plain(item: Any) -> Any:
    """`item` in the types of JSON."""
    if item is None or type(item).__name__ in _NO_VALUE:
        return None
    if isinstance(item, bytes | bytearray):
        return item.decode(errors="surrogateescape")
    if isinstance(item, Mapping):
        return {str(_plain(name)): _plain(entry) for name, entry in item.items()}
    if isinstance(item, np.generic | np.ndarray) and item.dtype.kind not in "Mm":
        item = item.tolist()
    if isinstance(item, list | tuple):
        return list(map(_plain, item))
    if isinstance(item, Real | Decimal) and not isinstance(item, np.timedelta64):
        return _number(item)
    return item.to_rfc3339() if hasattr(item, "to_rfc3339") else str(item)


def _number(item: Any) -> float:
    """A finite number stays finite, however large it is."""
    if isinstance(item, Decimal) and item.is_nan():
        return math.nan
    if HUGE < item < math.inf or -math.inf < item < -HUGE:
        return HUGE if item > 0 else -HUGE
    return item if isinstance(item, int) else float(item)
