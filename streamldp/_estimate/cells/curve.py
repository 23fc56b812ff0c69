"""A distribution on the unit scale with its uncertainty, and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import STEPS, node_weights

Z95 = 1.959964

# Quantiles are read off the distribution function at this many points.
_FINE = np.linspace(0, 1, 4 * STEPS + 1)


class Band(NamedTuple):
    """Estimates and their 95% intervals."""

    value: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def around(value: Floats, deviation: Floats, least: float, most: float) -> Band:
        margin = Z95 * deviation
        return Band(*np.minimum(np.maximum([value, value - margin, value + margin], least), most))


@dataclass(frozen=True)
class Curve:
    """A density that is linear between `places`, and a share outside each end of [0, 1]."""

    places: Floats
    masses: Floats
    """Under each place's hat function, then below and above. They add up to 1."""
    covariance: Floats
    """Of the masses."""
    deviations: Floats
    """Of the density at each place, with an allowance for detail that the reports cannot show."""
    blur: float
    """The width over which that detail may have moved mass."""
    outside: Band
    """The shares below and above."""

    @cached_property
    def weights(self) -> Floats:
        return node_weights(self.places)

    @cached_property
    def heights(self) -> Floats:
        return self.masses[:-2] / self.weights

    @cached_property
    def spikes(self) -> Floats:
        """By place, the mass in a peak so narrow that it could lie anywhere under its hat.

        It is all of a peak that is one hat wide, and negligible on a smooth curve.
        """
        slopes = np.diff(self.heights) / self._widths
        bends = -np.diff(np.concatenate([-slopes[:1], slopes, -slopes[-1:]])) * self.weights**2
        masses = self.masses[:-2]
        return masses * np.clip(bends / (masses + 1e-12), 0, 1) ** 3

    def density(self, unit: Floats) -> Band:
        value = np.interp(unit, self.places, self.heights)
        return Band.around(value, np.interp(unit, self.places, self.deviations), 0, np.inf)

    def cdf(self, unit: Floats) -> Band:
        """The share of values up to each point, those below the range included."""
        heights, widths = self.heights, self._widths
        areas = np.concatenate([self.masses[-2:-1], widths * (heights[1:] + heights[:-1]) / 2])
        left = np.minimum(self.places.searchsorted(unit, "right") - 1, len(widths) - 1)
        last = (unit - self.places[left]) * (heights[left] + np.interp(unit, self.places, heights))
        deviation = np.interp(unit, self.places, self._cdf_deviations)
        return Band.around(np.cumsum(areas)[left] + last / 2, deviation, 0, 1)

    def quantiles(self, levels: Floats) -> Band:
        """A quantile that lies outside the range is given as the range's end."""
        cdf = self.cdf(_FINE)
        # The interval spans every point at which the cdf's band holds the level.
        upper = np.maximum.accumulate(cdf.upper)
        lower = np.minimum.accumulate(cdf.lower[::-1])[::-1]
        return Band(*(np.interp(levels, each, _FINE) for each in (cdf.value, upper, lower)))

    def shares(self, starts: Floats, ends: Floats) -> Band:
        between = self._below(ends) - self._below(starts)
        at_ends = np.hypot(*np.interp([starts, ends], self.places, self._unresolved))
        return Band.around(between @ self.masses, np.hypot(self._deviation(between), at_ends), 0, 1)

    def mean(self, values: Floats) -> Band:
        """The mean of a function that is linear between `places` and constant outside."""
        sixths = self._widths * np.diff(values) / 6
        over_hats = values + np.diff(np.concatenate([[0], sixths, [0]])) / self.weights
        row = np.concatenate([over_hats, values[[0, -1]]])[np.newaxis]
        unresolved = self.spikes @ node_weights(values) / Z95
        return Band.around(
            row @ self.masses, self._deviation(row) + unresolved, values[0], values[-1]
        )

    @cached_property
    def _widths(self) -> Floats:
        return np.diff(self.places)

    @cached_property
    def _unresolved(self) -> Floats:
        """By place, the deviation of the mass that may really lie on its other side."""
        return self.deviations * self.blur + self.spikes / Z95

    @cached_property
    def _cdf_deviations(self) -> Floats:
        count = len(self.places)
        rows = np.tri(count, count + 2, -1)
        np.fill_diagonal(rows[1:, 1:], self._widths / 2 / self.weights[1:])
        rows[:, -2] = 1
        return np.hypot(self._deviation(rows), self._unresolved)

    def _below(self, unit: Floats) -> Floats:
        """For each point, how much of each hat lies below it."""
        widths = self._widths
        passed = np.clip((unit[:, np.newaxis] - self.places[:-1]) / widths, 0, 1)
        rows = np.zeros((len(unit), len(self.masses)))
        rows[:, :-3] = widths * (passed - passed**2 / 2)
        rows[:, 1:-2] += widths * passed**2 / 2
        rows[:, :-2] /= self.weights
        return rows

    def _deviation(self, rows: Floats) -> Floats:
        return np.sqrt(np.maximum(((rows @ self.covariance) * rows).sum(axis=1), 0))
