"""The account of every row: used, late, or rejected for a reason."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from streamldp._core.errors import StreamLDPError

FIRST_PLACES = 5
# The reasons of rows that a limit per person leaves out.
OVER_CAP = "over the cap per person"
NOT_CHOSEN = "not chosen by sampling"


@dataclass
class Counts:
    """Row counts. A reason is a fixed phrase and a place a file and line: never a value."""

    used: int = 0
    late: int = 0
    reasons: dict[str, int] = field(default_factory=dict)
    places: dict[str, list[tuple[str, int]]] = field(default_factory=dict)
    # Fixed phrases for the operator's terminal. They may depend on values, so are never stored.
    remarks: set[str] = field(default_factory=set)

    @property
    def rejected(self) -> int:
        return sum(self.reasons.values())

    @property
    def rows(self) -> int:
        return self.used + self.late + self.rejected

    def reject(self, reason: str, count: int, places: Iterable[tuple[str, int]] = ()) -> None:
        """Count rejected rows. `places` yields their (source, line), earliest first."""
        if count:
            self.reasons[reason] = self.reasons.get(reason, 0) + int(count)
            first = [(source, int(line)) for source, line in islice(places, FIRST_PLACES)]
            self.places[reason] = sorted(self.places.get(reason, []) + first)[:FIRST_PLACES]

    def add(self, other: Counts) -> None:
        self.used += other.used
        self.late += other.late
        self.remarks |= other.remarks
        for reason, count in other.reasons.items():
            self.reject(reason, count, other.places[reason])

    @classmethod
    def total_of(cls, parts: Iterable[Counts]) -> Counts:
        total = cls()
        for part in parts:
            total.add(part)
        return total

    def require_used(self) -> None:
        """Refuse a finished input that gave nothing to estimate from."""
        if self.used:
            return
        if not self.rows:
            raise StreamLDPError("The input has no rows. Check that it is the right one.")
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.reasons.items())
        remedy = "Check the columns and their formats, or for reports the protocol."
        if NOT_CHOSEN in self.reasons:
            remedy = "Lower --one-in, or give more rows."
        raise StreamLDPError(f"No row of the input is usable ({reasons}). {remedy}")

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "used": self.used,
            "late": self.late,
            "rejected": self.rejected,
            "reasons": {
                reason: {"count": count, "first": [list(place) for place in self.places[reason]]}
                for reason, count in sorted(self.reasons.items())
            },
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Counts:
        counts = cls(stored["used"], stored["late"])
        for reason, entry in stored["reasons"].items():
            counts.reject(reason, entry["count"], entry["first"])
        return counts
