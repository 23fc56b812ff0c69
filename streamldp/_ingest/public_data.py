"""Values that are public already: the demo's flights, and a sample given to `plan`."""

from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._core.counts import Counts
from streamldp._ingest import files
from streamldp._ingest.schema import EventSchema, ReadOptions


def read_public(
    inputs: Sequence[str], schema: EventSchema, options: ReadOptions, counts: Counts | None = None
) -> tuple[Floats, Ints]:
    """The usable values, not randomised, and their times if the schema has any.

    Every row is entered in `counts`.
    """
    batches = [
        batch for split in files.plan(inputs, schema, options) for batch in files.read(split)
    ]
    values = np.concatenate([np.zeros(0), *(batch.data for batch in batches)])
    if counts is not None:
        counts.used += len(values)
        for batch in batches:
            counts.add(batch.dropped)
    times = (batch.times for batch in batches if batch.times is not None)
    return values, np.concatenate([np.zeros(0, np.int64), *times])
