"""Distributions on the unit scale with their uncertainty, and what follows from them.

Every array has a leading axis with a row for each distribution, so many keys cost one call.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.parts import JUMP, Parts, Splines, interpolated

Z95 = 1.959964

# Quantiles are read off the distribution function at these points between each pair of knots.
_BETWEEN_KNOTS = np.arange(4) / 4


class Band(NamedTuple):
    """Estimates and their 95% intervals."""

    value: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def around(value: Floats, deviation: Floats) -> Band:
        margin = Z95 * deviation
        return Band(value, value - margin, value + margin)

    def within(self, least: float, most: float) -> Band:
        return Band(*np.minimum(np.maximum(self, least), most))


@dataclass(frozen=True, eq=False)
class Curve:
    """Distributions that are made of the same parts. An optional array may have just one row."""

    parts: Parts
    masses: Floats
    """(rows, parts). Each row adds up to 1."""
    spread: Floats
    """(rows, any number, parts): vectors whose outer products add up to the masses' covariance."""
    hidden: Floats | None = None
    """By place, a further deviation of the density, for detail that the reports cannot show."""
    unresolved: Floats | None = None
    """By place, the deviation of the mass that may really lie on its other side."""
    outside: Band | None = None
    """The shares below and above, where their intervals do not follow from `spread`."""
    alternative: Curve | None = None
    """Another account of the same reports. Intervals, but for the density's, reach to its own."""
    shared: Floats | None = None
    """(any number, parts): further vectors of `spread`, the same for every row."""
    heaping: float = 0.0
    """Values from this width of the range may be heaped, unseen, on a round number."""

    @cached_property
    def heights(self) -> Floats:
        """The density at each place, without the piles."""
        return self.masses[:, : len(self.parts.places)] / self.parts.weights

    @cached_property
    def variances(self) -> Floats:
        own = _squares(self.spread)
        return own if self.shared is None else own + _squares(self.shared[np.newaxis])

    @cached_property
    def deviations(self) -> Floats:
        """Of `heights`."""
        own = np.sqrt(self.variances[:, : len(self.parts.places)]) / self.parts.weights
        return own if self.hidden is None else np.hypot(own, self.hidden)

    def density(self, unit: Floats) -> Band:
        value, deviation = self.parts.at(np.array([self.heights, self.deviations]), unit)
        if isinstance(self.parts, Splines) and self.parts.point_masses:
            piled = self.parts.piled(np.array([self.masses, np.sqrt(self.variances)]), unit)
            value, deviation = value + piled[0], deviation + piled[1]
        return Band.around(value, deviation).within(0, np.inf)

    def cdf(self, unit: Floats) -> Band:
        """The share of values up to and at each point, those below the range included."""
        value = self.parts.cdf(self.masses, unit)
        lower, upper = value + interpolated(self.parts.knots, self._cdf_margins, unit)
        return Band(value, lower, upper).within(0, 1)

    def quantiles(self, levels: Floats) -> Band:
        """A quantile that lies outside the range is given as the range's end."""
        knots = self.parts.knots
        fine = np.append(knots[:-1, np.newaxis] + np.outer(np.diff(knots), _BETWEEN_KNOTS), 1)
        cdf = self.cdf(fine)
        # The interval spans every point at which the cdf's band holds the level.
        upper = np.maximum.accumulate(cdf.upper, axis=1)
        lower = np.minimum.accumulate(cdf.lower[:, ::-1], axis=1)[:, ::-1]
        value, first, last = _inverse(np.array([cdf.value, upper, lower]), fine, levels)
        for place, reach, _ in self.parts.point_masses:
            value[np.abs(value - place) <= JUMP] = place
            first[np.abs(first - place) <= reach + JUMP] = place - reach
            last[np.abs(last - place) <= reach + JUMP] = place + reach
        return Band(value, np.minimum(first, value), np.maximum(last, value)).within(0, 1)

    def shares(self, starts: Floats, ends: Floats) -> Band:
        """Of the values between each start and its end, both included. Either may be infinite."""
        # Twice the jump, since the two may be equal but for rounding.
        both = np.array([starts - 2 * JUMP, ends + JUMP])
        size = self.masses.shape[1]
        before, through = (self.parts.cdf(np.eye(size), unit) for unit in both)
        rows = np.where(ends == np.inf, 1, through) - np.where(starts == -np.inf, 0, before)

        # Nothing lies across an end of the range.
        unresolved = self._unresolved_at(starts) ** 2 * (starts > 0)
        unresolved = unresolved + self._unresolved_at(ends) ** 2 * (ends < 1)
        value, lower, upper = self.linear_band(rows, unresolved)
        if self.heaping:
            # A share includes its ends, so a heap there can only add to it.
            heights = self.heights + self.deviations
            heaps = self.parts.at(heights, starts) * (starts > 0)
            heaps += self.parts.at(heights, ends) * (ends < 1)
            upper = value + np.hypot(upper - value, self.heaping * heaps)
        for column, pile in enumerate(self.parts.point_masses, len(self.parts.places)):
            if not pile.anchored:
                near = (np.abs(both - pile.place) <= pile.reach).any(axis=0)
                doubtful = np.outer(self.masses[:, column], near)
                lower = lower - doubtful * rows[column]
                upper = upper + doubtful * (1 - rows[column])
        return Band(value, lower, upper).within(0, 1)

    def mean(self, means: Floats) -> Band:
        """From the mean of each part."""
        column, count = means[:, np.newaxis], len(self.parts.places)
        slopes = np.interp(self.parts.places, self.parts.places[1:], self._slopes(means[:count]))
        reaches = [
            pile.reach * np.interp(pile.place, self.parts.places, slopes)
            for pile in self.parts.point_masses
        ]
        misplaced = self.masses[:, count:-2] @ np.reshape(reaches, (-1, 1)) / Z95
        return self.linear_band(column, misplaced**2).within(means[-2], means[-1])

    def linear_band(self, columns: Floats, allowance: Floats | float = 0.0) -> Band:
        """Of `masses @ columns`. The `allowance` is a further variance, for unresolved detail."""
        band = Band.around(self.masses @ columns, np.sqrt(self._variance(columns) + allowance))
        if self.alternative is None:
            return band
        _, lower, upper = self.alternative.linear_band(columns)
        return Band(band.value, np.minimum(band.lower, lower), np.maximum(band.upper, upper))

    def rank_deviation(self) -> Floats:
        """The deviation of the distribution function, averaged over the values."""
        value, variance = self._at_knots
        deviation = np.sqrt(variance)
        # A pile's own size is no part of the shape.
        rises = np.diff(value) * (np.diff(self.parts.knots) > 2 * JUMP)
        return (rises * (deviation[:, 1:] + deviation[:, :-1])).sum(axis=1) / 2

    def shares_outside(self) -> Band:
        if self.outside is None:
            return Band.around(self.masses[:, -2:], np.sqrt(self.variances[:, -2:])).within(0, 1)
        return Band(*np.broadcast_to(self.outside, (3, len(self.masses), 2)))

    def _variance(self, columns: Floats) -> Floats:
        """Of each combination of the masses."""
        count, size = self.spread.shape[1:]
        moved = self.spread.reshape(-1, size) @ columns
        own = _squares(moved.reshape(len(self.spread), count, columns.shape[1]))
        return own if self.shared is None else own + _squares((self.shared @ columns)[np.newaxis])

    def _slopes(self, by_place: Floats) -> Floats:
        return np.diff(by_place) / np.diff(self.parts.places)

    @cached_property
    def _at_knots(self) -> tuple[Floats, Floats]:
        """The distribution function, and its variance by `spread` alone."""
        rows = self.parts.below_knots
        return self.masses @ rows, self._variance(rows)

    @cached_property
    def _cdf_margins(self) -> Floats:
        """At the knots, what the lower and the upper bound add to the distribution function."""
        allowance = self._unresolved_at(self.parts.knots) ** 2
        value, lower, upper = self.linear_band(self.parts.below_knots, allowance)
        return np.array([lower - value, upper - value])

    def _unresolved_at(self, unit: Floats) -> Floats:
        if self.unresolved is None:
            return np.zeros((1, len(unit)))
        return self.parts.at(self.unresolved, unit)


def _squares(spread: Floats) -> Floats:
    return np.einsum("kri,kri->ki", spread, spread)


def _inverse(rising: Floats, unit: Floats, levels: Floats) -> Floats:
    """Where each row, linear between the points `unit`, reaches each level."""
    rows = rising.reshape(-1, len(unit))
    # One search serves every row, once each is lifted clear of the one before.
    index = np.arange(len(rows))[:, np.newaxis]
    right = (rows + 2 * index).ravel().searchsorted(levels + 2 * index) - len(unit) * index
    right = np.clip(right, 1, len(unit) - 1)
    before, after = rows[index, right - 1], rows[index, right]
    passed = np.clip((levels - before) / np.maximum(after - before, 1e-300), 0, 1)
    found = unit[right] - (1 - passed) * (unit[right] - unit[right - 1])
    return found.reshape(*rising.shape[:-1], len(levels))
