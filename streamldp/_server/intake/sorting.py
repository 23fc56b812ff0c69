"""Sorts the lines of many requests by measurement, and tells each sender what became of its own.

The rules are those of `_sums.report_reader`, and a test holds the two together. That reader
costs over a millisecond a call, which is as long as forty requests take.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, compress
from typing import Any

import numpy as np
import orjson

from streamldp._core.times import EARLIEST, LATEST, OUT_OF_RANGE, SECOND
from streamldp._device.protocol import LONGEST_KEY, REPORT_FORMAT, Protocol, mechanism_of
from streamldp._formats.labels import KEY_TOO_LONG, label_name
from streamldp._server.inbox import Arrival
from streamldp._server.intake.receipts import Receipt
from streamldp._sums.report_checks import (
    NOT_A_REPORT,
    OFF_GRID,
    OTHER_FORMAT,
    OTHER_PROTOCOL,
    WRONG_SHAPE,
)

# Given a measurement, a time and a key: why there is no room for them, if there is none.
Refusal = Callable[[str, int, str | None], str | None]

_FAR_OUT = 2**62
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
class _Pile:
    """Lines that agree in all but `z`, and so are judged together."""

    measurement: str
    fault: str | None = None
    width: int = 0
    time: int = 0
    key: str | None = None
    z: list[int] = field(default_factory=list)
    senders: list[int] = field(default_factory=list)


class Sorting:
    """One group of requests. Lines that name no measurement are counted under the first."""

    def __init__(self, protocols: dict[str, Protocol], now: int, watermark: int):
        self._protocols = protocols
        self._names = {protocol.fingerprint: name for name, protocol in protocols.items()}
        self._first = next(iter(protocols))
        self._now = max(now, watermark) // SECOND * SECOND
        self._watermark = watermark
        self._piles: dict[tuple[Any, ...], _Pile] = {}
        self._by_start: dict[bytes, _Pile] = {}
        self.receipts: list[Receipt] = []
        self.arrivals: dict[str, Arrival] = {}

    def read(self, lines: Sequence[bytes]) -> Receipt:
        """Take one request's lines. Its receipt is complete after `finish`."""
        sender, receipt = len(self.receipts), Receipt(len(lines))
        self.receipts.append(receipt)
        by_start, endings = self._by_start, _ENDINGS
        for line in lines:
            # Most lines differ from an earlier one only in the one integer that ends them.
            start, _, end = line.rpartition(_Z)
            if (pile := by_start.get(start)) and (z := endings[end]) is not None:
                pile.z.append(z)
                pile.senders.append(sender)
            elif not line.strip():
                receipt.accepted -= 1
            else:
                pile = self._parse(line, sender)
                # After a backslash, that z is the end of some other name.
                if pile and endings[end] is not None and not start.endswith(b"\\"):
                    by_start[start] = pile
        return receipt

    def finish(self, refusal: Refusal) -> None:
        for name in self._protocols:
            piles = [p for p in self._piles.values() if p.senders and p.measurement == name]
            if piles:
                self._reject_impossible(name, piles)
            for pile in piles:
                if not pile.senders:
                    continue
                if reason := refusal(name, pile.time, pile.key):
                    for sender in pile.senders:
                        self._reject(name, sender, reason)
                else:
                    self._arrival(name).lots.append((pile.time, pile.key, pile.z))

    def _parse(self, line: bytes, sender: int) -> _Pile | None:
        """The pile that took the line, unless it was rejected."""
        try:
            report = orjson.loads(line)
            version, time, z = report["format"], report.get("time"), report.get("z")
            labels = version, report.get("protocol"), time, report.get("key")
            # With their types, since 1, 1.0 and true are one key to a dict.
            pile = self._piles.get(typed := (labels, type(version), type(time)))
        except (ValueError, LookupError, TypeError):
            self._reject(self._first, sender, NOT_A_REPORT)
            return None
        if pile is None:
            pile = self._piles[typed] = self._pile(*labels)
        if pile.fault or type(z) is not list or len(z) != pile.width or set(map(type, z)) != {int}:
            self._reject(pile.measurement, sender, pile.fault or WRONG_SHAPE)
            return None
        pile.z += z
        pile.senders.append(sender)
        return pile

    def _pile(self, version: Any, fingerprint: Any, seconds: Any, key: Any) -> _Pile:
        name = self._names.get(fingerprint, self._first)
        protocol = self._protocols[name]
        if type(version) is not int or version != REPORT_FORMAT:
            return _Pile(name, OTHER_FORMAT)
        if fingerprint != protocol.fingerprint:
            return _Pile(name, OTHER_PROTOCOL)
        if not (seconds is None or type(seconds) is int) or not (key is None or type(key) is str):
            return _Pile(name, NOT_A_REPORT)
        time = self._now
        if seconds is not None:
            if seconds % protocol.granularity:
                return _Pile(name, OFF_GRID)
            if not EARLIEST <= seconds * SECOND < LATEST:
                return _Pile(name, OUT_OF_RANGE)
            # Nothing happens after it was reported, so a later time is a wrong clock.
            time = min(seconds * SECOND, time)
        key = label_name(key) if key else None
        if key and len(key) > LONGEST_KEY:
            return _Pile(name, KEY_TOO_LONG)
        return _Pile(name, None, mechanism_of(protocol).width, time, key)

    def _reject_impossible(self, name: str, piles: list[_Pile]) -> None:
        """Take out the reports that no honest device can send."""
        mechanism = mechanism_of(self._protocols[name])
        numbers = list(chain.from_iterable(pile.z for pile in piles))
        try:
            reports = np.array(numbers, np.int64)
        except OverflowError:
            reports = np.array([min(number, _FAR_OUT) for number in numbers], np.int64)
        reports = reports.reshape(-1, mechanism.width)
        faults = {why: rows for why, rows in mechanism.faults(reports).items() if rows.any()}
        if not faults:
            return
        senders = list(chain.from_iterable(pile.senders for pile in piles))
        for reason, rows in faults.items():
            for sender in compress(senders, rows):
                self._reject(name, sender, reason)
        possible, start = ~np.any(list(faults.values()), axis=0), 0
        for pile in piles:
            own = slice(start, start := start + len(pile.senders))
            pile.z = reports[own][possible[own]].ravel().tolist()
            pile.senders = list(compress(pile.senders, possible[own]))

    def _reject(self, measurement: str, sender: int, reason: str) -> None:
        receipt, dropped = self.receipts[sender], self._arrival(measurement).dropped
        receipt.accepted -= 1
        receipt.rejected += 1
        receipt.reasons[reason] = receipt.reasons.get(reason, 0) + 1
        dropped[reason] = dropped.get(reason, 0) + 1

    def _arrival(self, measurement: str) -> Arrival:
        if measurement not in self.arrivals:
            self.arrivals[measurement] = Arrival(self._watermark)
        return self.arrivals[measurement]
