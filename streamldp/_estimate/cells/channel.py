"""The exact law of a report, for densities that are linear between nodes."""

from functools import lru_cache

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._core.errors import StreamLDPError
from streamldp._device.cells import TOTAL_WEIGHT, TURN, Cells

# Nodes are always points of this lattice, which is also the default grid. So joining the emitted
# points with straight lines gives the estimate exactly.
STEPS = 256
LATTICE = np.linspace(0, 1, STEPS + 1)


def node_weights(places: Floats) -> Floats:
    """The area under each node's hat function: the trapezoid rule."""
    halves = (places[1:] - places[:-1]) / 2
    weights = np.zeros(len(places))
    weights[1:] = halves
    weights[:-1] += halves
    return weights


class Channel:
    """A mechanism's probabilities, over the codes that it can send."""

    def __init__(self, cells: Cells):
        self.cells = cells
        self._possible = np.flatnonzero(np.repeat(cells.weights, cells.positions))
        chances = np.array(cells.weights) / TOTAL_WEIGHT
        self._levels = np.flatnonzero(chances) + 1
        truthful = cells.threshold / TURN
        noise = np.full(cells.positions, (1 - truthful) / cells.positions)
        noise[: cells.arc] += truthful / cells.arc
        self._noise_spectra = np.outer(chances[self._levels - 1], np.fft.rfft(noise))

        once, twice = self._position_integrals(LATTICE)
        self._twice_integrated = self._through_noise(twice)
        self.uniform: Floats = self._through_noise(once[-1:])[0]
        """The law of a report when values are uniform on the range."""
        self.outside = self._laws_of_places(np.array(cells.outside))
        """The laws of a value below the range and of one above it."""

    def counts(self, sums: Ints) -> Floats:
        """A summary's table, without the levels that are never drawn."""
        counts = sums[self._possible].astype(np.float64)
        if sums.min() < 0 or np.count_nonzero(counts) != np.count_nonzero(sums):
            raise StreamLDPError(
                "No reports add up to this summary. Pass one that streamldp wrote."
            )
        return counts

    def laws(self, nodes: Ints) -> Floats:
        """A row of report probabilities for each node's hat of unit area, then below and above."""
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
        """A row of report probabilities for each value in the range."""
        return self._laws_of_places((unit * self.cells.span).astype(np.int64))

    def laws_up_to(self, unit: Floats) -> Floats:
        """For each point, the integral of `point_laws` from 0 to there."""
        return self._through_noise(self._position_integrals(unit)[0])

    def _laws_of_places(self, places: Ints) -> Floats:
        positions = self.cells.positions
        true = np.outer(places, self._levels) % TURN * positions // TURN
        return self._through_noise(1.0 * (true[..., np.newaxis] == np.arange(positions)))

    def _through_noise(self, true_positions: Floats) -> Floats:
        """From (rows, levels, true positions) to (rows, codes)."""
        laws = np.fft.irfft(np.fft.rfft(true_positions) * self._noise_spectra)
        return laws.reshape(len(laws), len(self._possible))

    def _position_integrals(self, unit: Floats) -> tuple[Floats, Floats]:
        """The first and second integrals over u of "u lands on this position"."""
        positions = self.cells.positions
        speed = (self._levels * self.cells.span / TURN * positions)[:, np.newaxis]
        turns, rest = np.divmod(unit[:, np.newaxis, np.newaxis] * speed, positions)
        past = rest - np.arange(positions)
        within = np.clip(past, 0, 1)
        whole_turns = turns * (positions * (turns + 1) / 2 + past - 0.5)
        twice = whole_turns + within**2 / 2 + np.maximum(past - 1, 0)
        return (turns + within) / speed, twice / speed**2


@lru_cache(maxsize=8)
def channel_of(cells: Cells) -> Channel:
    return Channel(cells)
