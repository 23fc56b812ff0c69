"""The latest records of a run, in bounded memory, and which of them to lead with."""

from __future__ import annotations

import heapq
import statistics
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

from streamldp._publish.compact import CompactRecord
from streamldp._publish.notes import alarms
from streamldp._publish.objectives import worst_status
from streamldp._sums.record import Record
from streamldp._sums.record_lines import ALL_KEYS, SeriesKey, series_key

MOST_RECORDS = 10_000
# Counting keys takes about 70 bytes for each.
MOST_COUNTED_KEYS = 100_000

# When room runs out, keys with alarms and then the largest keep their past, and the next keep their
# latest records. The first group is well above the page's views, since keys change places.
_KEYS_WITH_A_PAST = 60
_KEYS_KEPT = 1_000
_LATEST_OF_OTHERS = 3
# Making room looks at every record, so it frees enough to be rare.
_FILL_AFTER_CUT = 0.75
# A key that is missing from this many windows in a row goes when room runs out.
_FORGOTTEN_AFTER = 100
# The window to lead with is among this many, and holds this share of their usual reports.
RECENT = 12
_LEAST_FILL = 0.25
_END = attrgetter("end")

KeyRecords = dict[SeriesKey, list[CompactRecord]]


class Snapshot(NamedTuple):
    keys: KeyRecords
    key_count: int
    is_cut: bool


class RecentRecords:
    """Holds each window of each key once."""

    def __init__(self, *, is_cut: bool = False) -> None:
        self._keys: dict[SeriesKey, dict[str | None, CompactRecord]] = {}
        self._size = 0
        self._seen: set[int] = set()
        self._is_cut = is_cut

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            windows = self._keys.get(series_key(record))
            if windows is None:
                windows = self._keys[series_key(record)] = {}
                if len(self._seen) < MOST_COUNTED_KEYS and "total" not in record:
                    self._seen.add(hash(series_key(record)))
            earlier = windows.get(record["window_end"])
            if earlier is None or record["final"] or not earlier.record["final"]:
                windows[record["window_end"]] = CompactRecord(record)
            self._size += earlier is None
            if self._size > MOST_RECORDS:
                self._make_room()

    def forget(self, until: float) -> None:
        """Drop the windows that ended by then, in seconds since 1970."""
        self._keep([each for each in self._records() if each.end > until])
        self._seen = {hash(key) for key in self._keys if key is not ALL_KEYS}

    def snapshot(self) -> Snapshot:
        return Snapshot(by_key(self._records()), len(self._seen), self._is_cut)

    def _records(self) -> list[CompactRecord]:
        return [each for own in self._keys.values() for each in own.values()]

    def _make_room(self) -> None:
        self._is_cut = True
        records = self._records()
        oldest = heapq.nlargest(_FORGOTTEN_AFTER, {each.end for each in records})[-1]
        keys = [own for own in by_key(records).values() if own[-1].end >= oldest]
        keys.sort(key=lambda own: not ("total" in own[-1].record or alarms(own[-1].record)))
        first, others = keys[:_KEYS_WITH_A_PAST], keys[_KEYS_WITH_A_PAST:_KEYS_KEPT]
        kept = [each for own in others for each in own[-_LATEST_OF_OTHERS:]]
        room = int(MOST_RECORDS * _FILL_AFTER_CUT) - len(kept)
        kept += sorted((each for own in first for each in own), key=_END)[-room:]
        self._keep(kept)

    def _keep(self, kept: Sequence[CompactRecord]) -> None:
        self._keys, self._size = {}, len(kept)
        for each in kept:
            self._keys.setdefault(series_key(each.record), {})[each.record["window_end"]] = each


def by_key(records: Iterable[CompactRecord]) -> KeyRecords:
    """Each key's records in order of time. Keys with the largest recent window come first."""
    keys: KeyRecords = {}
    for each in sorted(records, key=_END):
        keys.setdefault(series_key(each.record), []).append(each)
    sizes = {key: max(each.n for each in own[-RECENT:]) for key, own in keys.items()}
    return {key: keys[key] for key in sorted(keys, key=lambda key: (-sizes[key], str(key)))}


def window_to_show(windows: Sequence[CompactRecord]) -> CompactRecord:
    """The latest window, unless it holds much less than a recent one, as a last part often does.

    One with news of its own, a changed verdict or a new alarm, is never passed over.
    """
    recent = [each for each in windows[-RECENT:] if not each.is_withheld] or [windows[-1]]
    least = least_reports([each.n for each in recent])
    full = [each for each in recent if each.n >= least]
    best = next((each for each in reversed(full) if not each.is_noisy), full[-1])
    old, new = best.record, recent[-1].record
    has_news = worst_status(new) != worst_status(old) or set(alarms(new)) - set(alarms(old))
    return recent[-1] if has_news else best


def least_reports(sizes: Sequence[int]) -> float:
    """What a window must hold to count as filled, beside windows of these sizes."""
    return _LEAST_FILL * statistics.median_high(sizes)
