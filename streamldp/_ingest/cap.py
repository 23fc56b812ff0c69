"""A limit on the rows that one person contributes to a window.

It works on reports, so which rows it keeps cannot depend on their values.
"""

from __future__ import annotations

import hashlib
import os
from abc import ABC, abstractmethod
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


class Held(NamedTuple):
    """A report that is kept back, because a later one may replace it."""

    rank: int
    """Drawn at random."""
    time: int | None
    key: str | None
    report: list[int]


class PersonLimit(ABC):
    """Lets some of each person's rows pass, by a tally for each pseudonym and span of time."""

    def __init__(self, salt: bytes | None):
        self.salt = salt or os.urandom(16)
        self._tallies: dict[int, dict[bytes, Any]] = {}
        self._changed: set[Person] | None = None

    @property
    def open_spans(self) -> set[int]:
        return set(self._tallies)

    def apply(self, batch: Reports) -> Reports:
        """The rows to add now, without identifiers. Rows held back count as `dropped.used`."""
        if batch.users is not None:
            unnamed = np.array([name is None for name in batch.users.names], bool)
            batch = batch.without(unnamed[batch.users.codes], NO_PERSON)
        if batch.users is None or not len(batch):
            return replace(batch, users=None)
        return self._apply(batch)

    @abstractmethod
    def close(self, until: int) -> Iterator[Reports]:
        """Forget the spans that can take no row after `until`, and give what they held back."""

    def restore(self, tallies: Iterable[tuple[Person, Any]]) -> None:
        """Continue from a checkpoint, and track changes for the next."""
        self._changed = set()
        for (end, pseudonym), tally in tallies:
            self._tallies.setdefault(end, {})[pseudonym] = tally

    def take_changes(self) -> dict[Person, Any]:
        """The tallies, ready for JSON, that changed since the last call."""
        changed, self._changed = self._changed or set(), set()
        return {(end, who): self._tallies[end][who] for end, who in changed if end in self._tallies}

    @abstractmethod
    def _apply(self, batch: Reports) -> Reports:
        """`apply`, for one or more rows that each name a person."""

    def _pseudonym(self, identifier: str) -> bytes:
        text = identifier.encode(errors="surrogatepass")
        return hashlib.blake2b(text, key=self.salt, digest_size=16).digest()

    def _set(self, person: Person, tally: Any) -> None:
        end, pseudonym = person
        self._tallies[end][pseudonym] = tally
        if self._changed is not None:
            self._changed.add(person)


class PersonCap(PersonLimit):
    """Keeps some of each person's rows in each span, whatever their keys.

    Spans are the windows or, if those slide, back-to-back stretches of one window's length. A
    person's tally is the number of their first rows, or the list of those of lowest random rank.
    """

    def __init__(self, cap: Cap, windowing: Windowing | None, salt: bytes | None = None):
        super().__init__(salt)
        self._cap = cap
        self._spans = windowing.without_slide() if windowing else None
        # Sliding windows take a span's rows for up to a window, and a long day, after its end.
        self._linger = 2 * windowing.rough_length if windowing and windowing.slides else 0

    def close(self, until: int) -> Iterator[Reports]:
        for end in sorted(
            end for end in self._tallies if min(end + self._linger, WHOLE_INPUT.end) <= until
        ):
            tallies = self._tallies.pop(end)
            if self._cap.pick == "random":
                yield held_reports([Held(*row) for rows in tallies.values() for row in rows])

    def _apply(self, batch: Reports) -> Reports:
        return self._hold_random(batch) if self._cap.pick == "random" else self._keep_first(batch)

    def _keep_first(self, batch: Reports) -> Reports:
        over = np.zeros(len(batch), bool)
        for (end, pseudonym), rows in self._by_person(batch, np.arange(len(batch))):
            before = self._tallies[end].get(pseudonym, 0)
            over[rows[self._cap.rows - before :]] = True
            if before < self._cap.rows:
                self._set((end, pseudonym), min(before + len(rows), self._cap.rows))
        return replace(batch, users=None).without(over, OVER_CAP)

    def _hold_random(self, batch: Reports) -> Reports:
        ranks = secure_words(len(batch), np.uint64)
        added = 0
        for (end, pseudonym), rows in self._by_person(batch, np.argsort(ranks)):
            before = self._tallies[end].get(pseudonym, [])
            drawn = [held(batch, row, int(ranks[row])) for row in rows[: self._cap.rows].tolist()]
            kept = sorted(before + drawn, key=lambda each: each[0])[: self._cap.rows]
            added += len(kept) - len(before)
            self._set((end, pseudonym), kept)
        return all_held(batch, added, OVER_CAP)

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
            self._tallies.setdefault(ends[span], {})
            yield (ends[span], self._pseudonym(str(names[user]))), order[first : first + size]


def held(batch: Reports, row: int, rank: int) -> Held:
    time = None if batch.times is None else int(batch.times[row])
    key = None if batch.keys is None else batch.keys.names[batch.keys.codes[row]]
    return Held(rank, time, key, batch.data[row].tolist())


def all_held(batch: Reports, added: int, reason: str) -> Reports:
    """No rows, and the account of a batch that raised the number of held ones by `added`."""
    dropped = Counts(used=added)
    dropped.add(batch.dropped)
    dropped.reject(reason, len(batch) - added)
    return replace(batch, users=None, dropped=dropped).select(slice(0))


def held_reports(rows: list[Held]) -> Reports:
    # In the order of their ranks, so that neighbours do not give away whose they are.
    _, times, keys, reports = zip(*sorted(rows, key=lambda row: row.rank), strict=True)
    codes = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    return Reports(
        np.array(reports, np.int64),
        None if times[0] is None else np.array(times, np.int64),
        Labels(np.array([codes[key] for key in keys], np.int32), list(codes)),
    )
