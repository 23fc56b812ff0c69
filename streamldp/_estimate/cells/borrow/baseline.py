"""The stand-alone estimate from pooled reports, which supplies the fine shape of every window."""

from dataclasses import dataclass
from functools import cached_property

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._estimate.cells.channel import Channel
from streamldp._estimate.cells.curve import Curve
from streamldp._estimate.cells.smooth import posterior

# As if this share of the values were spread evenly, so that no code is quite unexpected.
_STRAYS = 0.02


@dataclass(frozen=True)
class Baseline:
    domain: Domain
    channel: Channel
    counts: Floats

    @cached_property
    def curve(self) -> Curve:
        return posterior(self.domain, self.channel, self.counts)

    @property
    def masses(self) -> Floats:
        return self.curve.masses[0]

    @cached_property
    def laws(self) -> Floats:
        """(parts, codes): the law of a report from each part."""
        return self.curve.parts.laws(self.channel, self.domain)

    @cached_property
    def law(self) -> Floats:
        """Of a report, with no chance near zero."""
        return self.law_of(self.masses)

    @cached_property
    def scores(self) -> Floats:
        """(parts, codes): the derivative of a report's log likelihood, as mass moves to a part."""
        return self.laws / self.law - 1

    @cached_property
    def information(self) -> Floats:
        """Fisher's, in one report: the covariance of the scores."""
        return (self.scores * self.law) @ self.scores.T

    def law_of(self, masses: Floats) -> Floats:
        return (1 - _STRAYS) * masses @ self.laws + _STRAYS * self.channel.uniform

    def as_drawn(self, masses: Floats, counts: Floats) -> Floats:
        """From the law that values were drawn from, to the values that were drawn.

        This is each report's posterior for its value, averaged: a step of the EM algorithm
        (Dempster, Laird and Rubin 1977).
        """
        masses = masses * ((counts / self.law_of(masses)) @ self.laws.T).clip(0)
        return masses / masses.sum(axis=1, keepdims=True)
