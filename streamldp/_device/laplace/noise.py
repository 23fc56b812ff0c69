"""Laplace noise on a finite grid, drawn with integer arithmetic.

A signal in [0, 1] is rounded at random, without bias, to a step s in 0..steps. A fair bit and a
geometric G then give s + G or s - 1 - G: the signal, less half a step, plus symmetric noise.

Privacy: neighbouring noise values differ in probability by a factor of at most `_step_odds`, and
two signals are at most `steps` apart, so the loss is at most steps * log(_step_odds). Cutting the
noise off would break this at the cut. So G is unbounded, and the sum is clamped, which reveals
nothing more. The clamp lies 16 scales beyond any signal and moves the mean by under 6e-8 scales.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._device.entropy import Entropy

# The table of G grows as 1 / alpha, and the grid as alpha. A larger alpha is left unspent.
LEAST_ALPHA = 1e-5
_MOST_SPENT = 4096.0

# At 64 steps to a scale, the grid changes the noise variance by under 0.02%.
_STEPS_PER_SCALE = 64
_CLAMP_SCALES = 16
_TABLE_SCALES = 6

# The share of alpha left unspent, to pay for rounding the table to integers.
_MARGIN = 1e-6

_WORDS = 2**63
_GUIDE_SHIFT = 48
_UNSETTLED = 2**31 - 1


@dataclass(frozen=True)
class GridLaplace:
    """An alpha-private release of a signal in [0, 1], with Laplace scale 1 / alpha."""

    alpha: float

    @cached_property
    def steps(self) -> int:
        """Grid steps from signal 0 to signal 1."""
        return math.ceil(_STEPS_PER_SCALE * min(self.alpha, _MOST_SPENT))

    @cached_property
    def scale(self) -> float:
        """The noise's Laplace scale, in steps."""
        return self.steps / min(self.alpha, _MOST_SPENT) / (1 - _MARGIN)

    @cached_property
    def ends(self) -> tuple[int, int]:
        """The lowest and highest step that can be released."""
        tail = math.ceil(_CLAMP_SCALES * self.scale)
        return -1 - tail, self.steps + tail

    @cached_property
    def thresholds(self) -> Ints:
        """A 63-bit word adds to G the number of these at or below it.

        A word past them all asks for another, which is exact as a geometric law has no memory.
        """
        draws = np.arange(math.ceil(_TABLE_SCALES * self.scale))
        chances = -math.expm1(-1 / self.scale) * np.exp(-draws / self.scale)
        weights = (chances * _WORDS).astype(np.int64)
        if self.steps * math.log(_step_odds(weights)) > self.alpha * (1 - _MARGIN / 2):
            raise ArithmeticError("This platform's exp is too inexact to keep the noise private.")
        return weights.cumsum()

    @cached_property
    def _guide(self) -> Ints:
        """The noise that a word's top 16 bits settle. Searching for every word is slow."""
        first = np.arange(_WORDS >> _GUIDE_SHIFT, dtype=np.int64) << _GUIDE_SHIFT
        least, most = self._draw(first), self._draw(first + (2**_GUIDE_SHIFT - 1))
        settled = (least == most) & (most < len(self.thresholds))
        return np.where(settled, [least, -1 - least], _UNSETTLED).astype(np.int32).ravel()

    def release(self, signal: Floats, entropy: Entropy) -> Ints:
        """One step per signal; (step + ½) / steps has the signal as its mean."""
        # fmax also turns NaN into a signal, so privacy holds whatever comes in.
        scaled = np.fmax(signal, 0.0)
        np.minimum(scaled, 1.0, out=scaled)
        scaled *= self.steps * 2.0**32
        step = scaled.astype(np.int64)
        step += entropy(len(step), np.uint32)
        step >>= 32

        words = entropy(len(step), np.uint64)
        noise = self._guide.take((words >> _GUIDE_SHIFT).view(np.int64))
        unsettled = np.flatnonzero(noise == _UNSETTLED)
        noise[unsettled] = self._noise(words[unsettled].view(np.int64), entropy)
        step += noise
        return step.clip(*self.ends, out=step)

    def _noise(self, words: Ints, entropy: Entropy) -> Ints:
        total = self._draw(words)
        longest = len(self.thresholds)
        pending = np.flatnonzero(total == longest)
        # Past the width of the grid, every G gives the same clamped step.
        for _ in range((self.ends[1] - self.ends[0]) // longest):
            if not len(pending):
                break
            more = self._draw(entropy(len(pending), np.uint64).view(np.int64))
            total[pending] += more
            pending = pending[more == longest]
        # The top bit is the sign.
        return np.where(words < 0, -1 - total, total)

    def _draw(self, words: Ints) -> Ints:
        return self.thresholds.searchsorted(words & (_WORDS - 1), "right")


def _step_odds(weights: Ints) -> float:
    """The largest ratio, either way, between the chances of neighbouring values of G."""
    again = (_WORDS - int(weights.sum())) / _WORDS
    chances = np.append(weights, again * weights[0])
    ratios = chances[:-1] / chances[1:]
    return float(max(ratios.max(), 1 / ratios.min()))
