"""What a user asks of the sums."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from streamldp._core.errors import StreamLDPError
from streamldp._device.domain import Domain
from streamldp._device.resolution import resolution_of

DEFAULT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_OBJECTIVE = re.compile(
    rf"(mean|median|p[0-9]{{1,2}}(?:\.[0-9]{{1,6}})?)\s*(<=|>=|≤|≥)\s*({_NUMBER})", re.IGNORECASE
)


class Objective(NamedTuple):
    """A limit on quantile `q` or, if that is None, on the mean."""

    text: str
    q: float | None
    at_most: bool
    limit: float

    @staticmethod
    def parse(text: object) -> Objective:
        """
        >>> Objective.parse("p99.9<=800")
        Objective(text='p99.9 <= 800', q=0.999, at_most=True, limit=800.0)
        """
        match = _OBJECTIVE.fullmatch(text.strip()) if isinstance(text, str) else None
        if match:
            name, at_most, limit = match[1].lower(), match[2] in ("<=", "≤"), float(match[3])
            q = float(Decimal(name[1:]) / 100) if name[0] == "p" else {"median": 0.5}.get(name)
            if q != 0 and math.isfinite(limit):
                return Objective(
                    f"{name} {'<=' if at_most else '>='} {match[3]}", q, at_most, limit
                )
        raise StreamLDPError(
            f"Cannot read the objective {text!r:.60}. Give a quantile between p0 and p100 or the "
            'mean, then <= or >=, then a number with no unit, as in "p95 <= 800" or "mean >= 3.5".'
        )

    def threshold(self, domain: Domain) -> float | None:
        """The threshold that serves this best. A value equal to the limit meets it.

        >>> [Objective.parse(o).threshold(Domain(0, 400)) for o in ("p95 <= 180", "p5 >= 70")]
        [180.0, 69.9999]
        """
        threshold = self.limit if self.at_most else self.just_under(domain)
        return threshold if self.q is not None and threshold >= domain.low else None

    def just_under(self, domain: Domain) -> float:
        """The greatest value below the limit: the step before, or one less in the sixth digit."""
        if resolution := resolution_of(domain):
            (nearest,) = resolution.nearest(np.array([self.limit]))
            before, step = resolution.values(np.array([nearest - 1, nearest])).tolist()
            return step if step < self.limit - 1e-6 * resolution.step else before
        width = domain.high - domain.low
        decimals = 5 - math.floor(math.log10(min(abs(self.limit), width) or width))
        return round(self.limit - 10.0**-decimals, decimals)


class MinShift(NamedTuple):
    """The least movement that is worth an alarm: in the values' unit, or a share of the level."""

    amount: float
    relative: bool

    @staticmethod
    def parse(given: object) -> MinShift:
        """
        >>> MinShift.parse("10%"), MinShift.parse(50)
        (MinShift(amount=0.1, relative=True), MinShift(amount=50.0, relative=False))
        """
        match = re.fullmatch(rf"({_NUMBER})\s*(%?)", str(given).strip())
        if not match or not 0 < float(match[1]) < math.inf:
            raise StreamLDPError(
                "--min-shift needs a percentage such as 10%, or an amount in the values' unit "
                "such as 50. It must be above zero."
            )
        return MinShift(float(match[1]) / (100 if match[2] else 1), bool(match[2]))


@dataclass(frozen=True)
class Query:
    """Everything is in the user's units. None leaves the choice to the protocol's estimator."""

    estimator: str | None = None
    at: tuple[float, ...] | None = None
    quantiles: tuple[float, ...] | None = None
    shares: tuple[tuple[float, float], ...] = ()
    """The first end may be -inf and the second inf, which take in the values beyond the range."""
    explain: bool = False
    points: int | None = None
    """The size of the even grid that stands in for `at`. With 0 no curve is computed."""
    borrow: bool = True
    """Whether `smooth` draws on earlier windows and on other keys."""
    min_n: int = 0
    """Groups with fewer reports get no estimates."""
    objectives: tuple[Objective, ...] = ()
    season: int | None = None
    """The length of the cycle that the drift monitor expects, in microseconds."""
    min_shift: MinShift | None = None
