"""What drawings need of the latest windows, in bounded memory."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamldp._collect.record import Record
from streamldp._collect.record_lines import Identity, identity, moment_of
from streamldp._core.arrays import Floats
from streamldp._device.domain import Domain
from streamldp._publish.wording import FEW_POINTS, record_domain

MOST_WINDOWS = 10_000

# Up to this many points are too far apart to be joined into a curve.
_ISOLATED_POINTS = 6
_THIN_WARNINGS = ("little_information", "small_window")
_RECENT = 12
_THIN_SHARE = 0.25
_SHARED_FIELDS = (
    "protocol", "mechanism", "estimator", "alpha", "range", "scale", "value_name", "timezone",
    "privacy", "cumulative",
)  # fmt: skip
_OWN_FIELDS = ("window_start", "window_end", "key", "final", "n")


@dataclass(frozen=True, eq=False)
class Grid:
    """The points of a curve, in order."""

    domain: Domain
    t: Floats
    order: NDArray[np.intp]

    @property
    def is_curve(self) -> bool:
        return len(self.t) > _ISOLATED_POINTS

    @property
    def per_tenfold(self) -> bool:
        """On a log axis a curve is drawn per tenfold step, so that its areas are still shares."""
        return self.is_curve and self.domain.scale == "log"

    @property
    def height_name(self) -> str:
        return "density per tenfold step" if self.per_tenfold else "density"

    @cached_property
    def unit_height(self) -> float:
        """The drawn height of a uniform distribution, or its density at the range's middle."""
        if self.per_tenfold:
            return 1 / math.log10(self.domain.high / self.domain.low)
        return float(self.domain.slope(self.domain.from_unit(0.5)))


class Curve(NamedTuple):
    """Heights as they are drawn."""

    density: Floats
    lower: Floats
    upper: Floats
    truth: Floats | None


class Window:
    """A record in about 5 kB. `heights` has the rows of `curve`, over the grid's unit height."""

    __slots__ = (
        "_intervals", "_names", "_own", "_points", "change", "end", "grid", "heights", "is_thin",
        "shared", "start", "tuning", "warnings",
    )  # fmt: skip

    def __init__(self, record: Record):
        points = record["points"]
        self.grid = grid = _grid(record_domain(record), tuple([point["t"] for point in points]))
        self.shared = _shared(*[_hashable(record[name]) for name in _SHARED_FIELDS])
        self._own = tuple(record[name] for name in _OWN_FIELDS)
        self.start, self.end = (
            math.nan if text is None else moment_of(text).timestamp() for text in self._own[:2]
        )
        change = record["change"]
        self.change = change and (change["p_value"], bool(change["changed"]))
        self.warnings = tuple((entry["code"], entry["message"]) for entry in record["warnings"])
        self.is_thin = any(code in _THIN_WARNINGS for code, _ in self.warnings)

        names = ["density", "lower", "upper"] + ["truth"] * all("truth" in p for p in points)
        heights = np.array([[point[name] for point in points] for name in names], np.float64)
        heights = heights[:, grid.order]
        # Relative to a uniform density, heights fit single precision in any units.
        with np.errstate(over="ignore"):
            heights *= (grid.t * math.log(10) if grid.per_tenfold else 1) / grid.unit_height
        self.heights = heights.clip(0, 1e30).astype(np.float32)
        self.tuning = None
        if all("tuning" in point for point in points):
            self.tuning = np.array([point["tuning"] for point in points], np.float64)[grid.order]
        listed = points if len(points) <= FEW_POINTS else ()
        self._points = [_without(point, "candidates") for point in listed]

        entries = [(("quantiles", e["q"]), e) for e in record.get("quantiles", ())]
        shares: list[Any] = [(("shares", e["from"], e["to"]), e) for e in record.get("shares", ())]
        others: list[Any] = [((k,), record[k]) for k in ("mean", "below", "above") if k in record]
        entries += shares + others
        self._names = _interned(tuple(name for name, _ in entries))
        self._intervals = np.array(
            [[e["value"], e["lower"], e["upper"], e.get("truth", math.nan)] for _, e in entries],
            np.float64,
        )

    @property
    def key(self) -> str | None:
        return self._own[2]

    @property
    def final(self) -> bool:
        return self._own[3]

    @property
    def n(self) -> int:
        return self._own[4]

    @property
    def is_timed(self) -> bool:
        return not math.isnan(self.end)

    @property
    def changed(self) -> bool:
        return bool(self.change and self.change[1])

    @property
    def levels(self) -> list[float]:
        """The q of each quantile."""
        return [name[1] for name in self._names if name[0] == "quantiles"]

    @property
    def quantiles(self) -> Floats:
        """For each level: the value, its two bounds, and the truth or NaN."""
        return self._intervals[: len(self.levels)]

    def curve(self) -> Curve:
        density, lower, upper, *truth = self.heights.astype(np.float64) * self.grid.unit_height
        return Curve(density, lower, upper, truth[0] if truth else None)

    def is_like(self, other: Window) -> bool:
        """Whether the two can be drawn on the same axes."""
        return (
            self.shared == other.shared
            and (self.grid is other.grid or np.array_equal(self.grid.t, other.grid.t))
            and self._names == other._names
            and self.heights.shape == other.heights.shape
            and (self.tuning is None) == (other.tuning is None)
            and self.is_timed == other.is_timed
        )

    def record(self) -> Record:
        """The record again, as far as it is put into words: without a curve's many points."""
        record = {**self.shared, **dict(zip(_OWN_FIELDS, self._own, strict=True))}
        record.update(
            points=self._points,
            quantiles=[],
            shares=[],
            change=self.change and {"p_value": self.change[0], "changed": self.change[1]},
            warnings=[{"code": code, "message": message} for code, message in self.warnings],
        )
        for (kind, *where), numbers in zip(self._names, self._intervals.tolist(), strict=True):
            named = zip(("value", "lower", "upper", "truth"), numbers, strict=True)
            entry = {name: number for name, number in named if not math.isnan(number)}
            if where:
                labels = ("q",) if kind == "quantiles" else ("from", "to")
                record[kind].append({**entry, **dict(zip(labels, where, strict=True))})
            else:
                record[kind] = entry
        return record


class History:
    """The latest windows of all keys, each once."""

    def __init__(self) -> None:
        self._windows: OrderedDict[Identity, Window] = OrderedDict()
        self.is_cut = False

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            name = identity(record)
            if record["final"] or name not in self._windows or not self._windows[name].final:
                self._windows[name] = Window(record)
                self._windows.move_to_end(name)
            if len(self._windows) > MOST_WINDOWS:
                self._windows.popitem(last=False)
                self.is_cut = True

    def windows(self) -> list[Window]:
        return list(self._windows.values())


def by_key(windows: Iterable[Window]) -> dict[str | None, list[Window]]:
    """Each key's windows in order of time, the key with the most reports first."""
    keys: dict[str | None, list[Window]] = {}
    for window in sorted(windows, key=lambda each: each.end if each.is_timed else -math.inf):
        keys.setdefault(window.key, []).append(window)
    return dict(sorted(keys.items(), key=lambda item: (-reports(item[1]), item[0] or "")))


def reports(windows: Sequence[Window]) -> int:
    """The reports in one key's windows, those of overlapping windows counted once at most."""
    total, covered_from = 0, math.inf
    for window in reversed(windows):
        if not window.end > covered_from:
            total += window.n
            covered_from = window.start
    return total


def featured(windows: Sequence[Window]) -> Window:
    """The latest window, unless it holds much less than a recent one, as a last part often does."""
    recent = windows[-_RECENT:]
    usual = sorted(window.n for window in recent)[len(recent) // 2]
    full = [window for window in recent if window.n >= _THIN_SHARE * usual]
    return next((window for window in reversed(full) if not window.is_thin), full[-1])


@lru_cache(maxsize=16)
def _grid(domain: Domain, points: tuple[float, ...]) -> Grid:
    t = np.array(points, np.float64)
    order = np.argsort(t)
    return Grid(domain, t[order], order)


@lru_cache(maxsize=16)
def _shared(*values: Any) -> dict[str, Any]:
    return dict(zip(_SHARED_FIELDS, values, strict=True))


@lru_cache(maxsize=16)
def _interned(names: tuple[Any, ...]) -> tuple[Any, ...]:
    return names


def _hashable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _without(entry: dict[str, Any], name: str) -> dict[str, Any]:
    return {field: value for field, value in entry.items() if field != name}
