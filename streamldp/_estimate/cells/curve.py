"""Distributions on the unit scale with their uncertainty, and the figures that follow from them.

Every array has a leading axis with a row for each distribution, so many keys cost one call.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import LATTICE
from streamldp._estimate.cells.parts import JUMP, Parts, Splines, interpolated
from streamldp._estimate.cells.thresholds import Z95, ThresholdBounds

__all__ = ["Z95", "Band", "Curve"]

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

    def narrowed(self, least: Floats, most: Floats) -> Band:
        """To other bounds that hold too, but no further than the estimate."""
        lower, upper = np.maximum(self.lower, least), np.minimum(self.upper, most)
        return Band(self.value, np.minimum(lower, self.value), np.maximum(upper, self.value))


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
    """Another fit to the same reports. Intervals, but for the density's, reach to its own."""
    heaps: Floats | None = None
    """(2, lattice): the most mass from below each point, and from above, that may be on it."""
    thresholds: ThresholdBounds | None = None
    """They narrow the intervals of the distribution function, shares and quantiles."""

    @cached_property
    def heights(self) -> Floats:
        """The density at each place, without the point masses."""
        return self.masses[:, : len(self.parts.places)] / self.parts.weights

    @cached_property
    def variances(self) -> Floats:
        return _squares(self.spread)

    def density(self, unit: Floats) -> Band:
        deviations = np.sqrt(self.variances[:, : len(self.parts.places)]) / self.parts.weights
        if self.hidden is not None:
            deviations = np.hypot(deviations, self.hidden)
        value, deviation = self.parts.at(np.array([self.heights, deviations]), unit)
        if isinstance(self.parts, Splines) and self.parts.point_masses:
            peaks = self.parts.peaks(np.array([self.masses, np.sqrt(self.variances)]), unit)
            value, deviation = value + peaks[0], deviation + peaks[1]
        return Band.around(value, deviation).within(0, np.inf)

    def cdf(self, unit: Floats) -> Band:
        """The share of values up to and at each point, those below the range included."""
        return self._between(self._smooth_cdf(unit), np.full(1, -np.inf), unit)

    def quantiles(self, levels: Floats) -> tuple[Band, Band]:
        """The intervals for a quantile that lies on no heap, and those for one that may.

        An interval spans every point at which the cdf's band holds the level (Woodruff 1952). A
        quantile that lies outside the range is given as the range's end.
        """
        knots = self.parts.knots
        fine = np.append(knots[:-1, np.newaxis] + np.outer(np.diff(knots), _BETWEEN_KNOTS), 1)
        cdf, lower, upper = self._smooth_cdf(fine)
        less, more = self._heaps_at(fine, fine)
        upper = np.maximum.accumulate([upper, cdf + np.hypot(upper - cdf, more)], axis=-1)
        lower = np.array([lower, cdf - np.hypot(cdf - lower, less)])
        lower = np.minimum.accumulate(lower[..., ::-1], axis=-1)[..., ::-1]
        value, first, last = (_inverse(rising, fine, levels) for rising in (cdf, upper, lower))
        for place, reach, _ in self.parts.point_masses:
            value[np.abs(value - place) <= JUMP] = place
            first[np.abs(first - place) <= reach + JUMP] = place - reach
            last[np.abs(last - place) <= reach + JUMP] = place + reach
        limits = self.thresholds.quantiles(levels) if self.thresholds else np.arange(2.0)
        smooth, heaped = (
            Band(value, *bounds).narrowed(*limits).within(0, 1)
            for bounds in zip(first, last, strict=True)
        )
        return smooth, heaped

    def shares(self, starts: Floats, ends: Floats) -> Band:
        """Of the values between each start and its end, both included. Either may be infinite."""
        # Twice the jump, since the two may be equal but for rounding.
        before, through, each = starts - 2 * JUMP, ends + JUMP, np.eye(self.masses.shape[1])
        columns = np.where(ends == np.inf, 1, self.parts.cdf(each, through))
        columns -= np.where(starts == -np.inf, 0, self.parts.cdf(each, before))
        # Nothing lies across an end of the range.
        allowance = self._unresolved_at(starts) ** 2 * (starts > 0)
        allowance += self._unresolved_at(ends) ** 2 * (ends < 1)
        return self._between(self.linear_band(columns, allowance), before, through)

    def mean(self, means: Floats) -> Band:
        """From the mean of each part. A point mass adds the doubt about its place."""
        places, count = self.parts.places, len(self.parts.places)
        slopes = np.diff(means[:count]) / np.diff(places)
        reaches = [
            each.reach * np.interp(each.place, places[1:], slopes)
            for each in self.parts.point_masses
        ]
        misplaced = self.masses[:, count:-2] @ np.reshape(reaches, (-1, 1)) / Z95
        return self.linear_band(means[:, np.newaxis], misplaced**2).within(means[-2], means[-1])

    def linear_band(self, columns: Floats, allowance: Floats | float = 0.0) -> Band:
        """Of `masses @ columns`. The `allowance` is a further variance, for unresolved detail."""
        band = Band.around(self.masses @ columns, np.sqrt(self._variance(columns) + allowance))
        if self.alternative is None:
            return band
        _, lower, upper = self.alternative.linear_band(columns)
        return Band(band.value, np.minimum(band.lower, lower), np.maximum(band.upper, upper))

    def rank_deviation(self) -> Floats:
        """The deviation of the distribution function, averaged over the values."""
        columns = self.parts.below_knots
        deviation = np.sqrt(self._variance(columns))
        # A point mass's own size is no part of the shape.
        rises = np.diff(self.masses @ columns) * (np.diff(self.parts.knots) > 2 * JUMP)
        return (rises * (deviation[:, 1:] + deviation[:, :-1])).sum(axis=1) / 2

    def shares_outside(self) -> Band:
        if self.outside is None:
            return Band.around(self.masses[:, -2:], np.sqrt(self.variances[:, -2:])).within(0, 1)
        return self.outside

    def _variance(self, columns: Floats) -> Floats:
        """Of each combination of the masses."""
        return _squares(self.spread @ columns)

    @cached_property
    def _cdf_margins(self) -> Floats:
        """At the knots, what the lower and the upper bound add to the distribution function."""
        allowance = self._unresolved_at(self.parts.knots) ** 2
        value, lower, upper = self.linear_band(self.parts.below_knots, allowance)
        return np.array([lower - value, upper - value])

    def _smooth_cdf(self, unit: Floats) -> Band:
        value = self.parts.cdf(self.masses, unit)
        lower, upper = value + interpolated(self.parts.knots, self._cdf_margins, unit)
        return Band(value, lower, upper).within(0, 1)

    def _between(self, band: Band, starts: Floats, ends: Floats) -> Band:
        """The band of a share, widened for equal values at its ends and narrowed by thresholds."""
        value, lower, upper = band
        # A share includes its ends, so a heap there can only add to it.
        upper = value + np.hypot(upper - value, np.add(*self._heaps_at(starts, ends)))
        for column, (place, reach, anchored) in enumerate(
            self.parts.point_masses, len(self.parts.places)
        ):
            if not anchored:
                near = np.minimum(np.abs(starts - place), np.abs(ends - place)) <= reach
                inside = (starts < place) & (place <= ends)
                most = self.masses[:, column] + Z95 * np.sqrt(self.variances[:, column])
                lower = lower - np.outer(most, near & inside)
                upper = upper + np.outer(most, near & ~inside)
        if self.thresholds is None:
            return Band(value, lower, upper).within(0, 1)
        # The share at a threshold has the binomial interval alone, which assumes nothing.
        exact = self.thresholds.answer(starts, ends)
        band = Band(value, np.where(exact, 0, lower), np.where(exact, 1, upper))
        return band.narrowed(*self.thresholds.shares(starts, ends)).within(0, 1)

    def _heaps_at(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
        """What a heap on each start may have drawn from below, and one on each end from above."""
        from_below, from_above = np.zeros((2, len(LATTICE))) if self.heaps is None else self.heaps
        return np.interp(starts, LATTICE, from_below), np.interp(ends, LATTICE, from_above)

    def _unresolved_at(self, unit: Floats) -> Floats:
        if self.unresolved is None:
            return np.zeros((1, len(unit)))
        return self.parts.at(self.unresolved, unit)


def _squares(spread: Floats) -> Floats:
    return np.einsum("kri,kri->ki", spread, spread)


def _inverse(rising: Floats, unit: Floats, levels: Floats) -> Floats:
    """Where each row, linear between the points `unit`, reaches each level."""
    rows = rising.reshape(-1, len(unit)).clip(0, 1)
    # One search serves every row, once each is lifted clear of the one before.
    index = np.arange(len(rows))[:, np.newaxis]
    right = (rows + 2 * index).ravel().searchsorted(levels + 2 * index) - len(unit) * index
    right = np.clip(right, 1, len(unit) - 1)
    before, after = rows[index, right - 1], rows[index, right]
    passed = np.clip((levels - before) / np.maximum(after - before, 1e-300), 0, 1)
    found = unit[right] - (1 - passed) * (unit[right] - unit[right - 1])
    return found.reshape(*rising.shape[:-1], len(levels))
