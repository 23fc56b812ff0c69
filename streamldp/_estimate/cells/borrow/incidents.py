"""A hidden Markov model for what no tilt describes: a small share of the values moving far.

In each window a series is either calm, or (1 - ε) times its tilted law plus ε times one of a few
bumps. The forward recursion (Rabiner 1989) adds up the evidence of successive windows, so a
lasting incident grows sharper.
"""

from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats, Mask
from streamldp._estimate.cells.parts import Parts

# Normal bumps, evenly spaced over the range. Most reports cannot tell closer ones apart.
_CENTRES = np.linspace(0, 1, 11)
_WIDTH = 0.06

# Values of ε, in standard errors. Beyond the last, the window is estimated alone.
_SIZES = np.array([1, 2, 3, 4.5])
_LARGEST_SHARE = 0.5

# The states other than calm: each bump and each side of the range, at each size.
STATES = (len(_CENTRES) + 2, len(_SIZES))

# The chances that an incident begins in a window, and that it lasts into the next. A likelier
# beginning would trade accuracy in steady windows for accuracy in an incident's first.
_BEGINS, _LASTS = 0.1, 0.7

# An incident enters the estimate from the first of these chances, and in full from the second.
# The plain posterior mean would put a little of every bump into every steady window's p99.
_DOUBTFUL, _SUSPECTED = 0.2, 0.5


class Incidents(NamedTuple):
    """By series."""

    chances: Floats
    """Of the `STATES`, after this window."""
    suspected: Mask
    shares: Floats
    """The estimate of ε for each bump."""


def bumps(parts: Parts) -> Floats:
    """A row of masses for each."""
    logs = -0.5 * ((parts.places - _CENTRES[:, np.newaxis]) / _WIDTH) ** 2
    found = np.zeros((STATES[0], len(parts.places) + len(parts.point_masses) + 2))
    found[:-2, : len(parts.places)] = np.exp(logs) * parts.weights
    found[-2:, -2:] = np.eye(2)
    return found / found.sum(axis=1, keepdims=True)


def filtered(chances: Floats, elapsed: Floats, z: Floats, errors: Floats) -> Incidents:
    """One step of the forward recursion, from `chances` that are `elapsed` windows old.

    By series and bump, this window's reports put ε at `z` of its standard `errors`.
    """
    shares = np.minimum(_SIZES * errors[..., np.newaxis], _LARGEST_SHARE)
    sizes = shares / errors[..., np.newaxis]
    lasting = chances * _LASTS ** np.maximum(elapsed, 1)[:, np.newaxis, np.newaxis]
    prior = lasting + _BEGINS * (1 - _total(lasting)) / np.prod(STATES)
    # The cap only keeps the exponential finite: such a window is estimated alone.
    joint = prior * np.exp(np.minimum(sizes * (z[..., np.newaxis] - sizes / 2), 50))
    chances = joint / (_total(joint) + 1 - _total(prior))
    chance = _total(chances)
    weight = np.interp(chance, [_DOUBTFUL, _SUSPECTED], [0, 1]) / np.maximum(chance, _DOUBTFUL)
    return Incidents(chances, chance.ravel() > _SUSPECTED, (weight * chances * shares).sum(axis=2))


def _total(chances: Floats) -> Floats:
    return chances.sum(axis=(1, 2), keepdims=True)
