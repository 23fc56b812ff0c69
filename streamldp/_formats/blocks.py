"""Whole records of text, with their line numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamldp._core.arrays import Ints, Mask
from streamldp._core.counts import Counts
from streamldp._formats import buffers
from streamldp._formats.rows import Faults, Origin, count_faults

LONGEST_LINE = 2**20
TOO_LONG = "line is too long"

LF, CR = b"\n\r"
_ZERO = ord("0")
# Small enough for the masks to stay in the cache. Whole blocks cost a CSV file a quarter more time.
_STRETCH = 2**18


@dataclass(frozen=True, repr=False, eq=False)
class Block:
    """Records that each end in LF, CRLF or CR. Without `offsets`, each line is one."""

    data: bytes
    lines: Ints
    origin: Origin
    dropped: Counts = field(default_factory=Counts)
    offsets: Ints | None = None

    @classmethod
    def of_lines(cls, data: bytes, first_line: int, origin: Origin) -> Block:
        count = sum(np.count_nonzero(ends) for ends in _line_ends(data))
        return cls(data, np.arange(first_line, first_line + count), origin)

    def __len__(self) -> int:
        return len(self.lines)

    def count(self, octet: int) -> int:
        return sum(
            int(np.count_nonzero(part[:_STRETCH] == octet)) for part in _stretches(self.data)
        )

    def has_match(self, pattern: str) -> bool:
        """Whether the RE2 `pattern` matches anywhere, across records too."""
        whole = buffers.slices(self.data, np.array([0, len(self.data)]))
        return bool(buffers.matching(whole, pattern)[0])

    def has_lone_cr(self) -> bool:
        return CR in self.data and self.count(LF) < len(self)

    def count_before_digits(self, octet: int) -> int:
        pairs = ((part[:-1] == octet) & (part[1:] - _ZERO < 10) for part in _stretches(self.data))
        return int(sum(map(np.count_nonzero, pairs)))

    def boundaries(self) -> Ints:
        """Where each record starts, and last where the data ends."""
        if self.offsets is not None:
            return self.offsets
        stretches = enumerate(_line_ends(self.data))
        ends = [np.flatnonzero(found) + (number * _STRETCH + 1) for number, found in stretches]
        return np.concatenate([[0], *ends])

    def indexed(self) -> Block:
        """The block with its offsets, to find them only once."""
        return replace(self, offsets=self.boundaries())

    def records(self) -> pa.Array:
        return buffers.slices(self.data, self.boundaries())

    def select(self, rows: Mask) -> Block:
        if rows.all():
            return self
        return self._of_records(buffers.picked(self.records(), rows), self.lines[rows])

    def holding(self, lines: pa.Array) -> Block:
        """The block with other text, which has no line end, for each of its records."""
        ended = pc.binary_join_element_wise(
            lines.view(pa.binary()), *buffers.byte_strings([b"", b"\n"])
        )
        return self._of_records(ended, self.lines)

    def _of_records(self, records: pa.Array, lines: Ints) -> Block:
        offsets = np.concatenate([[0], np.cumsum(buffers.lengths(records))])
        return replace(self, data=buffers.joined(records), lines=lines, offsets=offsets)

    def without(self, faults: Faults, blank: Mask | None = None) -> Block:
        """The block with its faulty records counted and gone, and its blank ones just gone."""
        keep = np.ones(len(self), bool) if blank is None else ~blank
        counted = [(reason, faulty & keep) for reason, faulty in faults.items()]
        usable, dropped = count_faults(counted, self.lines, self.origin.source, self.dropped)
        return replace(self.select(keep if usable is None else keep & usable), dropped=dropped)

    def without_long_lines(self, longest: int) -> Block:
        # A line over the limit covers one of these stretches, which is quick to rule out.
        step = longest // 2
        if self.offsets is None and all(
            self.data.find(b"\n", start, start + step) >= 0
            for start in range(0, len(self.data) - step, step)
        ):
            return self
        return self.without({TOO_LONG: np.diff(self.boundaries()) > longest})


def _stretches(data: bytes) -> Iterator[NDArray[np.uint8]]:
    """Each with the first byte of the next."""
    octets = np.frombuffer(data, np.uint8)
    return (octets[start : start + _STRETCH + 1] for start in range(0, len(data), _STRETCH))


def _line_ends(data: bytes) -> Iterator[Mask]:
    """For each stretch of the data, the bytes that end a line."""
    has_cr = CR in data
    for stretch in _stretches(data):
        ends = stretch == LF
        if has_cr:
            lone = stretch == CR
            lone[:-1] &= ~ends[1:]
            ends |= lone
        yield ends[:_STRETCH]
