"""From fitted accounts to a curve whose intervals allow for what the reports cannot show.

The fits' own intervals cover about 90% on smooth values and far less on heaped ones. The constants
here bring them to 95% or a little more on the benchmark's tuned populations.
"""

from collections.abc import Sequence

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.caveats import spikes
from streamldp._estimate.cells.channel import LATTICE
from streamldp._estimate.cells.curve import Z95, Band, Curve
from streamldp._estimate.cells.length_scale import Posterior
from streamldp._estimate.cells.parts import Parts, Splines
from streamldp._estimate.cells.pilot import Pilot

# Untapered tails are too heavy far more often than not, so intervals go this much of the way to
# them, and take this much of their spread.
_WARY_SHIFT, _RIVAL_SPREAD = 0.65, 0.75

# A smooth fit spills mass over a cliff: this many times its fall within one blur, times the blur.
_SPILT = 1.3

# Of the mass within one blur of a point, the deviation of what lies on its wrong side however
# many reports there are, and the most that is heaped unseen on a round number.
_MISPLACED, _HEAPED = 0.03, 0.3

# One pile away from zero and the range's ends makes more of them this much likelier.
_HEAPED_AGAIN = 3.0


def curve_of(
    parts: Parts,
    account: Posterior,
    wary: Posterior | None,
    rivals: Sequence[Posterior],
    outside: Band,
    pilot: Pilot,
    roughness: float,
) -> Curve:
    """`wary` is the account with untapered tails. Any account may lack the last piles."""
    masses, spread = _padded(parts, account)
    alternative = None
    for each in rivals:
        alternative = Curve(parts, *_padded(parts, each), alternative=alternative)
    if wary is not None:
        other, other_spread = _padded(parts, wary)
        shifted = masses + _WARY_SHIFT * (other - masses)
        alternative = Curve(parts, shifted, _RIVAL_SPREAD * other_spread, alternative=alternative)
    band = Band(*np.array(outside)[:, np.newaxis])
    # However well the reports agree, the next value may be anywhere.
    unseen = np.full((1, len(parts.places)), 1 / (pilot.n + 1))
    if not isinstance(parts, Splines):
        return Curve(parts, masses, spread, 2 * unseen, unseen, band, alternative)
    hidden, unresolved = _allowances(parts, masses, spread, pilot, roughness)
    hidden, unresolved = np.hypot(hidden, 2 * unseen), np.hypot(unresolved, unseen)
    alternative = Curve(
        parts,
        _sharpened(parts, masses, pilot.blur),
        _RIVAL_SPREAD * spread,
        alternative=alternative,
    )
    heaping = _HEAPED * pilot.blur
    if not all(pile.anchored for pile in parts.point_masses):
        heaping *= _HEAPED_AGAIN
    return Curve(parts, masses, spread, hidden, unresolved, band, alternative, heaping=heaping)


def _sharpened(parts: Splines, masses: Floats, blur: float) -> Floats:
    """The masses, had every slope been a cliff that the fit smoothed."""
    heights = masses[0, : len(parts.places)] / parts.weights
    falls = np.diff(heights) / np.diff(parts.places) * blur
    most = (heights[1:] + heights[:-1]) / 2
    uphill = _SPILT * blur * np.clip(falls, -most, most)
    sharper = masses.copy()
    sharper[0, : len(heights)] -= np.diff(uphill, prepend=0, append=0)
    return sharper


def _allowances(
    parts: Splines, masses: Floats, spread: Floats, pilot: Pilot, roughness: float
) -> tuple[Floats, Floats]:
    """`Curve.hidden` and `Curve.unresolved`."""
    count = len(parts.places)
    heights = masses[:, :count] / parts.weights
    own = np.einsum("kri,kri->ki", spread, spread)[:, :count] / parts.weights**2
    # Detail that the fit smoothed away can hide wherever there is mass, so the average variance is
    # added there, and a little of it elsewhere.
    hidden = (0.04 + 1.1 * np.minimum(heights, 1)) * (own @ parts.weights)
    if not masses[0, count:-2].any():
        # Some also shows as disagreement with the pilot.
        first = np.maximum(np.interp(parts.places, LATTICE, pilot.density), 0)
        hidden += 0.06 * (heights - first) ** 2
    blurred = heights * pilot.blur
    rough = np.minimum(roughness * blurred, blurred**2) + (_MISPLACED * blurred) ** 2
    # The less the reports resolve, the more the fit's own spread leans on its prior.
    unresolved = np.sqrt(8 * pilot.blur * (own + hidden) * pilot.blur**2 + rough)
    return np.sqrt(hidden), unresolved + spikes(parts, masses) / Z95


def _padded(parts: Parts, account: Posterior) -> tuple[Floats, Floats]:
    """As one row, with nothing in the piles that the account lacks."""
    both = np.vstack([account.masses, account.spread])
    if lacking := len(parts.places) + len(parts.point_masses) + 2 - both.shape[1]:
        both = np.hstack([both[:, :-2], np.zeros((len(both), lacking)), both[:, -2:]])
    return both[:1], both[np.newaxis, 1:]
