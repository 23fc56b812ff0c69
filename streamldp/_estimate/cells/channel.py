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
        self._possible = np.flatnonzero(np.repeat(cells.weights, cells.positions))
        chances = np.array(cells.weights) / TOTAL_WEIGHT
        levels = np.flatnonzero(chances) + 1
        truthful = cells.threshold / TURN
        noise = np.full(cells.positions, (1 - truthful) / cells.positions)
        noise[: cells.arc] += truthful / cells.arc

        def through_noise(true_positions: Floats) -> Floats:
            """From (rows, levels, true positions) to (rows, codes)."""
            spectrum = np.fft.rfft(true_positions) * np.fft.rfft(noise)
            law = np.fft.irfft(spectrum) * chances[levels - 1, np.newaxis]
            return law.reshape(len(law), -1)

        once, twice = _position_integrals(levels * cells.span / TURN, cells.positions)
        outside = np.outer(cells.outside, levels) % TURN * cells.positions // TURN
        self._twice_integrated = through_noise(twice)
        self.uniform: Floats = through_noise(once[-1:])[0]
        """The law of a report when values are uniform on the range."""
        self._outside = through_noise(1.0 * (outside[..., np.newaxis] == np.arange(len(noise))))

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
        laws[-2:] = self._outside
        return laws


@lru_cache(maxsize=8)
def channel_of(cells: Cells) -> Channel:
    return Channel(cells)


def _position_integrals(windings: Floats, positions: int) -> tuple[Floats, Floats]:
    """The first and second integrals over u of "u lands on this position", on the lattice."""
    speed = (windings * positions)[:, np.newaxis]
    turns, rest = np.divmod(LATTICE[:, np.newaxis, np.newaxis] * speed, positions)
    position = np.arange(positions)
    past = rest - position
    within = np.clip(past, 0, 1)
    whole_turns = turns * (positions * (turns + 1) / 2 + past - 0.5)
    twice = whole_turns + within**2 / 2 + np.maximum(past - 1, 0)
    return (turns + within) / speed, twice / speed**2
