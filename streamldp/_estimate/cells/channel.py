"""The exact law of a report, for point masses and for densities that are linear between nodes.

A law is a row with a column for each code that can be sent: the circle's, level by level, and then
the answers to the threshold question. docs/methods.md has the formulas.
"""

from functools import lru_cache

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._device.cells import TOTAL_WEIGHT, TURN, Cells
from streamldp._device.domain import Domain
from streamldp._device.protocol import Protocol, domain_of, mechanism_of
from streamldp._device.resolution import resolution_of

# Nodes are always points of this lattice, which is also the default grid. So joining the emitted
# points with straight lines gives the estimate exactly.
STEPS = 256
LATTICE = np.linspace(0, 1, STEPS + 1)

_UNIT_RANGE = Domain(0, 1)


def node_weights(places: Floats) -> Floats:
    """The area under each node's linear B-spline: the trapezoid rule."""
    halves = (places[1:] - places[:-1]) / 2
    weights = np.zeros(len(places))
    weights[1:] = halves
    weights[:-1] += halves
    return weights


def at_or_below(domain: Domain, t: Floats) -> Floats:
    """On the unit scale, the point up to which devices put the values that are at most `t`."""
    resolution = resolution_of(domain)
    return resolution.edge_above(t) if resolution else np.clip(domain.to_unit(t), 0, 1)


class Channel:
    """A mechanism's probabilities. The `domain` only serves to place its thresholds."""

    def __init__(self, cells: Cells, domain: Domain = _UNIT_RANGE):
        self.cells = cells
        response = cells.threshold_response
        self.thresholds: tuple[float, ...] = response.thresholds if response else ()
        self.cuts = at_or_below(domain, np.array(self.thresholds))
        """The thresholds on the unit scale."""
        size, share, truthful = (
            (response.size, response.share, response.truthful) if response else (0, 0.0, 0.0)
        )
        lie = (1 - truthful) / max(size, 1)
        self.threshold_chances = lie * np.arange(1, size), truthful
        """(floor, gain): an answer is "at or below T" with the chance floor + gain × F(T)."""
        self._answer_laws = share * (truthful * np.eye(size) + lie)

        self._possible = np.flatnonzero(
            np.append(np.repeat(cells.weights, cells.positions), np.ones(size))
        )
        self.circle_codes = len(self._possible) - size
        self.levels: Ints = np.flatnonzero(cells.weights) + 1
        """Those that are ever drawn."""
        self.level_chances: Floats = np.array(cells.weights)[self.levels - 1] / TOTAL_WEIGHT
        """Given that the report is on the circle."""
        self.noise: Floats = np.full(
            cells.positions, (1 - cells.threshold / TURN) / cells.positions
        )
        """The chance of each offset from the true position."""
        self.noise[: cells.arc] += cells.threshold / TURN / cells.arc
        self._noise_spectra = np.outer((1 - share) * self.level_chances, np.fft.rfft(self.noise))

        self._twice_integrated = self._integrated(LATTICE, twice=True)
        self.uniform: Floats = self.laws_up_to(np.ones(1))[0]
        """The law of a report when values are uniform on the range."""
        self.outside = self.point_laws(np.array([-1.0, 2.0]))
        """The laws of a value below the range and of one above it."""

    def counts(self, sums: Ints) -> Floats:
        """A summary's table, without the levels that are never drawn."""
        counts = sums[self._possible].astype(np.float64)
        if sums.min() < 0 or np.count_nonzero(counts) != np.count_nonzero(sums):
            raise StreamLDPError(
                "No reports add up to this summary. Pass one that streamldp wrote."
            )
        return counts

    def threshold_counts(self, counts: Floats) -> tuple[Floats, Floats]:
        """Along the last axis, the answers "at or below" each threshold, and all the answers.

        Given the second, the first is binomial with `threshold_chances`, whatever the values.
        """
        answers = counts[..., self.circle_codes :]
        return answers.cumsum(axis=-1)[..., :-1], answers.sum(axis=-1, keepdims=True)

    def laws(self, nodes: Ints) -> Floats:
        """The law for each node's B-spline of unit area, then for below and above."""
        places = LATTICE[nodes]
        integrals = self._twice_integrated[nodes]
        slopes = integrals[1:] - integrals[:-1]
        slopes *= 1 / (places[1:] - places[:-1])[:, np.newaxis]
        laws = np.empty((len(nodes) + 2, slopes.shape[1]))
        laws[0] = slopes[0]
        np.subtract(slopes[1:], slopes[:-1], out=laws[1:-3])
        laws[-3] = self.uniform - slopes[-1]
        laws[:-2] *= 1 / node_weights(places)[:, np.newaxis]
        laws[-2:] = self.outside
        return laws

    def point_laws(self, unit: Floats) -> Floats:
        """The law for each value on the unit scale, which may lie outside [0, 1]."""
        return self._through_noise(
            1.0 * (self.true_positions(unit)[..., np.newaxis] == np.arange(self.cells.positions)),
            1.0 * (self.cuts.searchsorted(unit)[:, np.newaxis] == np.arange(len(self.cuts) + 1)),
        )

    def law_of(self, unit: Floats) -> Floats:
        """The law for one of these values, picked at random."""
        size = self.cells.positions
        positions = [np.bincount(level, minlength=size) for level in self.true_positions(unit).T]
        intervals = np.bincount(self.cuts.searchsorted(unit), minlength=len(self.cuts) + 1)
        return self._through_noise(np.array([positions]), np.array([intervals]))[0] / len(unit)

    def laws_up_to(self, unit: Floats) -> Floats:
        """For each point, the integral of `point_laws` from 0 to there."""
        return self._integrated(unit, twice=False)

    def true_positions(self, unit: Floats) -> Ints:
        """(values, levels): where each value lies on the circle before the noise."""
        places = (np.clip(unit, 0, 1) * self.cells.span).astype(np.int64)
        places[unit < 0], places[unit > 1] = self.cells.outside
        return np.outer(places, self.levels) % TURN * self.cells.positions // TURN

    def _through_noise(self, positions: Floats, intervals: Floats) -> Floats:
        """To (rows, codes), from true (rows, levels, positions) and true (rows, intervals)."""
        circle = np.fft.irfft(np.fft.rfft(positions) * self._noise_spectra)
        circle = circle.reshape(len(circle), self.circle_codes)
        return np.hstack([circle, intervals @ self._answer_laws]) if self.thresholds else circle

    def _integrated(self, unit: Floats, twice: bool) -> Floats:
        """The first or second integral of `point_laws` from 0, in closed form."""
        positions = self.cells.positions
        speed = (self.levels * self.cells.span / TURN * positions)[:, np.newaxis]
        turns, rest = np.divmod(unit[:, np.newaxis, np.newaxis] * speed, positions)
        past = rest - np.arange(positions)
        within = np.clip(past, 0, 1)
        beyond = np.maximum(unit[:, np.newaxis] - [0, *self.cuts, 1], 0)
        if not twice:
            return self._through_noise((turns + within) / speed, -np.diff(beyond))
        whole_turns = turns * (positions * (turns + 1) / 2 + past - 0.5)
        second = whole_turns + within**2 / 2 + np.maximum(past - 1, 0)
        return self._through_noise(second / speed**2, -np.diff(beyond**2) / 2)


def channel_for(protocol: Protocol) -> Channel:
    cells = mechanism_of(protocol)
    assert isinstance(cells, Cells)
    return channel_of(cells, domain_of(protocol)) if protocol.thresholds else channel_of(cells)


@lru_cache(maxsize=8)
def channel_of(cells: Cells, domain: Domain = _UNIT_RANGE) -> Channel:
    """One channel for equal mechanisms, since it is the key of many caches."""
    return Channel(cells, domain)
