"""Group commits: the requests that arrive during one write to disk share the next."""

import asyncio
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from streamldp._server.connections import LONGEST_BODY, OVERLOADED, SMALL_BODY
from streamldp._server.http import Refused, retry_after
from streamldp._server.intake.idempotency import Receipt
from streamldp._server.intake.ingest_log import IngestLog, Request
from streamldp._server.settings import clock

# A short line takes as long to read as a report of this length.
_LEAST_LINE_BYTES = 50
# A second or two of work. Small requests may fill as much again.
_MOST_WAITING = 2**26
# A commit waits while turns of the event loop keep bringing requests, but not for ever.
_MOST_TURNS = 8
# A disk that is nearly full may take one write and refuse the next.
_FAULT_SECONDS = 2

# Gets the receipt once a request is on disk, or None if it could not be stored.
Reply = Callable[[Receipt | None], None]


@dataclass(slots=True)
class _Waiting:
    work: int
    request: Request
    reply: Reply


class GroupCommit:
    """Writes on the event loop itself: a thread would halve the groups and fight for the GIL."""

    def __init__(self, log: IngestLog):
        self.log = log
        self._waiting: list[_Waiting] = []
        self._work = 0
        # Why writes fail, while they do.
        self.fault: str | None = None
        self._failed_at = 0.0

    def require_room(self, body_bytes: int) -> None:
        if self._work >= _MOST_WAITING * (2 if body_bytes <= SMALL_BODY else 1):
            raise Refused(503, OVERLOADED, retry_after(1))

    def submit(self, request: Request, lines: int, reply: Reply) -> None:
        if not self._waiting:
            asyncio.get_running_loop().call_soon(self._gather, 0, _MOST_TURNS)
        work = max(len(request[0]), lines * _LEAST_LINE_BYTES)
        self._waiting.append(_Waiting(work, request, reply))
        self._work += work

    def maintain(self, saved: dict[str, int]) -> None:
        """Free what checkpoints hold, by measurement, and close the windows that are due."""
        with self._noting_faults():
            for measurement, number in saved.items():
                self.log.trim(measurement, number)
            self.log.move_watermarks(clock())
            # A load balancer may send nothing more until the fault has cleared.
            if self.fault and time.monotonic() - self._failed_at >= _FAULT_SECONDS:
                self.log.write_watermarks()
                self.fault = None

    def _gather(self, seen: int, turns_left: int) -> None:
        if turns_left and len(self._waiting) > seen and self._work < LONGEST_BODY:
            asyncio.get_running_loop().call_soon(self._gather, len(self._waiting), turns_left - 1)
        else:
            self._commit()

    def _commit(self) -> None:
        group = self._next_group()
        if self._waiting:
            asyncio.get_running_loop().call_soon(self._commit)
        receipts: Sequence[Receipt | None] = [None] * len(group)
        with self._noting_faults():
            receipts = self.log.enter([waiting.request for waiting in group], clock())
        for waiting, receipt in zip(group, receipts, strict=True):
            waiting.reply(receipt)

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Only SQLite's messages are sure not to quote a request.
            self.fault = str(error) if isinstance(error, sqlite3.Error) else type(error).__name__
            self._failed_at = time.monotonic()

    def _next_group(self) -> list[_Waiting]:
        """The oldest, so that none starves, and the smallest, so that none waits on a flood."""
        waiting = self._waiting
        if self._work <= LONGEST_BODY:
            self._waiting, self._work = [], 0
            return waiting
        chosen, room = {0}, LONGEST_BODY
        for at in sorted(range(1, len(waiting)), key=lambda at: waiting[at].work):
            room -= waiting[at].work
            if room < 0:
                break
            chosen.add(at)
        self._waiting = [each for at, each in enumerate(waiting) if at not in chosen]
        self._work = sum(each.work for each in self._waiting)
        return [waiting[at] for at in sorted(chosen)]
