"""A first, unconstrained estimate: least squares under Gaussian priors, averaged by evidence.

This is ridge regression with a Matérn 3/2 prior (Rasmussen and Williams 2006, chapters 2 and 5).
It weighs reports as if the values were uniform, so all its factorisations are made once for a
protocol, and a window costs a few matrix-vector products.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells import priors
from streamldp._estimate.cells.channel import LATTICE, STEPS, Channel, node_weights

NODES = np.arange(0, STEPS + 1, 2)

# From one broad bump down to four lattice steps, and from nearly flat to one tall peak.
_LENGTHS = (0.25, 0.06, 0.015)
_AMPLITUDES = np.geomspace(0.1, 10, 9)[:, np.newaxis]

# The prior deviation of each outside share, for an amplitude of 1: a tenth of the range's.
_OUTSIDE = 0.1


class Modes(NamedTuple):
    """Departures from the uniform that are independent under one prior and in the reports."""

    information: Floats
    """In one report, about each mode; the largest first."""
    masses: Floats
    """(nodes, then below and above; modes)."""


class Pilot(NamedTuple):
    density: Floats
    """On the lattice. It may be negative."""
    outside: Floats
    resolved: float
    """How many modes the reports determine: the effective degrees of freedom."""
    n: float

    @property
    def blur(self) -> float:
        """The width over which detail that the reports cannot show may have moved mass.

        The range has about `resolved` half-waves, and this is a third of the length of one.
        """
        return 0.35 / (self.resolved + 2)


@lru_cache(maxsize=8)
def modes_of(channel: Channel) -> tuple[Floats, tuple[Modes, ...]]:
    """The laws at NODES, and the modes of each prior from the smoothest to the roughest."""
    laws = channel.laws(NODES)
    fisher = (laws / channel.uniform) @ laws.T
    weights = node_weights(LATTICE[NODES])
    found = []
    for length in _LENGTHS:
        inside = priors.basis(length, LATTICE[NODES], rough=True).T * weights[:, np.newaxis]
        masses = np.zeros(np.add(inside.shape, 2))
        masses[:-2, :-2] = inside
        masses[-2:, -2:] = _OUTSIDE * np.eye(2)
        masses[:-2] -= np.outer(weights, masses.sum(axis=0))
        information, rotation = np.linalg.eigh(masses.T @ fisher @ masses)
        found.append(Modes(np.maximum(information[::-1], 0), masses @ rotation[:, ::-1]))
    return laws, tuple(found)


def pilot(channel: Channel, counts: Floats) -> Pilot:
    laws, all_modes = modes_of(channel)
    n = counts.sum()
    score = laws @ (counts / channel.uniform - n)
    evidences, departures, resolved = [], [], []
    for modes in all_modes:
        projected = score @ modes.masses
        gain = 1 + _AMPLITUDES**2 * n * modes.information
        coefficients = _AMPLITUDES**2 * projected / gain
        evidences.append((coefficients @ projected - np.log(gain).sum(axis=1)) / 2)
        departures.append(coefficients @ modes.masses.T)
        resolved.append((1 - 1 / gain).sum(axis=1))
    chances = normalised_exp(np.concatenate(evidences))
    departure = chances @ np.concatenate(departures)
    density = 1 + departure[:-2] / node_weights(LATTICE[NODES])
    return Pilot(
        np.interp(LATTICE, LATTICE[NODES], density),
        departure[-2:],
        float(chances @ np.concatenate(resolved)),
        float(n),
    )


def normalised_exp(logs: Floats) -> Floats:
    chances = np.exp(logs - logs.max())
    return chances / chances.sum()
