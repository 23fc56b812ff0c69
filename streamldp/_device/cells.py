"""The whole curve from one small integer a report: randomised response on a circle.

The range is laid on part of a circle, and the two points that stand for "below" and "above" lie
in the gap. A device draws a level j, winds its place j times round the circle, and reports j and
one of the circle's positions: with probability threshold / 2³² a position in the arc (its cell)
that starts at the true one, and otherwise any position.

Privacy: the level and the noise do not depend on the value, and the reported position is the
true one plus the noise. So between any two values a report's probability changes by at most the
ratio of the likeliest noise to the rarest, which is `Cells.circle_odds`.

Under a protocol with thresholds, a word drawn without looking at the value decides whether the
report is this one or a threshold report. Only one is released, and their codes do not overlap, so
the ratio is at most the larger of their two.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from streamldp._core import fields
from streamldp._core.arrays import Floats, Ints, Mask
from streamldp._core.errors import StreamLDPError
from streamldp._device import cells_design
from streamldp._device.domain import Domain
from streamldp._device.entropy import Entropy
from streamldp._device.mechanism import Mechanism
from streamldp._device.thresholds import ThresholdResponse

TURN = 2**32
TOTAL_WEIGHT = 2**16

# These bound the work that a protocol file can ask of the estimator.
_MOST_CODES = 8192
_MOST_LEVELS = 128

# Devices that are already in use refuse a protocol with less.
_SHORTEST_SPAN = TURN // 4

# Odds of e²⁰ are as near to certainty as a 32-bit word gets, so a larger α is left unspent.
_MOST_SPENT = 20.0


@dataclass(frozen=True)
class Cells(Mechanism):
    """A report is the code (level - 1) * positions + position, or circle_size + interval."""

    name: ClassVar[str] = "cells"

    positions: int
    """Places on the circle that a report can name: a power of two."""
    arc: int
    """Positions in a cell. The circle holds k = positions / arc cells."""
    span: int
    """How much of the circle the range takes, out of 2³²."""
    threshold: int
    """A 32-bit word below this keeps the answer in the true cell."""
    weights: tuple[int, ...]
    """The chances of levels 1, 2, ..., out of 2¹⁶, given that the report is on the circle."""
    threshold_response: ThresholdResponse | None = None
    """The other kind of report, if the protocol has thresholds."""

    @classmethod
    def design(cls, alpha: float, expected_n: int, domain: Domain | None = None) -> Cells:
        """The channel that estimates best from about `expected_n` reports, of few steps or not."""
        layout = cells_design.layout(min(alpha, _MOST_SPENT), expected_n, domain)
        positions, arc = layout.positions, layout.arc
        excess = arc * (_allowed_odds(alpha) - 1)
        # Makes the words on each side of the threshold split evenly among their positions.
        step = arc * positions
        threshold = math.floor(TURN * excess / (excess + positions) / step) * step
        if threshold == 0:
            raise StreamLDPError(
                "alpha is so small that reports would say nothing. Try --alpha 0.1 or more."
            )
        weights = np.floor(layout.law / layout.law.sum() * TOTAL_WEIGHT).astype(np.int64)
        weights[weights.argmax()] += TOTAL_WEIGHT - weights.sum()
        # One short, so that the range's top end shares a position with the values just under it.
        span = max(layout.inside * TURN // positions - 1, _SHORTEST_SPAN)
        return cls(positions, arc, span, threshold, tuple(weights.tolist()))

    @classmethod
    def from_parameters(cls, alpha: float, parameters: Mapping[str, Any]) -> Cells:
        def integer(name: str, lowest: int, highest: int) -> int:
            return fields.integer(parameters.get(name), f"The protocol's {name}", lowest, highest)

        positions = integer("positions", 4, _MOST_CODES)
        arc = integer("arc", 1, positions // 2)
        span = integer("span", _SHORTEST_SPAN, TURN - TURN // 256)
        threshold = integer("threshold", 1, TURN - 1)
        most_levels = min(_MOST_LEVELS, _MOST_CODES // positions)
        listed = fields.sequence(parameters.get("weights"), "The level weights", 1, most_levels)
        weights = tuple(fields.integer(w, "A level's weight", 0, TOTAL_WEIGHT) for w in listed)
        cells = cls(positions, arc, span, threshold, weights)
        for holds, rule in (
            (positions.bit_count() == 1, "positions must be a power of two"),
            (threshold % (arc * positions) == 0, "threshold must be a multiple of arc × positions"),
            (sum(weights) == TOTAL_WEIGHT, f"level weights must add up to {TOTAL_WEIGHT:,}"),
            (cells.odds <= _allowed_odds(alpha), "reports would reveal more than its alpha"),
        ):
            if not holds:
                raise StreamLDPError(
                    f"The protocol's {rule}. Write a new one with `streamldp plan --save FILE`."
                )
        return cells

    def with_thresholds(
        self, alpha: float, thresholds: tuple[float, ...], stored: Mapping[str, Any] | None = None
    ) -> Cells:
        """With threshold reports too: newly designed, or from their untrusted stored parameters."""
        if not thresholds:
            return self
        if stored is None:
            response = ThresholdResponse.design(_allowed_odds(alpha), thresholds)
        else:
            response = ThresholdResponse.from_parameters(_allowed_odds(alpha), thresholds, stored)
        return replace(self, threshold_response=response)

    def parameters(self) -> dict[str, Any]:
        response = self.threshold_response
        return {
            "positions": self.positions,
            "arc": self.arc,
            "span": self.span,
            "threshold": self.threshold,
            "weights": list(self.weights),
            **({"threshold_response": response.parameters()} if response else {}),
        }

    @property
    def width(self) -> int:
        return 1

    @property
    def size(self) -> int:
        return self.circle_size + (self.threshold_response.size if self.threshold_response else 0)

    @property
    def circle_size(self) -> int:
        """The number of the circle's codes, which come first."""
        return len(self.weights) * self.positions

    @property
    def odds(self) -> Fraction:
        """The most that a report's probability changes between two values: e to the real loss."""
        response = self.threshold_response
        return max(self.circle_odds, response.odds) if response else self.circle_odds

    @property
    def truthful(self) -> float:
        """The chance that a report, of either kind, is not pure noise."""
        circle, response = self.threshold / TURN, self.threshold_response
        return circle + response.share * (response.truthful - circle) if response else circle

    @property
    def circle_odds(self) -> Fraction:
        """How much likelier a position in the true cell is than any other."""
        return 1 + Fraction(self.threshold * self.positions, self.arc * (TURN - self.threshold))

    @property
    def outside(self) -> tuple[int, int]:
        """The places, out of 2³², of values below and above the range."""
        third = (TURN - self.span) // 3
        return TURN - third, self.span + third

    @cached_property
    def _level_of_word(self) -> Ints:
        return np.repeat(np.arange(1, len(self.weights) + 1, dtype=np.uint8), self.weights)

    def reports(self, values: Floats, domain: Domain, entropy: Entropy) -> Ints:
        reports = super().reports(values, domain, entropy)
        if response := self.threshold_response:
            # Making both kinds and keeping one is faster than parting the values first.
            answers = response.randomise(response.intervals(values, domain), entropy)
            is_threshold = entropy(len(values), np.uint16) < response.weight
            reports[:, 0] = np.where(is_threshold, answers + self.circle_size, reports[:, 0])
        return reports

    def randomise(self, unit: Floats, entropy: Entropy) -> Ints:
        """Reports on the circle."""
        # Few temporaries live at once, since fresh pages cost more than the arithmetic.
        # Every word is in the table: "clip" only spares the slower bounds check.
        level = self._level_of_word.take(entropy(len(unit), np.uint16), mode="clip")
        scaled = np.clip(unit, 0.0, 1.0)
        scaled *= self.span
        place = scaled.astype(np.uint32)
        del scaled
        place[unit < 0], place[unit > 1] = self.outside
        place *= level  # Overflow is the winding.
        place >>= 33 - self.positions.bit_length()

        word = entropy(len(unit), np.uint32)
        # noise = word // (threshold / arc) if word < threshold else word, without a branch.
        noise = word // np.uint32(self.threshold // self.arc)
        noise -= word
        noise *= word < self.threshold
        noise += word

        place += noise
        del word, noise
        code = place.astype(np.uint16)
        code &= self.positions - 1
        code += (level - 1) * np.uint16(self.positions)
        return code[:, np.newaxis]

    def faults(self, reports: Ints) -> dict[str, Mask]:
        code = reports[:, 0]
        out_of_bounds = (code < 0) | (code >= 2**16)
        possible = np.array([*self.weights, 0]) > 0
        impossible = ~possible.take(code // self.positions, mode="clip")
        if self.threshold_response:
            impossible &= (code < self.circle_size) | (code >= self.size)
        return {"out of bounds": out_of_bounds, "impossible level": impossible & ~out_of_bounds}

    def terms(self, reports: Ints) -> tuple[Ints, None]:
        return reports, None

    def count(self, sums: Ints) -> int:
        return int(sums.sum())


def _allowed_odds(alpha: float) -> Fraction:
    """Just under e^α: the margin is far more than any library's error in expm1."""
    return 1 + Fraction(math.expm1(min(alpha, _MOST_SPENT))) * (1 - Fraction(1, 2**40))
