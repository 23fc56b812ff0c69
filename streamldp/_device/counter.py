"""A device's count of its events in the current period, by which sampling chooses one."""

from __future__ import annotations

import json
import math
import os
import secrets
import threading
import time
from typing import Any, NamedTuple

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._device.sampling import MOST_ONE_IN, Sampling
from streamldp._device.state_file import StateFile

FORMAT = 1


class _State(NamedTuple):
    start: int
    """The first second of the latest period seen."""
    skip: int | None
    """The events still to skip, or None once one has been chosen."""


class EventCounter:
    """In each period it skips a random number of events below M, chooses one, and then no other.

    It is told only how many events there are, so the choice cannot depend on their values.
    A file holds a counter for each protocol that has used it, by fingerprint.
    """

    def __init__(self, sampling: Sampling, fingerprint: str, path: str | os.PathLike[str] | None):
        self._sampling = sampling
        self._fingerprint = fingerprint
        self._file = None if path is None else StateFile(path, "counter")
        self._state: _State | None = None
        self._lock = threading.Lock()
        self.choose(0)  # A file that cannot be used is refused now, not at the first event.

    def choose(self, events: int) -> slice:
        """Count so many events, and give the one that is chosen, if any is."""
        if self._file is None:
            with self._lock:
                self._state, chosen = self._advance(self._state, events)
            return chosen
        with self._file.locked() as text:
            states = {} if text is None else _parse(text, self._file)
            before = states.get(self._fingerprint)
            after, chosen = self._advance(before, events)
            if after and after != before:
                states[self._fingerprint] = after
                counters = {name: state._asdict() for name, state in states.items()}
                self._file.write(json.dumps({"format": FORMAT, "counters": counters}))
        return chosen

    def _advance(self, state: _State | None, events: int) -> tuple[_State | None, slice]:
        if not events:
            return state, slice(0)
        now, period = math.floor(time.time()), self._sampling.seconds
        # Only ever forwards: a clock that is set back stays in the latest period seen.
        if state is None or now >= state.start + period:
            state = _State(now - now % period, secrets.randbelow(self._sampling.one_in))
        if state.skip is None:
            return state, slice(0)
        if state.skip >= events:
            return _State(state.start, state.skip - events), slice(0)
        return _State(state.start, None), slice(state.skip, state.skip + 1)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._file is None:
            raise StreamLDPError(
                "A copy of this client could make a second report in a period. "
                "Give it a path= for its counter, which copies then share."
            )
        return EventCounter, (self._sampling, self._fingerprint, self._file.path)


def _parse(text: str, file: StateFile) -> dict[str, _State]:
    try:
        stored = fields.parse_object(text, "counter", FORMAT)
        states = {}
        for name, entry in fields.mapping(stored.get("counters"), "The counters").items():
            start = fields.mapping(entry, "A counter").get("start")
            skip = entry.get("skip", "missing")
            states[name] = _State(
                fields.integer(start, "A counter's start", -(2**53), 2**53),
                None if skip is None else fields.integer(skip, "A counter", 0, MOST_ONE_IN),
            )
        return states
    except StreamLDPError as error:
        raise StreamLDPError(
            f"{file.path}: {error} Counters need a file of their own, apart from a budget's. "
            "Deleting theirs would allow a second report in this period."
        ) from None
