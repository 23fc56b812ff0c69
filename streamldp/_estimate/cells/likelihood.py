"""How far a distribution is from explaining a table of counts, by weighted least squares.

This is minimum χ² (Neyman 1949), with each count's variance taken from the pilot. It is quadratic
in the masses, so the thousand codes are summed over once, and not in every step of a fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streamldp._core.arrays import Floats

# The damping of g, for each mode that the reports resolve. Without it errors are 4% larger.
_DAMPING = 0.12


class Point(NamedTuple):
    """A candidate distribution, and the derivatives of its χ²."""

    latent: Floats
    """g at the nodes."""
    masses: Floats
    """In the order of `parts.py`."""
    chi2: float
    gradient: Floats
    """Half the gradient of χ² in the masses."""
    shape: Floats
    """The nodes' masses scaled to add up to 1, then zeros."""
    slopes: Floats
    """Of each node's mass in its own g, were the total not fixed."""


class Likelihood(NamedTuple):
    misfit: Floats
    """The reports' χ² is masses @ misfit @ masses."""
    limit: float
    """The most χ² that chance explains."""
    weights: Floats
    """The area under each node's spline."""
    damping: Floats
    """By node, the damping of g where the curve is near zero.

    The linearised χ² is flat there, so an undamped step could raise g until a peak appears.
    """

    observed: Floats
    """Each report's share of the table."""
    scales: Floats
    """One over the deviation of each of those shares."""
    residuals: Floats
    """For each mass, its law less `observed`, times `scales`."""

    @staticmethod
    def of(
        laws: Floats, counts: Floats, weights: Floats, guess: Floats, resolved: float
    ) -> Likelihood:
        """With the variances that the masses `guess` imply."""
        n = counts.sum()
        # The floor keeps a stray report, where none is expected, from outweighing the rest.
        floor = np.concatenate([weights, np.full(len(laws) - len(weights), 0.05)])
        guess = guess + (0.005 + 10 / (n + 1)) * floor
        precisions = n * guess.sum() / (guess @ laws)
        observed, scales = counts / max(n, 1), np.sqrt(precisions)
        residuals = laws - observed
        residuals *= scales
        # Five deviations above χ²'s mean. Sparse counts add the second term to its variance.
        limit = len(counts) + 5 * np.sqrt(2 * len(counts) + precisions.sum() / max(n, 1) ** 2)
        damping = _DAMPING * resolved * weights
        return Likelihood(
            residuals @ residuals.T, limit, weights, damping, observed, scales, residuals
        )

    def with_point_mass(self, law: Floats) -> Likelihood:
        """With one more point mass, after any others."""
        residuals = np.insert(self.residuals, -2, (law - self.observed) * self.scales, axis=0)
        return self._replace(misfit=residuals @ residuals.T, residuals=residuals)

    def excess(self, masses: Floats) -> float:
        """Above 1 when the reports contradict these masses."""
        return float(masses @ self.misfit @ masses) / self.limit

    def at(self, latent: Floats, shares: Floats) -> Point:
        """`shares` are those of the point masses, then below and above."""
        odds = np.exp(np.maximum(np.minimum(latent, 600), -200))
        heights = np.log1p(odds)
        scaled = self.weights / heights.dot(self.weights)
        shape = np.zeros(len(self.misfit))
        np.multiply(heights, scaled, out=shape[: len(latent)])
        inside = 1 - sum(shares.tolist())
        masses = shape * inside
        masses[len(latent) :] = shares
        gradient = self.misfit.dot(masses)
        slopes = odds / (1 + odds) * (scaled * inside)
        return Point(latent, masses, masses.dot(gradient), gradient, shape, slopes)
