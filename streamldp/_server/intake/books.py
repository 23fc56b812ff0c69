"""Enters requests, and the passing of time, in the inbox: each call all or nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from streamldp._server.inbox import Arrival, InboxWriter
from streamldp._server.intake.admission import Admission, pane_of
from streamldp._server.intake.receipts import (
    REMEMBERED,
    Receipt,
    Receipts,
    digest_of,
    entry_of,
)
from streamldp._server.intake.sorting import Sorting
from streamldp._server.settings import Rules

# A body, and its id if it has one.
Request = tuple[bytes, bytes | None]


class Books:
    """Times are in microseconds, by the collector's clock."""

    def __init__(self, rules: Rules, inbox: InboxWriter, now: int):
        self._rules = rules
        self._inbox = inbox
        self._receipts, self._receipts_given = Receipts(), 0
        for total, entries in inbox.receipts():
            self._receipts.add(entries)
            self._receipts_given = total
        stored = inbox.watermark()
        self._watermark = self._watermark_at(now) if stored is None else stored
        # Devices that found the collector down get the time to deliver what they hold.
        self._closes_from = now if stored is None else now + rules.lateness
        self._admissions: dict[str, Admission] = {}

    def enter(self, requests: Sequence[Request], now: int) -> list[Receipt]:
        """A receipt for each request, once all of them are on disk."""
        sorting = Sorting(self._rules.protocols, now, self._watermark)
        receipts: list[Receipt] = []
        first: dict[bytes, Receipt] = {}
        repeats: list[tuple[int, Receipt]] = []
        for body, request_id in requests:
            if request_id is None:
                receipt = sorting.read(body.splitlines())
            elif (digest := digest_of(request_id)) in first:
                repeats.append((len(receipts), receipt := first[digest]))
            elif known := self._receipts.find(digest):
                receipt = known
            else:
                receipt = first[digest] = sorting.read(body.splitlines())
            receipts.append(receipt)
        with self._transaction():
            sorting.finish(lambda name, time, key: self._admissions[name].refusal(time, key))
            for name, arrival in sorting.arrivals.items():
                self._inbox.add(name, arrival)
                self._inbox.add_places(name, self._admissions[name].take_added())
            entries = b"".join(map(entry_of, first, first.values()))
            if entries:
                self._inbox.add_receipts(self._receipts_given + len(first), entries)
        self._receipts.add(entries)
        self._receipts_given += len(first)
        for at, receipt in repeats:
            receipts[at] = Receipt(receipt.accepted, receipt.rejected, is_repeat=True)
        return receipts

    def remembers(self, request_id: bytes) -> bool:
        return self._receipts.find(digest_of(request_id)) is not None

    def close_windows(self, now: int) -> None:
        """Tell every measurement, if the clock has passed another window's end."""
        watermark = self._watermark_at(now)
        if watermark <= self._watermark or now < self._closes_from:
            return
        with self._transaction():
            for name, admission in self._admissions.items():
                self._inbox.add(name, Arrival(watermark))
                self._inbox.remove_places(name, admission.close(watermark))
        self._watermark = watermark

    def try_writing(self) -> None:
        """Enter nothing, which takes room on the disk all the same."""
        with self._transaction():
            self._inbox.add(next(iter(self._rules.protocols)), Arrival(self._watermark))

    def trim(self, measurement: str, saved: int) -> None:
        with self._transaction():
            self._inbox.trim(measurement, saved)
            self._inbox.forget_receipts(self._receipts_given - REMEMBERED)

    def _watermark_at(self, now: int) -> int:
        windowing = self._rules.windowing
        return windowing.pane_start(pane_of(windowing, now - self._rules.lateness))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._admissions = self._admissions or {
            name: Admission(self._rules, self._inbox.places(name), self._watermark)
            for name in self._rules.protocols
        }
        try:
            with self._inbox.transaction():
                yield
        except BaseException:
            # They are ahead of the disk, and are read again.
            self._admissions = {}
            raise
