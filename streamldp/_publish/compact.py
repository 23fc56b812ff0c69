"""A record as it is kept for drawing: its many points become one small array."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._sums.record import Record
from streamldp._sums.record_lines import moment_of

# Up to this many points are listed as numbers.
FEW_POINTS = 12
NOISE_WARNINGS = ("little_information", "small_window")

# Up to this many points are too far apart to be joined into a curve.
_ISOLATED_POINTS = 6
# The rest of a step is the gap between bars.
_BARS_FILL = 0.8
_NO_HEIGHTS = np.zeros((3, 0), np.float32)

GridKind = Literal["curve", "points", "steps", "none"]


@dataclass(frozen=True, eq=False)
class Grid:
    """The values at which a record has a density or, for steps, a share. They are in order."""

    domain: Domain
    kind: GridKind
    t: Floats
    order: NDArray[np.intp]

    @property
    def per_tenfold(self) -> bool:
        """On a log axis a curve is drawn per tenfold step, so that its areas are still shares."""
        return self.kind == "curve" and self.domain.scale == "log"

    @property
    def height_name(self) -> str:
        if self.kind == "steps":
            return "share (%)"
        return "density per tenfold step" if self.per_tenfold else "density"

    @cached_property
    def unit_height(self) -> float:
        """The drawn height of a uniform distribution, or its density at the range's middle."""
        if self.kind == "steps":
            return 100 / len(self.t)
        if self.per_tenfold:
            return 1 / math.log10(self.domain.high / self.domain.low)
        return float(self.domain.slope(self.domain.from_unit(0.5)))

    @cached_property
    def to_drawn(self) -> Floats | float:
        """What turns a record's numbers into drawn heights."""
        return self.t * math.log(10) if self.per_tenfold else 100 if self.kind == "steps" else 1

    @property
    def spacing(self) -> float:
        return float(np.diff(self.t).min(initial=self.domain.high - self.domain.low))

    def bar_edges(self, index: int = 0, count: int = 1) -> tuple[Floats, Floats]:
        """The sides of the `index`-th of `count` bars that stand together at each step."""
        width = self.spacing * _BARS_FILL / count
        left = self.t + (index - count / 2) * width
        return left, left + width


class Heights(NamedTuple):
    """As they are drawn, at each value of a grid."""

    value: Floats
    lower: Floats
    upper: Floats
    truth: Floats | None


class CompactRecord:
    """About 8 kB. `record` lacks a curve's points, which `grid` and `heights()` stand for."""

    __slots__ = ("_heights", "end", "grid", "n", "record", "start", "tuning")

    def __init__(self, record: Record):
        self.record, self.n = record, record["n"]
        self.start, self.end = _seconds(record["window_start"]), _seconds(record["window_end"])
        self.tuning: Floats | None = None
        points, steps = record["points"], record.get("steps")
        drawn: Sequence[Mapping[str, Any]] = steps or points
        places = tuple([entry["t"] for entry in drawn])
        self.grid = grid = _grid(*record["range"], record["scale"], bool(steps), places)
        self._heights = _NO_HEIGHTS
        if not drawn:
            return
        names = ["value" if steps else "density", "lower", "upper"]
        names += ["truth"] * all("truth" in entry for entry in drawn)
        heights = np.array([[entry[name] for entry in drawn] for name in names], np.float64)
        # Relative to a uniform density, heights fit single precision in any units.
        with np.errstate(over="ignore"):
            heights = heights[:, grid.order] * (grid.to_drawn / grid.unit_height)
        self._heights = heights.clip(0, 1e30).astype(np.float32)
        if not steps and all("tuning" in point for point in points):
            self.tuning = np.array([point["tuning"] for point in points], np.float64)[grid.order]
        self.record = record.copy()
        self.record["points"] = []
        if len(points) <= FEW_POINTS and not steps:
            self.record["points"] = [point.copy() for point in points]
            for point in self.record["points"]:
                point.pop("candidates", None)

    @property
    def is_timed(self) -> bool:
        return self.record["window_end"] is not None

    @property
    def is_withheld(self) -> bool:
        return self.record.get("withheld", False)

    @property
    def is_noisy(self) -> bool:
        return any(warning["code"] in NOISE_WARNINGS for warning in self.record["warnings"])

    @property
    def changed(self) -> bool:
        change = self.record["change"]
        return bool(change and change["changed"])

    def heights(self) -> Heights:
        value, lower, upper, *truth = self._heights.astype(np.float64) * self.grid.unit_height
        return Heights(value, lower, upper, truth[0] if truth else None)

    def settings(self) -> tuple[Any, ...]:
        """Equal for records that can be drawn on the same axes."""
        record = self.record
        return (
            (record["protocol"], record["estimator"], record["cumulative"], record["timezone"]),
            (self.grid.domain, self.grid.kind, self.grid.t.tobytes(), self._heights.shape),
            [entry["q"] for entry in record.get("quantiles", ())],
            [(entry["from"], entry["to"]) for entry in record.get("shares", ())],
            ("mean" in record, self.tuning is None, self.is_timed),
        )


@lru_cache(maxsize=16)
def _grid(low: float, high: float, scale: str, steps: bool, places: tuple[float, ...]) -> Grid:
    t = np.array(places, np.float64)
    order = np.argsort(t)
    kind: GridKind = "curve" if len(t) > _ISOLATED_POINTS else "points" if places else "none"
    return Grid(Domain(low, high, scale), "steps" if steps else kind, t[order], order)


# Room for both ends of every window that a page holds.
@lru_cache(maxsize=2**15)
def _seconds(text: str | None) -> float:
    """Since 1970, or minus infinity for an input without times."""
    return -math.inf if text is None else moment_of(text).timestamp()
