"""Follows files in this process, on a clock that the test moves."""

import json
import tempfile
import time
from collections import Counter
from types import SimpleNamespace

from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._ingest.sources.follow import files, pending
from tests.command import START

HEADER = "time,value\n"
TIMED, UNTIMED = EventSchema("value", "time"), EventSchema("value")


class Clock:
    def __init__(self, monkeypatch):
        self.now = 0.0
        # By the wall clock every file is new, so that a slow machine changes nothing.
        self.wall = time.time_ns()
        fake = SimpleNamespace(monotonic=lambda: self.now, time_ns=lambda: self.wall)
        fake.sleep = self.sleep
        for module in (files, pending):
            monkeypatch.setattr(module, "time", fake)

    def sleep(self, seconds):
        self.now += seconds


class Follower:
    def __init__(self, clock, path, position=None, schema=TIMED, others=()):
        self._clock = clock
        self.position = json.loads(json.dumps(position))
        paths = [str(path), *map(str, others)]
        self.source = files.FollowedFiles(paths, schema, ReadOptions(), self.position)
        self.notices, self.rejected = [], Counter()

    def poll(self):
        poll = self.source.poll()
        self.position, self.caught_up = poll.position, all(poll.caught_up.values())
        self.notices += poll.notices
        for _, batch in poll.batches:
            self.rejected.update(batch.dropped.reasons)
        return [value for _, batch in poll.batches for value in batch.data.tolist()]

    def values(self, after=0):
        """All that there is to read, now and once `after` seconds have passed."""
        values = self.poll()
        while not self.caught_up:
            self._clock.sleep(0.5)
            values += self.poll()
        self._clock.sleep(after)
        return values + (self.values() if after else [])

    def said(self, words):
        return any(words in notice for notice in self.notices)

    def close(self):
        self.source.close()


def rows(*values):
    return "".join(f"{START + value},{value}\n" for value in values)


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def tick(folder):
    """Wait for the file system's clock to move, as it does between real rotations."""

    def stamp():
        with tempfile.NamedTemporaryFile(dir=folder) as probe:
            return (folder / probe.name).stat().st_mtime_ns

    start = time.time_ns()
    while stamp() <= start:
        time.sleep(0.001)
