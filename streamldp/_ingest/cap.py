"""A limit on the rows that one person contributes to a window.

It works on reports, so which rows it keeps cannot depend on their values.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from streamldp._core.arrays import Ints
from streamldp._core.batch import Labels
from streamldp._core.counts import OVER_CAP, Counts
from streamldp._device.entropy import secure_words
from streamldp._sums.reports import Reports
from streamldp._sums.windows import WHOLE_INPUT, Windowing

NO_PERSON = "missing user"

# (end of the span, keyed hash of the identifier)
Person = tuple[int, bytes]


@dataclass(frozen=True)
class Cap:
    rows: int
    pick: Literal["first", "random"] = "first"


class _Held(NamedTuple):
    """A report that stays unless a later one draws a lower lot."""

    lot: int
    time: int | None
    key: str | None
    report: list[int]


class PersonCap:
    """Keeps some of each person's rows in each span, whatever their keys.

    Spans are the windows or, if those slide, back-to-back stretches of one window's length. A
    person's tally is the number of their first rows, or the list of their random ones. Those are
    held back until the span ends, since any of them may yet be replaced.
    """

    def __init__(self, cap: Cap, windowing: Windowing | None, salt: bytes | None = None):
        self._cap = cap
        self._spans = windowing.without_slide() if windowing else None
        # Sliding windows take a span's rows for up to a window, and a long day, after its end.
        self._linger = 2 * windowing.rough_length if windowing and windowing.slides else 0
        self.salt = salt or os.urandom(16)
        self._tallies: dict[int, dict[bytes, Any]] = {}
        self._changed: set[Person] | None = None

    @property
    def open_spans(self) -> set[int]:
        return set(self._tallies)

    def apply(self, batch: Reports) -> Reports:
        """The rows to add now, without identifiers. Rows held back count as `dropped.used`."""
        if batch.users is None or not len(batch):
            return replace(batch, users=None)
        unnamed = np.array([name is None for name in batch.users.names], bool)
        batch = batch.without(unnamed[batch.users.codes], NO_PERSON)
        if self._cap.pick == "random":
            return self._hold(batch)
        over = np.zeros(len(batch), bool)
        for (end, pseudonym), rows in self._by_person(batch, np.arange(len(batch))):
            before = self._tallies[end].get(pseudonym, 0)
            over[rows[self._cap.rows - before :]] = True
            if before < self._cap.rows:
                self._set((end, pseudonym), min(before + len(rows), self._cap.rows))
        return replace(batch, users=None).without(over, OVER_CAP)

    def close(self, until: int) -> Iterator[Reports]:
        """Forget the spans that can take no row after `until`, and give what they held back."""
        for end in sorted(
            end for end in self._tallies if min(end + self._linger, WHOLE_INPUT.end) <= until
        ):
            tallies = self._tallies.pop(end)
            if self._cap.pick == "random":
                yield _as_reports([_Held(*row) for rows in tallies.values() for row in rows])

    def restore(self, tallies: Iterable[tuple[Person, Any]]) -> None:
        """Continue from a checkpoint, and track changes for the next."""
        self._changed = set()
        for (end, pseudonym), tally in tallies:
            self._tallies.setdefault(end, {})[pseudonym] = tally

    def take_changes(self) -> dict[Person, Any]:
        """The tallies, ready for JSON, that changed since the last call."""
        changed, self._changed = self._changed or set(), set()
        return {(end, who): self._tallies[end][who] for end, who in changed if end in self._tallies}

    def _hold(self, batch: Reports) -> Reports:
        lots = secure_words(len(batch), np.uint64)
        added = 0
        for (end, pseudonym), rows in self._by_person(batch, np.argsort(lots)):
            before = self._tallies[end].get(pseudonym, [])
            drawn = [_held(batch, row, int(lots[row])) for row in rows[: self._cap.rows].tolist()]
            kept = sorted(before + drawn, key=lambda held: held[0])[: self._cap.rows]
            added += len(kept) - len(before)
            self._set((end, pseudonym), kept)
        dropped = Counts(used=added)
        dropped.add(batch.dropped)
        dropped.reject(OVER_CAP, len(batch) - added)
        return replace(batch, users=None, dropped=dropped).select(slice(0))

    def _by_person(self, batch: Reports, order: Ints) -> Iterator[tuple[Person, Ints]]:
        """Each person's rows in each span, in the given order."""
        assert batch.users is not None
        names = batch.users.names
        if self._spans and batch.times is not None:
            panes, span_of_row = np.unique(self._spans.panes(batch.times), return_inverse=True)
            ends = [self._spans.windows(pane)[0].end for pane in panes.tolist()]
        else:
            ends, span_of_row = [WHOLE_INPUT.end], np.zeros(len(batch), np.int64)
        pair_of_row = span_of_row * len(names) + batch.users.codes
        order = order[np.argsort(pair_of_row[order], kind="stable")]
        pairs, firsts, sizes = np.unique(pair_of_row[order], return_index=True, return_counts=True)
        for pair, first, size in zip(pairs.tolist(), firsts.tolist(), sizes.tolist(), strict=True):
            span, user = divmod(pair, len(names))
            text = str(names[user]).encode(errors="surrogatepass")
            self._tallies.setdefault(ends[span], {})
            pseudonym = hashlib.blake2b(text, key=self.salt, digest_size=16).digest()
            yield (ends[span], pseudonym), order[first : first + size]

    def _set(self, person: Person, tally: Any) -> None:
        end, pseudonym = person
        self._tallies[end][pseudonym] = tally
        if self._changed is not None:
            self._changed.add(person)


def _held(batch: Reports, row: int, lot: int) -> _Held:
    time = None if batch.times is None else int(batch.times[row])
    key = None if batch.keys is None else batch.keys.names[batch.keys.codes[row]]
    return _Held(lot, time, key, batch.data[row].tolist())


def _as_reports(held: list[_Held]) -> Reports:
    # In the order of their lots, so that neighbours do not give away whose they are.
    _, times, keys, reports = zip(*sorted(held, key=lambda row: row.lot), strict=True)
    codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    return Reports(
        np.array(reports, np.int64),
        None if times[0] is None else np.array(times, np.int64),
        Labels(np.array([codes[key] for key in keys], np.int32), list(codes)),
    )
