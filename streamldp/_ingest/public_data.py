"""Values that are public already: the demo's flights, and a sample given to `plan`."""

from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._core.counts import Counts
from streamldp._ingest import files
from streamldp._ingest.schema import EventSchema, ReadOptions


def read_public(
    inputs: Sequence[str], schema: EventSchema, options: ReadOptions, counts: Counts | None = None
) -> tuple[Floats, Ints, Ints]:
    """The usable values, not randomised, and their times and people if the schema has those.

    A person is a number, or -1 if the row names none. Every row is entered in `counts`.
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
    numbers: dict[str | None, int] = {None: -1}
    people = (
        np.array([numbers.setdefault(name, len(numbers)) for name in users.names], int)[users.codes]
        for batch in batches
        if (users := batch.users) is not None
    )
    none = np.zeros(0, np.int64)
    return values, np.concatenate([none, *times]), np.concatenate([none, *people])
