"""A protocol's sampling, by --user and event time: at most one row of a person in each period.

It works on reports, so which rows it keeps cannot depend on their values.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamldp._core.counts import NOT_CHOSEN
from streamldp._core.times import SECOND
from streamldp._device.entropy import secure_words
from streamldp._device.sampling import Sampling
from streamldp._ingest.cap import Cap, Held, PersonCap, PersonLimit, all_held, held, held_reports
from streamldp._sums.reports import Reports
from streamldp._sums.windows import WHOLE_INPUT, Windowing


def person_limit(
    rule: Cap | Sampling, windowing: Windowing | None, salt: bytes | None = None, live: bool = False
) -> PersonLimit:
    if isinstance(rule, Cap):
        return PersonCap(rule, windowing, salt)
    return PersonSampler(rule, windowing, salt, live)


class PersonSampler(PersonLimit):
    """Chooses the row whose number, among a person's rows in a period, is their random offset.

    A person's tally is their number of rows so far. The offset, below M, comes from the pseudonym,
    which is a keyed hash of the period too: so it is fresh, and periods cannot be linked.

    A `live` sampler stops there, as a device does. But a file's rows may be in any order, even
    that of their values. So its choice is held back, and row i after the M-th replaces it with
    chance 1 / i (Vitter's Algorithm R). Each of N rows then has the chance 1 / max(N, M).
    """

    def __init__(
        self, sampling: Sampling, windowing: Windowing | None, salt: bytes | None, live: bool
    ):
        super().__init__(salt)
        self._period = sampling.seconds * SECOND
        self._one_in = sampling.one_in
        self._windowing = windowing
        self._live = live
        self._held: dict[bytes, Held] = {}

    def close(self, until: int) -> Iterator[Reports]:
        """Forget the periods that can take no row after `until`. At the end, give what is held."""
        for end in [end for end in self._tallies if self._needed_until(end) <= until]:
            del self._tallies[end]
        if self._held and until >= WHOLE_INPUT.end:
            rows, self._held = list(self._held.values()), {}
            yield held_reports(rows)

    def _needed_until(self, end: int) -> int:
        if not self._live or not self._windowing:
            return WHOLE_INPUT.end
        return self._windowing.windows_at(end - 1)[-1].end

    def _apply(self, batch: Reports) -> Reports:
        assert batch.users is not None and batch.times is not None
        names = batch.users.names
        periods, period_of_row = np.unique(batch.times // self._period, return_inverse=True)
        pair_of_row = period_of_row * len(names) + batch.users.codes
        order = np.argsort(pair_of_row, kind="stable")
        pairs, firsts, sizes = np.unique(pair_of_row[order], return_index=True, return_counts=True)
        ends = (periods[pairs // len(names)] + 1) * self._period

        pseudonyms, counted = [], []
        users = (pairs % len(names)).tolist()
        for end, user, size in zip(ends.tolist(), users, sizes.tolist(), strict=True):
            pseudonym = self._pseudonym(f"{end} {names[user]}")
            before = self._tallies.setdefault(end, {}).get(pseudonym, 0)
            # A live person who has had M rows has had their turn, and needs no more saving.
            if not self._live or before < self._one_in:
                self._set((end, pseudonym), before + size)
            pseudonyms.append(pseudonym)
            counted.append(before)

        # From here, rows are in `order`: each person's together, the earliest to arrive first.
        offsets = np.frombuffer(b"".join(pseudonyms), "<u8")[::2] % np.uint64(self._one_in)
        number = np.arange(len(batch)) + np.repeat(counted - firsts, sizes)
        chosen = number == np.repeat(offsets.astype(np.int64), sizes)
        batch = replace(batch, users=None)
        if self._live:
            others = np.ones(len(batch), bool)
            others[order[chosen]] = False
            return batch.without(others, NOT_CHOSEN)

        later = np.flatnonzero(number >= self._one_in)
        words = secure_words(len(later), np.uint64)
        chosen[later] = words % (number[later] + 1).astype(np.uint64) == 0
        owners = np.repeat(np.arange(len(pairs)), sizes)[chosen].tolist()
        already = len(self._held)
        ranks = secure_words(len(owners), np.uint64).tolist()
        for owner, row, rank in zip(owners, order[chosen].tolist(), ranks, strict=True):
            self._held[pseudonyms[owner]] = held(batch, row, rank)
        return all_held(batch, len(self._held) - already, NOT_CHOSEN)
