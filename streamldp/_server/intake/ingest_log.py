"""Enters requests, and the passing of time, in the inbox: each call all or nothing."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from streamldp._server.inbox import Arrival, InboxWriter
from streamldp._server.intake.admission import Admission
from streamldp._server.intake.idempotency import (
    REMEMBERED,
    IdempotencyKeys,
    Receipt,
    digest_of,
    entry_of,
)
from streamldp._server.intake.validator import ReportValidator
from streamldp._server.settings import Rules

# A body, and its id if it has one.
Request = tuple[bytes, bytes | None]


class IngestLog:
    """Times are in microseconds, by the collector's clock."""

    def __init__(self, measurements: Mapping[str, Rules], inbox: InboxWriter, now: int):
        self._measurements = measurements
        self._protocols = {name: rules.protocol for name, rules in measurements.items()}
        self._inbox = inbox
        self._started = now
        self._ids, self._ids_given = IdempotencyKeys(), 0
        for total, entries in inbox.receipts():
            self._ids.add(entries)
            self._ids_given = total
        self._resumed = {name for name in measurements if inbox.watermark(name) is not None}
        self._loaded = self._load()

    def enter(self, requests: Sequence[Request], now: int) -> list[Receipt]:
        """A receipt for each request, once all of them are on disk."""
        validator = ReportValidator(self._protocols, self._admissions, now)
        receipts: list[Receipt] = []
        first: dict[bytes, Receipt] = {}
        repeats: list[tuple[int, Receipt]] = []
        for body, request_id in requests:
            if request_id is None:
                receipt = validator.read(body.splitlines())
            elif (digest := digest_of(request_id)) in first:
                repeats.append((len(receipts), receipt := first[digest]))
            elif known := self._ids.find(digest):
                receipt = known
            else:
                receipt = first[digest] = validator.read(body.splitlines())
            receipts.append(receipt)
        with self._transaction():
            for name, arrival in validator.finish().items():
                self._inbox.add(name, arrival, self._admissions[name].take_added())
            entries = b"".join(map(entry_of, first, first.values()))
            if entries:
                self._inbox.add_receipts(self._ids_given + len(first), entries)
        self._ids.add(entries)
        self._ids_given += len(first)
        for at, receipt in repeats:
            receipts[at] = Receipt(receipt.accepted, receipt.rejected, is_repeat=True)
        return receipts

    def remembers(self, request_id: bytes) -> bool:
        return self._ids.find(digest_of(request_id)) is not None

    def move_watermarks(self, now: int) -> None:
        """Tell each measurement for which the clock has passed a window's edge."""
        for name, admission in self._admissions.items():
            watermark = admission.watermark_at(now)
            # Devices that found the collector down get the time to deliver what they hold.
            lateness = self._measurements[name].lateness
            waits = name in self._resumed and 0 <= now - self._started < lateness
            if watermark < admission.watermark or (watermark > admission.watermark and not waits):
                with self._transaction():
                    freed = admission.move(watermark)
                    self._inbox.add(name, Arrival(watermark), admission.take_added(), freed)

    def write_watermarks(self) -> None:
        """Enter no report, which takes room on the disk all the same."""
        with self._transaction():
            for name, admission in self._admissions.items():
                self._inbox.add(name, Arrival(admission.watermark))

    def trim(self, measurement: str, saved: int) -> None:
        with self._transaction():
            self._inbox.trim(measurement, saved)
            self._inbox.forget_receipts(self._ids_given - REMEMBERED)

    @property
    def _admissions(self) -> dict[str, Admission]:
        self._loaded = self._loaded or self._load()
        return self._loaded

    def _load(self) -> dict[str, Admission]:
        found = {}
        for name, rules in self._measurements.items():
            watermark = self._inbox.watermark(name)
            if watermark is None:
                watermark = rules.edge_at(self._started - rules.lateness)
            found[name] = Admission(rules, self._inbox.key_windows(name), watermark)
        return found

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._inbox.transaction():
                yield
        except BaseException:
            # The admissions are ahead of the disk, and are read again.
            self._loaded = {}
            raise
