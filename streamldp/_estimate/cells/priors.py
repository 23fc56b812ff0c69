"""Priors for g: smooth random functions on [0, 1], each a short basis with normal coefficients.

Each is a Gaussian process, cut to its leading eigenfunctions by Nyström's method (Williams and
Seeger 2001). Warping the axis lets it vary faster in some places (Sampson and Guttorp 1992).
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import LATTICE, STEPS
from streamldp._estimate.cells.latent import FREE, Prior
from streamldp._estimate.cells.likelihood import Point
from streamldp._estimate.cells.parts import Parts

# No basis needs more knots than there can be splines. Its table is 8 times as fine as the lattice.
_KNOTS = 96
_TABLE_STEPS = 2048

# Components with less than this share of the largest variance are dropped.
_NEGLIGIBLE = 1e-6

# Of the rational quadratic covariance. Smaller mixes in more of the shorter lengths.
_TAIL = 3.0

# Under the plain prior, g has this mean and this deviation: low, and free to rise anywhere.
_PLAIN_CENTRE, _PLAIN_AMPLITUDE = -1.0, 4.0

# Under the tapered prior, it has this mean at the median, and this deviation.
_TAPERED_CENTRE, _TAPERED_AMPLITUDE = 2.0, 2.6

# From this many interquartile ranges out, a tapered density falls like a power of the distance.
_SHOULDER = 1.15

# How far each side goes by its own quartile, and not by both.
_LEAN = 0.7

# Half that power, and its deviation: each side learns its own from the reports.
_TAPER, _TAPER_DEVIATION = 3.0, 0.8

# The mean of g in a far mode, which is then a tenth as high as the body.
_FAR_MODE_CENTRE = -1.5

# With fewer, where the first fit is steep is mostly noise. The warp lowers the errors by 4%.
_FEWEST_MODES_TO_WARP = 4


class Family(NamedTuple):
    """Priors that differ only in how fast g varies."""

    centre: Floats
    amplitude: float
    axis: Floats
    """Each place on a scale from 0 to 1, along which g varies evenly."""
    trends: Floats
    """Further components of g."""
    free: Floats
    remoteness: Floats
    """By place, how far it is from most values, on a log scale."""

    def at(self, length: float) -> Prior:
        components = np.concatenate([self.amplitude * basis(length, self.axis), self.trends])
        return Prior(self.centre, components, self.free)

    def lifted(self, lift: Floats) -> Family:
        """Without the taper where `lift` is 1, to make room for a far mode."""
        centre = self.centre + lift * np.maximum(_FAR_MODE_CENTRE - self.centre, 0)
        return self._replace(centre=centre, trends=self.trends * (1 - lift))


def plain(places: Floats) -> Family:
    """Every part of the range is alike, so an empty one keeps what the reports cannot rule out."""
    zeros = np.zeros(len(places))
    no_trends = np.zeros((0, len(places)))
    return Family(
        zeros + _PLAIN_CENTRE, _PLAIN_AMPLITUDE, places, no_trends, np.full(2, FREE), zeros
    )


def tapered(parts: Parts, first: Point, resolved: float, free: Floats) -> Family:
    """Tails fade away from a `first` fit's quartiles, and g is freer where that fit is steep."""
    places, shape = parts.places, first.shape[: len(parts.places)]
    axis = places
    if resolved > _FEWEST_MODES_TO_WARP:
        heights = np.interp(LATTICE, places, shape / parts.room)
        axis = np.interp(places, LATTICE, warp(heights, 2 / (resolved + 8), power=0.4, floor=0.2))
    low, median, high = np.interp([0.25, 0.5, 0.75], shape.cumsum() - shape / 2, places)
    # A body that leans to one side usually has its long tail there.
    sides = 2 * np.where(places < median, median - low, high - median)
    widths = np.maximum(sides**_LEAN * (high - low) ** (1 - _LEAN), parts.room[shape.argmax()])
    remoteness = np.log1p(((places - median) / (_SHOULDER * np.maximum(widths, 1 / STEPS))) ** 2)
    trends = _TAPER_DEVIATION * remoteness * [places < median, places > median]
    centre = _TAPERED_CENTRE - _TAPER * remoteness
    return Family(centre, _TAPERED_AMPLITUDE, axis, trends, free, remoteness)


def basis(length: float, places: Floats, rough: bool = False) -> Floats:
    """(components, places) of a process with unit variance that varies over about `length`."""
    return _table(length, rough).take(np.rint(places * _TABLE_STEPS).astype(np.intp), axis=0).T


def warp(heights: Floats, blur: float, power: float, floor: float) -> Floats:
    """A map of the lattice onto [0, 1] that gives more room to where a curve is steep."""
    distances = np.minimum(np.abs(np.arange(1 - STEPS, STEPS)) / (blur * STEPS), 9)
    kernel = np.exp(-0.5 * distances**2)
    steepness = np.correlate(kernel, (heights[1:] - heights[:-1]) ** 2)[::-1]
    reach = np.cumsum(kernel[STEPS - 1 :])
    room = (steepness / (reach + reach[::-1] - 1) + 1e-20) ** power
    total = np.concatenate([[0], np.cumsum(room / room.sum() + floor / STEPS)])
    return total / total[-1]


@cache
def _table(length: float, rough: bool) -> Floats:
    def covariance(first: Floats, second: Floats) -> Floats:
        distance = np.abs(first[:, np.newaxis] - second) / length
        if rough:
            return (1 + distance) * np.exp(-distance)  # Matérn 3/2
        return (1 + distance**2 / (2 * _TAIL)) ** -_TAIL  # rational quadratic

    knots = np.linspace(0, 1, min(_KNOTS, round(16 + 4 / length)))
    variances, shapes = np.linalg.eigh(covariance(knots, knots))
    kept = variances > _NEGLIGIBLE * variances[-1]
    # Nyström's extension from the knots.
    extend = covariance(knots, np.linspace(0, 1, _TABLE_STEPS + 1))
    return extend.T @ (shapes[:, kept] / np.sqrt(variances[kept]))
