"""A limit on the rows that one person contributes to a window."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from streamldp._collect.reports import Reports
from streamldp._collect.windows import WHOLE_INPUT, Windowing
from streamldp._core.counts import Counts

OVER_CAP = "over the cap per person"
NO_PERSON = "missing user"

# (end of the window, keyed hash of the identifier)
Person = tuple[int, bytes]


class PersonCap:
    """Keeps each person's first rows in each window, whatever their keys and values.

    Under sliding windows the cap applies to back-to-back spans of one window's length.
    """

    def __init__(self, cap: int, windowing: Windowing | None, salt: bytes | None = None):
        self._cap = cap
        self._spans = windowing.without_slide() if windowing else None
        self.salt = salt or os.urandom(16)
        self._spent: dict[int, dict[bytes, int]] = {}
        self._changes: dict[Person, int] | None = None

    def apply(self, batch: Reports) -> Reports:
        """The rows within the cap, without their identifiers."""
        if batch.users is None or not len(batch):
            return replace(batch, users=None)
        names = batch.users.names
        if self._spans and batch.times is not None:
            panes, span_of_row = np.unique(self._spans.panes(batch.times), return_inverse=True)
            ends = [self._spans.windows(pane)[0].end for pane in panes.tolist()]
        else:
            ends, span_of_row = [WHOLE_INPUT.end], np.zeros(len(batch), np.int64)
        pair_of_row = span_of_row * len(names) + batch.users.codes
        order = np.argsort(pair_of_row, kind="stable")
        pairs, firsts, sizes = np.unique(pair_of_row[order], return_index=True, return_counts=True)
        granted, anonymous = [], 0
        for pair, size in zip(pairs.tolist(), sizes.tolist(), strict=True):
            span, user = divmod(pair, len(names))
            name = names[user]
            granted.append(0 if name is None else self._grant(ends[span], name, size))
            anonymous += size if name is None else 0
        keep = np.empty(len(batch), bool)
        keep[order] = np.arange(len(batch)) < np.repeat(firsts + granted, sizes)
        dropped = Counts()
        dropped.add(batch.dropped)
        dropped.reject(NO_PERSON, anonymous)
        dropped.reject(OVER_CAP, len(batch) - sum(granted) - anonymous)
        return replace(batch, users=None, dropped=dropped).select(keep)

    def restore(self, spent: Iterable[tuple[Person, int]]) -> None:
        """Continue from a checkpoint, and track changes for the next."""
        self._changes = {}
        for (end, pseudonym), count in spent:
            self._spent.setdefault(end, {})[pseudonym] = count

    def take_changes(self) -> dict[Person, int]:
        changes, self._changes = self._changes or {}, {}
        return changes

    def forget(self, until: int) -> None:
        """Drop the spans that ended by `until`, which can take no more rows."""
        self._spent = {end: spent for end, spent in self._spent.items() if end > until}

    def _grant(self, end: int, name: str, wanted: int) -> int:
        text = name.encode(errors="surrogatepass")
        pseudonym = hashlib.blake2b(text, key=self.salt, digest_size=16).digest()
        spent = self._spent.setdefault(end, {})
        before = spent.get(pseudonym, 0)
        granted = min(wanted, self._cap - before)
        spent[pseudonym] = before + granted
        if granted and self._changes is not None:
            self._changes[end, pseudonym] = before + granted
        return granted
