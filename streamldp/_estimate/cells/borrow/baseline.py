"""The stand-alone estimate from pooled reports, and the findings for tilts of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells.borrow.tilts import TERMS, Tilted, Tilts
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.curve import Z95, Band, Curve
from streamldp._estimate.cells.describe import described
from streamldp._estimate.cells.pilot import pilot
from streamldp._estimate.cells.smooth import posterior
from streamldp._estimate.query import Query
from streamldp._sums.record import Findings

# The most that all the tilts finer than the terms add to a distribution function's variance, if
# each has a variance of 1: the tail of the series for a Brownian bridge.
_FINER = 1 / (np.pi**2 * TERMS)

# Findings with points are bulky, so only this many are held at once.
_CURVES_AT_ONCE = 32


@dataclass(frozen=True)
class Baseline:
    domain: Domain
    channel: Channel
    counts: Floats

    @cached_property
    def tilts(self) -> Tilts:
        parts = self._curve.parts
        laws = parts.laws(self.channel, self.domain)
        return Tilts(parts, self._curve.masses[0], laws, self.counts)

    def findings(self, tilted: Tilted, counts: Floats, query: Query) -> Iterator[Findings]:
        """`counts` are each row's own."""
        has_points = query.points != 0 or query.at is not None
        size = _CURVES_AT_ONCE if has_points else max(len(counts), 1)
        for start in range(0, len(counts), size):
            rows = slice(start, start + size)
            some, raw = tilted.of(rows), None
            if has_points:
                raw = np.array([pilot(self.channel, own).density for own in counts[rows]])
            listed = described(
                self.domain, self.channel, self._curves(some), counts[rows], query, raw
            )
            for findings, borrowed in zip(listed, some.borrowed.round(3).tolist(), strict=True):
                findings["borrowed"] = borrowed
                yield findings

    @cached_property
    def _curve(self) -> Curve:
        return posterior(self.domain, self.channel, self.counts)

    def _curves(self, tilted: Tilted) -> Curve:
        """The baseline's own uncertainty is added to that of each tilt."""
        pooled, masses = self._curve, tilted.masses
        spread = self.tilts.spread(tilted)
        below = pooled.parts.cdf(masses, pooled.parts.places)
        finer = np.clip(below * (1 - below), 0, _FINER) * tilted.finer[:, np.newaxis]

        shares, (value, lower, upper) = masses[:, -2:], pooled.shares_outside()
        own = Z95 * np.linalg.norm(spread[..., -2:], axis=1)
        outside = Band(
            shares, shares - np.hypot(value - lower, own), shares + np.hypot(upper - value, own)
        )
        moved = _moved(pooled, masses - pooled.masses, spread, finer)
        return replace(moved, masses=masses, outside=outside.within(0, 1))


def _moved(curve: Curve, shift: Floats, spread: Floats, finer: Floats) -> Curve:
    """The curve and its rivals. A closure would be a cycle, which keeps their arrays alive."""
    unresolved = 0 if curve.unresolved is None else curve.unresolved
    return replace(
        curve,
        masses=curve.masses + shift,
        spread=spread,
        shared=curve.spread[0],
        unresolved=np.sqrt(unresolved**2 + finer),
        alternative=curve.alternative and _moved(curve.alternative, shift, spread, finer),
    )
