"""Group commits: the requests that arrive during one write to disk share the next."""

import asyncio
import sqlite3
import time
from typing import NamedTuple

from streamldp._run.collector.intake.books import Books, Request
from streamldp._run.collector.intake.receipts import Receipt
from streamldp._run.collector.listener import LONGEST_BODY, SMALL_BODY

# A short line takes as long to read as a report of this length.
_LEAST_LINE_BYTES = 50
# About two seconds of work. Small requests may fill as much again.
_MOST_WAITING = 2**26


class _Waiting(NamedTuple):
    work: int
    request: Request
    answer: asyncio.Future[Receipt | None]


def clock() -> int:
    return time.time_ns() // 1_000


class Commits:
    """Writes on the event loop itself: a thread would halve the groups and fight for the GIL."""

    def __init__(self, books: Books):
        self.books = books
        self._waiting: list[_Waiting] = []
        self._work = 0
        # Why the latest commit failed, if it did.
        self.fault: str | None = None

    def has_room(self, body_bytes: int) -> bool:
        return self._work < _MOST_WAITING * (2 if body_bytes <= SMALL_BODY else 1)

    def submit(self, request: Request, lines: int) -> asyncio.Future[Receipt | None]:
        """The receipt once the request is on disk, or None if it could not be stored."""
        loop = asyncio.get_running_loop()
        if not self._waiting:
            loop.call_soon(self._commit)
        work, answer = max(len(request[0]), (lines or 1) * _LEAST_LINE_BYTES), loop.create_future()
        self._waiting.append(_Waiting(work, request, answer))
        self._work += work
        return answer

    def _commit(self) -> None:
        group = self._next_group()
        receipts: list[Receipt] | list[None]
        try:
            receipts = self.books.enter([waiting.request for waiting in group], clock())
            # A group of repeats writes nothing, and so says nothing about the disk.
            if self.fault and not all(receipt.is_repeat for receipt in receipts):
                self.fault = None
        except Exception as error:
            # Only SQLite's messages are sure not to quote a request.
            self.fault = str(error) if isinstance(error, sqlite3.Error) else type(error).__name__
            receipts = [None] * len(group)
        for waiting, receipt in zip(group, receipts, strict=True):
            if not waiting.answer.cancelled():
                waiting.answer.set_result(receipt)
        if self._waiting:
            asyncio.get_running_loop().call_soon(self._commit)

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
