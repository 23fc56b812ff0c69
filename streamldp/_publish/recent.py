"""The latest records of a run, in bounded memory, and which of them to lead with."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamldp._collect.record import Record
from streamldp._publish.kept import KeptRecord

MOST_RECORDS = 10_000
# Counting keys takes about 70 bytes for each.
MOST_COUNTED_KEYS = 100_000

# When room runs out, the largest keys keep their past, and the next keep their latest records.
# Each group is well above what the page shows, since keys change places.
_KEYS_WITH_A_PAST = 60
_KEYS_KEPT = 1_000
_LATEST_OF_OTHERS = 3
# Making room looks at every record, so it frees enough to be rare.
_FILL_AFTER_CUT = 0.75
# A key that is missing from this many windows in a row is the first to go.
_FORGOTTEN_AFTER = 100
# The window to lead with is among this many, and holds this share of their usual reports.
_RECENT = 12
_THIN_SHARE = 0.25

KeyRecords = dict[str | None, list[KeptRecord]]


class Snapshot(NamedTuple):
    keys: KeyRecords
    """Each key's records in order of time, the key with the most reports first."""
    key_count: int
    is_cut: bool


class RecentRecords:
    """Holds each window of each key once."""

    def __init__(self, *, is_cut: bool = False) -> None:
        self._keys: dict[str | None, dict[str | None, KeptRecord]] = {}
        self._size = 0
        self._seen: set[int] = set()
        self._is_cut = is_cut

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            windows = self._keys.get(record["key"])
            if windows is None:
                windows = self._keys[record["key"]] = {}
                if len(self._seen) < MOST_COUNTED_KEYS:
                    self._seen.add(hash(record["key"]))
            earlier = windows.get(record["window_end"])
            if earlier is None or record["final"] or not earlier.record["final"]:
                windows[record["window_end"]] = KeptRecord(record)
            self._size += earlier is None
            if self._size > MOST_RECORDS:
                self._make_room()

    def snapshot(self) -> Snapshot:
        kept = (each for windows in self._keys.values() for each in windows.values())
        return Snapshot(by_key(kept), len(self._seen), self._is_cut)

    def _make_room(self) -> None:
        self._is_cut = True
        keys = [list(windows.values()) for windows in self._keys.values()]
        ends = {each.end for windows in keys for each in windows}
        horizon = heapq.nlargest(_FORGOTTEN_AFTER, ends)[-1]
        keys.sort(key=lambda own: (own[-1].end < horizon, -max(each.n for each in own[-_RECENT:])))
        room = int(MOST_RECORDS * _FILL_AFTER_CUT)
        others = keys[_KEYS_WITH_A_PAST:_KEYS_KEPT]
        kept = [each for own in others for each in own[-_LATEST_OF_OTHERS:]]
        largest = [each for own in keys[:_KEYS_WITH_A_PAST] for each in own]
        kept += sorted(largest, key=lambda each: each.end)[-(room - len(kept)) :]
        self._keys, self._size = {}, len(kept)
        for each in kept:
            self._keys.setdefault(each.record["key"], {})[each.record["window_end"]] = each


def by_key(records: Iterable[KeptRecord]) -> KeyRecords:
    keys: KeyRecords = {}
    for each in sorted(records, key=lambda each: each.end):
        keys.setdefault(each.record["key"], []).append(each)
    return dict(sorted(keys.items(), key=lambda item: (-_reports(item[1]), item[0] or "")))


def featured(windows: Sequence[KeptRecord]) -> KeptRecord:
    """The latest window, unless it holds much less than a recent one, as a last part often does."""
    recent = [each for each in windows[-_RECENT:] if not each.is_withheld] or [windows[-1]]
    usual = sorted(each.n for each in recent)[len(recent) // 2]
    full = [each for each in recent if each.n >= _THIN_SHARE * usual]
    return next((each for each in reversed(full) if not each.is_thin), full[-1])


def _reports(windows: Sequence[KeptRecord]) -> int:
    """The reports in one key's windows, those of overlapping windows counted once at most."""
    total, covered_from = 0, math.inf
    for each in reversed(windows):
        if each.end <= covered_from:
            total += each.n
            covered_from = each.start
    return total
