"""The components of a distribution on the unit scale: B-splines and point masses, or steps.

Masses lie along the last axis: one for each place, then for each point mass, then below and above.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._device.resolution import Resolution, resolution_of
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel, node_weights

# The distribution function climbs a point mass over this width, which ends at its place.
JUMP = 1e-12

# A step is even in the user's units, so on a log scale its law is summed over this many slices.
_LOG_SLICES = 24


class PointMass(NamedTuple):
    """Many equal values."""

    place: float
    reach: float
    """How far from `place` they may really be."""
    anchored: bool
    """It is at zero, a threshold or an end of the range, so a share takes its place as exact."""


@dataclass(frozen=True, eq=False)
class Splines:
    """A density that is linear between `places`, which are lattice points, and point masses."""

    places: Floats
    point_masses: tuple[PointMass, ...] = ()

    @cached_property
    def weights(self) -> Floats:
        return node_weights(self.places)

    @property
    def room(self) -> Floats:
        """The masses that a prior takes for a flat distribution."""
        return self.weights

    @cached_property
    def knots(self) -> Floats:
        """Between these the distribution function is smooth."""
        jumps = [each.place - before for each in self.point_masses for before in (JUMP, 0)]
        return np.union1d(self.places, jumps) if jumps else self.places

    @cached_property
    def below_knots(self) -> Floats:
        """(masses, knots): how much of each part lies at or under each knot."""
        return self.cdf(np.eye(len(self.places) + len(self.point_masses) + 2), self.knots)

    def laws(self, channel: Channel, domain: Domain) -> Floats:
        """A row of report probabilities for each mass."""
        laws = channel.laws(np.rint(self.places * STEPS).astype(np.intp))
        if not self.point_masses:
            return laws
        unit = np.array([each.place for each in self.point_masses])
        return np.concatenate([laws[:-2], point_mass_laws(channel, domain, unit), laws[-2:]])

    def at(self, by_place: Floats, unit: Floats) -> Floats:
        return interpolated(self.places, by_place, unit)

    def peaks(self, masses: Floats, unit: Floats) -> Floats:
        """The point masses as a density: each is a peak as wide as its place is in doubt."""
        heights = np.zeros((*masses.shape[:-1], len(unit)))
        for column, (place, reach, anchored) in enumerate(self.point_masses, len(self.places)):
            half_width = 1 if anchored else max(reach * STEPS, 1)
            peak = np.maximum(half_width - np.abs(np.arange(STEPS + 1) - round(place * STEPS)), 0)
            peak = np.interp(unit, LATTICE, peak / (peak @ node_weights(LATTICE)))
            heights += masses[..., column, np.newaxis] * peak
        return heights

    def spikes(self, masses: Floats) -> Floats:
        """By place, the mass in a peak so narrow that it could lie anywhere under its spline.

        It is all of a peak that is one spline wide, and negligible on a smooth curve.
        """
        masses = masses[..., : len(self.places)]
        slopes = np.diff(masses / self.weights) / np.diff(self.places)
        mirrored = np.concatenate([-slopes[..., :1], slopes, -slopes[..., -1:]], axis=-1)
        bends = -np.diff(mirrored) * self.weights**2
        return masses * np.clip(bends / (masses + 1e-12), 0, 1) ** 3

    def cdf(self, masses: Floats, unit: Floats) -> Floats:
        heights, widths = masses[..., : len(self.places)] / self.weights, np.diff(self.places)
        areas = (heights[..., 1:] + heights[..., :-1]) * (widths / 2)
        found = np.concatenate([masses[..., -2:-1], areas], axis=-1).cumsum(axis=-1)
        if unit is not self.places:
            left, passed = _located(self.places, unit)
            second = widths[left] * passed**2 / 2
            found = found[..., left] + heights[..., left] * (widths[left] * passed - second)
            found += heights[..., left + 1] * second
        for column, each in enumerate(self.point_masses, len(self.places)):
            climbed = np.clip(1 + (unit - each.place) / (0.99 * JUMP), 0, 1)
            found += masses[..., column, np.newaxis] * climbed
        return found

    def means(self, domain: Domain) -> Floats:
        """Each part's mean above the range's low end. Values outside count at the ends."""
        values = domain.from_unit(self.places) - domain.low
        sixths = np.diff(self.places) * np.diff(values) / 6
        means = values + np.diff(np.concatenate([[0], sixths, [0]])) / self.weights
        if resolution := resolution_of(domain):
            edges = resolution.edges(np.array([0, 1, resolution.count - 1, resolution.count]))
            below = self.cdf(np.eye(len(means), len(means) + len(self.point_masses) + 2), edges)
            means -= np.diff(below)[:, [0, 2]] @ resolution.end_drifts()
        points = domain.from_unit([each.place for each in self.point_masses]) - domain.low
        return np.concatenate([means, points, values[[0, -1]]])


@dataclass(frozen=True, eq=False)
class Steps:
    """The few values of a resolution, each spread between its `edges`."""

    places: Floats
    edges: Floats
    point_masses: tuple[PointMass, ...] = ()

    @staticmethod
    @lru_cache(maxsize=8)
    def of(resolution: Resolution) -> Steps:
        indices = np.arange(resolution.count + 1.0)
        places = resolution.domain.to_unit(resolution.values(indices[:-1]))
        return Steps(np.clip(places, 0, 1), resolution.edges(indices))

    @cached_property
    def weights(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def room(self) -> Floats:
        """The masses that a prior takes for a flat distribution: the end steps count in full."""
        widths = np.gradient(self.places)
        return widths / widths.sum()

    @property
    def knots(self) -> Floats:
        return self.edges

    @cached_property
    def below_knots(self) -> Floats:
        """(masses, knots): how much of each part lies under each knot."""
        return self.cdf(np.eye(len(self.places) + 2), self.edges)

    def laws(self, channel: Channel, domain: Domain) -> Floats:
        """A row of report probabilities for each mass."""
        return np.concatenate([point_mass_laws(channel, domain, self.places), channel.outside])

    def at(self, by_place: Floats, unit: Floats) -> Floats:
        return by_place[..., _located(self.edges, unit)[0]]

    def cdf(self, masses: Floats, unit: Floats) -> Floats:
        at_edges = np.concatenate([masses[..., -2:-1], masses[..., :-2]], axis=-1).cumsum(axis=-1)
        return interpolated(self.edges, at_edges, unit)

    def means(self, domain: Domain) -> Floats:
        """Each part's mean above the range's low end. Values outside count at the ends."""
        return domain.from_unit(np.append(self.places, [0, 1])) - domain.low


Parts = Splines | Steps


def point_mass_laws(channel: Channel, domain: Domain, unit: Floats) -> Floats:
    """The report probabilities of equal values at each of these places."""
    resolution = resolution_of(domain)
    if resolution is None:
        return channel.point_laws(unit)
    indices = resolution.nearest(domain.from_unit(unit))
    return np.array([_step_law(channel, resolution, int(index)) for index in indices])


def interpolated(knots: Floats, values: Floats, unit: Floats) -> Floats:
    """`np.interp` along the last axis."""
    left, passed = _located(knots, unit)
    found = np.diff(values).take(left, axis=-1)
    found *= passed
    found += values.take(left, axis=-1)
    return found


@lru_cache(maxsize=256)
def _step_law(channel: Channel, resolution: Resolution, index: int) -> Floats:
    """The report probabilities of one step, which a device spreads and reflects into the range."""
    domain, half = resolution.domain, resolution.step / 2
    low, high, value = domain.low, domain.high, resolution.first + index * resolution.step
    law = np.zeros(len(channel.uniform))
    for start, end in (
        (max(value - half, low), min(value + half, high)),
        (low, 2 * low - value + half),
        (2 * high - value - half, high),
    ):
        if end - start > 1e-6 * half:
            slices = _LOG_SLICES if domain.scale == "log" else 1
            first, last = domain.to_unit([start, end])
            unit = np.linspace(first, last, slices + 1)
            heights = np.diff(domain.from_unit(unit)) / np.diff(unit)
            law += heights @ np.diff(channel.laws_up_to(unit), axis=0)
    return law / law.sum()


def _located(knots: Floats, unit: Floats) -> tuple[np.ndarray, Floats]:
    """The knot before each point, and how much of the way to the next one it has passed."""
    position = np.interp(unit, knots, np.arange(len(knots), dtype=np.float64))
    left = np.minimum(position.astype(np.intp), len(knots) - 2)
    return left, position - left
