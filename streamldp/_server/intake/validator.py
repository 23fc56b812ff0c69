"""Checks the lines of many requests at once, and tells each sender what became of its own.

The rules are in `_sums.report_checks`. The file reader, which shares them, costs over a
millisecond a call, which is as long as forty requests take.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from typing import Any

import numpy as np
import orjson

from streamldp._core.times import SECOND
from streamldp._device.protocol import Protocol, mechanism_of
from streamldp._server.inbox import Arrival
from streamldp._server.intake.admission import Admission
from streamldp._server.intake.idempotency import Receipt
from streamldp._sums.report_checks import (
    NOT_A_REPORT,
    WRONG_SHAPE,
    check_envelope,
    check_integers,
    has_shape,
)

_Z = b'"z":'
_ONE_INTEGER = re.compile(rb" ?\[(0|[1-9][0-9]{0,3})\]\}")


class _Endings(dict[bytes, int | None]):
    """The integer in what follows `_Z`, if the line ends with it. Only 20,000 endings have one."""

    def __missing__(self, end: bytes) -> int | None:
        if match := _ONE_INTEGER.fullmatch(end):
            return self.setdefault(end, int(match[1]))
        return None


_ENDINGS = _Endings()


@dataclass(slots=True)
class _Group:
    """Lines that agree in all but `z`, and so are judged together."""

    measurement: str
    fault: str | None = None
    width: int = 0
    time: int = 0
    key: str | None = None
    z: list[int] = field(default_factory=list)
    senders: list[int] = field(default_factory=list)


class ReportValidator:
    """One group of requests. Lines that name no measurement are counted under the first."""

    def __init__(
        self, protocols: Mapping[str, Protocol], admissions: Mapping[str, Admission], now: int
    ):
        self._protocols = protocols
        self._names = {protocol.fingerprint: name for name, protocol in protocols.items()}
        self._first = next(iter(protocols))
        self._admissions = admissions
        self._now = now // SECOND * SECOND
        self._groups: dict[tuple[Any, ...], _Group] = {}
        self._by_start: dict[bytes, _Group] = {}
        self._receipts: list[Receipt] = []
        self._arrivals: dict[str, Arrival] = {}

    def read(self, lines: Sequence[bytes]) -> Receipt:
        """Take one request's lines. Its receipt is complete after `finish`."""
        sender, receipt = len(self._receipts), Receipt(len(lines))
        self._receipts.append(receipt)
        by_start, endings = self._by_start, _ENDINGS
        for line in lines:
            # Most lines differ from an earlier one only in the one integer that ends them.
            start, _, end = line.rpartition(_Z)
            if (group := by_start.get(start)) and (z := endings[end]) is not None:
                group.z.append(z)
                group.senders.append(sender)
            elif not line.strip():
                receipt.accepted -= 1
            else:
                group = self._parse(line, sender)
                # After a backslash, that z is the end of some other name.
                if group and endings[end] is not None and not start.endswith(b"\\"):
                    by_start[start] = group
        return receipt

    def finish(self) -> dict[str, Arrival]:
        """What is to be stored, by measurement."""
        for name, admission in self._admissions.items():
            groups = [g for g in self._groups.values() if g.senders and g.measurement == name]
            if groups:
                self._reject_impossible(name, groups)
            for group in groups:
                if not group.senders:
                    continue
                if reason := admission.refusal(group.time, group.key):
                    for sender in group.senders:
                        self._reject(name, sender, reason)
                else:
                    self._arrival(name).groups.append((group.time, group.key, group.z))
        return self._arrivals

    def _parse(self, line: bytes, sender: int) -> _Group | None:
        """The group that took the line, unless it was rejected."""
        try:
            report = orjson.loads(line)
            version, time, z = report["format"], report.get("time"), report.get("z")
            labels = version, report.get("protocol"), time, report.get("key")
            # With their types, since 1, 1.0 and true are one key to a dict.
            group = self._groups.get(typed := (labels, type(version), type(time)))
        except (ValueError, LookupError, TypeError):
            self._reject(self._first, sender, NOT_A_REPORT)
            return None
        if group is None:
            group = self._groups[typed] = self._group(*labels)
        if group.fault or not has_shape(z, group.width):
            self._reject(group.measurement, sender, group.fault or WRONG_SHAPE)
            return None
        group.z += z
        group.senders.append(sender)
        return group

    def _group(self, version: Any, fingerprint: Any, seconds: Any, key: Any) -> _Group:
        name = self._names.get(fingerprint, self._first)
        protocol = self._protocols[name]
        envelope = check_envelope(protocol, version, fingerprint, seconds, key)
        if isinstance(envelope, str):
            return _Group(name, envelope)
        time = max(self._now, self._admissions[name].watermark)
        if envelope.seconds is not None:
            # Nothing happens after it was reported, so a later time is a wrong clock.
            time = min(envelope.seconds * SECOND, time)
        return _Group(name, None, mechanism_of(protocol).width, time, envelope.key)

    def _reject_impossible(self, name: str, groups: list[_Group]) -> None:
        """Take out the reports that no honest device can send."""
        numbers = list(chain.from_iterable(group.z for group in groups))
        reports, faults = check_integers(self._protocols[name], numbers)
        if not faults:
            return
        senders = list(chain.from_iterable(group.senders for group in groups))
        for reason, rows in faults.items():
            for sender in compress(senders, rows):
                self._reject(name, sender, reason)
        possible, start = ~np.any(list(faults.values()), axis=0), 0
        for group in groups:
            own = slice(start, start := start + len(group.senders))
            group.z = reports[own][possible[own]].ravel().tolist()
            group.senders = list(compress(group.senders, possible[own]))

    def _reject(self, measurement: str, sender: int, reason: str) -> None:
        receipt, dropped = self._receipts[sender], self._arrival(measurement).dropped
        receipt.accepted -= 1
        receipt.rejected += 1
        receipt.reasons[reason] = receipt.reasons.get(reason, 0) + 1
        dropped[reason] = dropped.get(reason, 0) + 1

    def _arrival(self, measurement: str) -> Arrival:
        if measurement not in self._arrivals:
            self._arrivals[measurement] = Arrival(self._admissions[measurement].watermark)
        return self._arrivals[measurement]
