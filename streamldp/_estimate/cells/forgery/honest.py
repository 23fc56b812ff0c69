"""The laws of honest reports, for every value that a device can hold."""

from functools import lru_cache

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._device.cells import TOTAL_WEIGHT, TURN, Cells


class Honest:
    """Codes are numbered over the levels that are ever drawn, as in `Channel`."""

    def __init__(self, cells: Cells):
        self.cells = cells
        weights = np.array(cells.weights) / TOTAL_WEIGHT
        self._levels = np.flatnonzero(weights) + 1
        self.chances: Floats = weights[self._levels - 1]
        """Of each level."""
        self.shape = (len(self._levels), cells.positions)
        self._truthful = cells.threshold / TURN
        self.noise: Floats = np.full(cells.positions, (1 - self._truthful) / cells.positions)
        """The chance of each offset from the true position."""
        self.noise[: cells.arc] += self._truthful / cells.arc
        self._outside = self._true_codes(np.array(cells.outside))
        self._left, self._entered, self._settled = self._crossings()

    def laws(self, count: int) -> Floats:
        """A row of report probabilities for `count` even values, then below and above."""
        places = (np.linspace(0, 1, count) * self.cells.span).astype(np.int64)
        true = np.concatenate([self._true_codes(places), self._outside])
        offsets = (np.arange(self.shape[1]) - true[..., np.newaxis]) % self.shape[1]
        return (self.noise[offsets] * self.chances[:, np.newaxis]).reshape(len(true), -1)

    def law_of(self, unit: Floats) -> Floats:
        """The report probabilities of one of these values, picked at random."""
        places = (np.clip(unit, 0, 1) * self.cells.span).astype(np.int64)
        places[unit < 0], places[unit > 1] = self.cells.outside
        true = np.bincount(self._true_codes(places).ravel(), minlength=np.prod(self.shape))
        spectrum = np.fft.rfft(true.reshape(self.shape) / len(unit)) * np.fft.rfft(self.noise)
        return (np.fft.irfft(spectrum) * self.chances[:, np.newaxis]).ravel()

    def cell_sums(self, rows: Floats) -> Floats:
        """Along the last axis, the sum over the cell that starts at each code."""
        table = rows.reshape(*rows.shape[:-1], *self.shape)
        arc = self.cells.arc
        running = np.concatenate([table[..., -1:], table, table[..., : arc - 1]], -1).cumsum(-1)
        return (running[..., arc:] - running[..., :-arc]).reshape(rows.shape)

    def means(self, scores: Floats) -> Floats:
        """A report's mean score under every value that the device can tell from its neighbours."""
        given_true = self._truthful / self.cells.arc * self.cell_sums(scores).reshape(self.shape)
        given_true += (1 - self._truthful) * scores.reshape(self.shape).mean(1, keepdims=True)
        given_true *= self.chances[:, np.newaxis]
        moves = given_true.take(self._entered) - given_true.take(self._left)
        inside = given_true[:, 0].sum() + np.append(0, moves.cumsum()[self._settled])
        return np.concatenate([inside, given_true.take(self._outside).sum(axis=1)])

    def _true_codes(self, places: Ints) -> Ints:
        positions = np.outer(places, self._levels) % TURN * self.shape[1] // TURN
        return positions + np.arange(self.shape[0]) * self.shape[1]

    def _crossings(self) -> tuple[Ints, Ints, Ints]:
        """As a value rises, the true codes left and entered, and the last move at each place."""
        size = self.shape[1]
        counts = self.cells.span * self._levels * size // TURN
        row = np.repeat(np.arange(len(counts)), counts)
        step = np.concatenate([np.arange(1, count + 1) for count in counts])
        places = -(-step * TURN // (size * self._levels[row]))
        order = places.argsort(kind="stable")
        first, step = row[order] * size, step[order]
        settled = np.flatnonzero(np.diff(places[order], append=TURN))
        return first + (step - 1) % size, first + step % size, settled


@lru_cache(maxsize=8)
def honest_of(cells: Cells) -> Honest:
    return Honest(cells)
