"""One measurement's part of the inbox, as a source of the live pipeline."""

import time
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from streamldp._core.batch import Labels
from streamldp._core.counts import Counts
from streamldp._device.protocol import Protocol, mechanism_of
from streamldp._server.inbox import LATE, Arrival, InboxReader
from streamldp._sums.reports import Reports
from streamldp._sums.source import Poll, Source

_PARTITION = "devices"
# About 60,000 reports, which are Python objects for a moment.
_POLL_BYTES = 2**18


class InboxSource(Source[Reports]):
    """Replays arrivals and watermarks in the intake's order, so it takes what the intake took.

    A position is the number of the last arrival that was read.
    """

    def __init__(
        self,
        inbox: InboxReader,
        protocol: Protocol,
        position: int | None,
        on_saved: Callable[[int], None],
        wait_seconds: float,
    ):
        self._inbox = inbox
        self._width = mechanism_of(protocol).width
        self._position = position
        self._on_saved = on_saved
        self._wait_seconds = wait_seconds
        self._watermark = inbox.watermark_at(position)
        self._started = self._caught_up = False

    def poll(self) -> Poll[Reports]:
        if self._caught_up:
            time.sleep(self._wait_seconds)
        found: list[tuple[int, Arrival]] = []
        # The first poll is empty, to close the windows that a stop left half closed.
        if self._started:
            found, self._caught_up = self._inbox.after(
                self._position or 0, self._watermark, _POLL_BYTES
            )
        self._started = True
        batches = []
        if found:
            self._position, self._watermark = found[-1][0], found[-1][1].watermark
            batches = [(_PARTITION, self._reports([arrival for _, arrival in found]))]
        return Poll(
            {_PARTITION: self._caught_up}, batches, self._position, watermark=self._watermark
        )

    def saved(self, position: Any) -> None:
        if position is not None:
            self._on_saved(position)

    def close(self) -> None:
        self._inbox.close()

    def _reports(self, arrivals: list[Arrival]) -> Reports:
        dropped = Counts()
        for reason, count in chain.from_iterable(each.dropped.items() for each in arrivals):
            if reason == LATE:
                dropped.late += count
            else:
                dropped.reject(reason, count)
        groups = [group for arrival in arrivals for group in arrival.groups]
        sizes = np.array([len(z) // self._width for _, _, z in groups], np.int64)
        names: dict[str | None, int] = {}
        codes = np.array([names.setdefault(key, len(names)) for _, key, _ in groups], np.int64)
        data = np.fromiter(chain.from_iterable(z for _, _, z in groups), np.int64)
        return Reports(
            data.reshape(-1, self._width),
            np.array([moment for moment, _, _ in groups], np.int64).repeat(sizes),
            Labels(codes.repeat(sizes), list(names)),
            dropped=dropped,
        )
