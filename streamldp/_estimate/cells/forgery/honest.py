"""The laws of honest reports on the circle, for every value that a device can hold."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from streamldp._core.arrays import Floats, Ints
from streamldp._device.cells import TURN, Cells
from streamldp._estimate.cells.channel import channel_of


class Honest:
    """Codes are numbered as in `Channel`, and chances are given that a report is on the circle."""

    def __init__(self, cells: Cells):
        self.cells = cells
        self.channel = channel = channel_of(replace(cells, threshold_response=None))
        self.chances, self.noise = channel.level_chances, channel.noise
        self.shape = (len(channel.levels), cells.positions)
        first_codes = np.arange(self.shape[0]) * self.shape[1]
        self._outside = channel.true_positions(np.array([-1.0, 2.0])) + first_codes
        self._left, self._entered, self._settled = self._crossings()

    def cell_sums(self, rows: Floats) -> Floats:
        """Along the last axis, the sum over the cell that starts at each code."""
        table = rows.reshape(*rows.shape[:-1], *self.shape)
        arc = self.cells.arc
        running = np.concatenate([table[..., -1:], table, table[..., : arc - 1]], -1).cumsum(-1)
        return (running[..., arc:] - running[..., :-arc]).reshape(rows.shape)

    def means(self, scores: Floats) -> Floats:
        """A report's mean score under every value that the device can tell from its neighbours."""
        truthful = self.cells.threshold / TURN
        given_true = truthful / self.cells.arc * self.cell_sums(scores).reshape(self.shape)
        given_true += (1 - truthful) * scores.reshape(self.shape).mean(1, keepdims=True)
        given_true *= self.chances[:, np.newaxis]
        moves = given_true.take(self._entered) - given_true.take(self._left)
        inside = given_true[:, 0].sum() + np.append(0, moves.cumsum()[self._settled])
        return np.concatenate([inside, given_true.take(self._outside).sum(axis=1)])

    def _crossings(self) -> tuple[Ints, Ints, Ints]:
        """As a value rises, the true codes left and entered, and the last move at each place."""
        size, levels = self.shape[1], self.channel.levels
        counts = self.cells.span * levels * size // TURN
        row = np.repeat(np.arange(len(counts)), counts)
        step = np.concatenate([np.arange(1, count + 1) for count in counts])
        places = -(-step * TURN // (size * levels[row]))
        order = places.argsort(kind="stable")
        first, step = row[order] * size, step[order]
        settled = np.flatnonzero(np.diff(places[order], append=TURN))
        return first + (step - 1) % size, first + step % size, settled


@lru_cache(maxsize=8)
def honest_of(cells: Cells) -> Honest:
    return Honest(cells)
