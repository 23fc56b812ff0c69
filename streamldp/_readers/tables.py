"""Arrow tables as batches."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamldp._core.batch import Batch, Labels
from streamldp._core.counts import Counts
from streamldp._readers.schema import ReadOptions, ReportSchema, Schema


def decode_table(
    table: pa.Table | pa.RecordBatch, schema: Schema, options: ReadOptions, source: str = "table"
) -> Batch:
    def labels(name: str | None) -> Labels | None:
        if name is None:
            return None
        coded = pc.dictionary_encode(column(name).cast(pa.string()), null_encoding="encode")
        return Labels(coded.indices.to_numpy(), coded.dictionary.to_pylist())

    def column(name: str) -> pa.Array:
        found = table[name]
        return found.combine_chunks() if isinstance(found, pa.ChunkedArray) else found

    if isinstance(schema, ReportSchema):
        data = column("z").flatten().to_numpy().reshape(len(table), -1)
        return Batch(
            data, column("time").to_numpy() * 10**6 if schema.timed else None, labels("key")
        )
    values = column(schema.value).cast(pa.float64()).to_numpy(zero_copy_only=False)
    times = None
    if schema.time is not None:
        given = column(schema.time)
        if pa.types.is_integer(given.type):
            times = given.to_numpy() * 10**6
        else:
            times = given.cast(pa.timestamp("us", "UTC")).cast(pa.int64()).to_numpy()
    dropped = Counts()
    dropped.reject("missing value", int((~np.isfinite(values)).sum()))
    batch = Batch(values, times, labels(schema.key), labels(schema.user), dropped)
    return batch.select(np.isfinite(values))
