"""Threshold reports: k-ary randomised response over the k intervals that k - 1 thresholds make.

A device names its value's interval if a 32-bit word is below `cutoff`, and otherwise any of the k.
The source is Kairouz, Oh and Viswanath, "Extremal mechanisms for local differential privacy".

Privacy: the words from `cutoff` up divide evenly among the intervals, whatever the value. So an
interval is named by (2³² - cutoff) / k words, and by `cutoff` more if it is the true one. Between
any two values a report's probability changes by at most the ratio of those counts, which is `odds`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from streamldp._core import fields
from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._device.domain import Domain
from streamldp._device.entropy import Entropy

MOST_THRESHOLDS = 8

_WORDS = 2**32
_TOTAL_WEIGHT = 2**16

# Half: the shares at the thresholds gain more than the median loses.
_WEIGHT = _TOTAL_WEIGHT // 2

# With a resolution, a value this part of a step above a threshold is on it: 0.1 * 3 exceeds 0.3.
_SLACK = 2.0**-10


@dataclass(frozen=True)
class ThresholdResponse:
    """Interval i holds the values above thresholds[i - 1], up to and including thresholds[i].

    The first and the last are open, so they hold the values beyond the range too.
    """

    thresholds: tuple[float, ...]
    """Ascending, in the user's units."""
    weight: int
    """The chance, out of 2¹⁶, that a report is of this kind."""
    cutoff: int
    """A 32-bit word below this gives the true interval."""

    @classmethod
    def design(cls, odds: Fraction, thresholds: tuple[float, ...]) -> ThresholdResponse:
        """The most truthful one within `odds`."""
        intervals = len(thresholds) + 1
        words_each = math.ceil(_WORDS / (odds - 1 + intervals))
        return cls(thresholds, _WEIGHT, _WORDS - intervals * words_each)

    @classmethod
    def from_parameters(
        cls, odds: Fraction, thresholds: tuple[float, ...], parameters: Mapping[str, Any]
    ) -> ThresholdResponse:
        """Rebuild from untrusted JSON, refusing anything beyond `odds`."""
        response = cls(
            thresholds,
            fields.integer(parameters.get("weight"), "The thresholds' weight", 1, 2**16 - 1),
            fields.integer(parameters.get("cutoff"), "The thresholds' cutoff", 1, _WORDS - 1),
        )
        if (_WORDS - response.cutoff) % response.size or response.odds > odds:
            raise StreamLDPError(
                "The protocol's threshold reports would reveal more than its alpha. "
                "Write a new one with `streamldp plan --save FILE`."
            )
        return response

    def parameters(self) -> dict[str, int]:
        return {"weight": self.weight, "cutoff": self.cutoff}

    @property
    def size(self) -> int:
        """The number of intervals, k."""
        return len(self.thresholds) + 1

    @property
    def share(self) -> float:
        """The chance that a report is of this kind."""
        return self.weight / _TOTAL_WEIGHT

    @property
    def truthful(self) -> float:
        """P(j | i) is truthful * (i == j) + (1 - truthful) / k."""
        return self.cutoff / _WORDS

    @property
    def odds(self) -> Fraction:
        """How much likelier the true interval is than any other: e to the real loss."""
        return 1 + Fraction(self.cutoff * self.size, _WORDS - self.cutoff)

    def intervals(self, values: Floats, domain: Domain) -> Ints:
        """The true interval of each value, which is neither dithered nor rescaled first."""
        slack = (domain.resolution or 0.0) * _SLACK
        intervals = np.zeros(len(values), np.uint8)
        for threshold in self.thresholds:
            intervals += values > threshold + slack
        return intervals

    def randomise(self, intervals: Ints, entropy: Entropy) -> Ints:
        word = entropy(len(intervals), np.uint32)
        return np.where(word < self.cutoff, intervals, word % np.uint32(self.size))


def checked_thresholds(thresholds: Any, domain: Domain) -> tuple[float, ...]:
    """Ascending, and each once."""
    listed = thresholds.tolist() if isinstance(thresholds, np.ndarray) else thresholds
    if not isinstance(listed, (list, tuple)):
        raise StreamLDPError("The thresholds must be a list of numbers, such as [200, 500].")
    # Adding 0 turns -0.0 into 0.0, so that equal thresholds have one fingerprint.
    found = sorted({fields.number(each, "Each threshold") + 0.0 for each in listed})
    if len(found) > MOST_THRESHOLDS:
        raise StreamLDPError(
            f"A protocol has at most {MOST_THRESHOLDS} thresholds, since each blurs the others. "
            "Keep those that matter most: the curve gives the share at any other."
        )
    for threshold in found:
        if not domain.low <= threshold <= domain.high:
            raise StreamLDPError(
                f"The threshold {threshold:g} is outside the range, {domain.low:g} to "
                f"{domain.high:g}. Give it in the values' units, or widen --range."
            )
    return tuple(found)
