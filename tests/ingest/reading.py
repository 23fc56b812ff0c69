"""Reads bytes through each entry point, and turns batches into plain rows."""

import json
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from pathlib import Path

from streamldp._core.counts import Counts
from streamldp._ingest import files
from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._ingest.stream import StreamDecoder

INPUTS = Path(__file__).parent / "inputs"
VALUE = EventSchema("spend")
TIMED = EventSchema("spend", "time")
KEYED = EventSchema("spend", "time", "city")


def at(text):
    """Microseconds since the epoch for an ISO time, in UTC unless it has an offset."""
    time = datetime.fromisoformat(text)
    time = time if time.tzinfo else time.replace(tzinfo=timezone.utc)
    return (time - datetime(1970, 1, 1, tzinfo=timezone.utc)) // timedelta(microseconds=1)


@dataclass
class Result:
    values: list = field(default_factory=list)
    times: list = field(default_factory=list)
    keys: list = field(default_factory=list)
    users: list = field(default_factory=list)
    reasons: dict = field(default_factory=dict)
    lines: dict = field(default_factory=dict)
    remarks: set = field(default_factory=set)


def collect(batches):
    result, counts = Result(), Counts()
    for batch in batches:
        counts.add(batch.dropped)
        result.values += batch.data.tolist()
        result.times += [] if batch.times is None else batch.times.tolist()
        for labels, rows in ((batch.keys, result.keys), (batch.users, result.users)):
            if labels is not None:
                names = [labels.names[code] for code in labels.codes]
                assert len(labels.names) == len(set(names)), "a name that no row has, or one twice"
                rows += names
    assert counts.used == counts.late == 0
    result.reasons, result.remarks = counts.reasons, counts.remarks
    result.lines = {reason: [line for _, line in first] for reason, first in counts.places.items()}
    return result


def read_paths(paths, schema, **options):
    parts = files.plan(list(map(str, paths)), schema, ReadOptions(**options))
    return collect(batch for part in parts for batch in files.read(part))


def read_file(folder, data, schema, name="input", **options):
    path = folder / name
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return read_paths([path], schema, **options)


def read_stream(data, schema, size=2**20, restart=False, **options):
    """With `restart`, a new decoder takes over from the saved state after every chunk."""
    data = data.encode() if isinstance(data, str) else data
    decoder = StreamDecoder("input", schema, ReadOptions(**options), once=not restart)
    batches, base, fed = [], 0, 0
    for end in range(size, len(data) + size, size):
        batches += decoder.feed(data[fed:end])
        fed = end
        if restart:
            fed = base = base + decoder.consumed
            state = json.loads(json.dumps(decoder.state()))
            decoder = StreamDecoder("input", schema, ReadOptions(**options), state)
    batches += decoder.feed(data[fed:]) + decoder.finish()
    assert base + decoder.consumed == len(data)
    return collect(batches)
