"""What a user can set, by the options' names as Python spells them.

The command, the collector's config file, `estimate` and the Beam transforms all fill these in, and
`job.py` checks them. None means that the user did not say. Nothing heavy is imported here.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

Settings = TypeVar("Settings")

_SPARKLINE_POINTS = 65


@dataclass(frozen=True)
class DesignSettings:
    """The arguments of `Protocol.cells` and `Protocol.laplace`."""

    alpha: float | None = None
    range: tuple[float, float] | None = None
    scale: str | None = None
    resolution: float | None = None
    expected_n: int | None = None
    name: str | None = None
    thresholds: tuple[float, ...] = ()
    per: str | None = None
    one_in: int | None = None
    granularity: str | None = None
    mechanism: str | None = None
    kernel: Any = None
    basis: Any = None
    tunings: tuple[float, ...] | None = None
    paper: bool | None = None


@dataclass(frozen=True)
class WindowSettings:
    """How rows are grouped, and how many groups there may be."""

    window: str | None = None
    slide: str | None = None
    timezone: str = "UTC"
    align: str | None = None
    keys: tuple[str | None, ...] | None = None
    max_keys: int | None = None
    max_windows: int | None = None


@dataclass(frozen=True)
class QuerySettings:
    """What to estimate: `cumulative`, and the arguments of `checked_query`."""

    quantiles: tuple[float, ...] | None = None
    shares: tuple[tuple[float, float], ...] = ()
    objectives: tuple[str, ...] = ()
    at: tuple[float, ...] | None = None
    points: int | None = None
    season: str | None = None
    min_shift: str | float | None = None
    estimator: str | None = None
    explain: bool = False
    borrow: bool = True
    min_n: int = 0
    cumulative: bool = False

    def as_shown(self, output: "OutputSettings", mechanism: str) -> "QuerySettings":
        """With a coarser curve, if all that anyone sees of it is the table's sparkline."""
        wants_more = output.out or self.at or self.explain or self.points is not None
        if output.format != "table" or mechanism != "cells" or wants_more:
            return self
        return replace(self, points=_SPARKLINE_POINTS)


@dataclass(frozen=True)
class PeopleSettings:
    """Whose rows are whose, and how many of them count."""

    user: str | None = None
    max_per_user: int | None = None
    pick: str | None = None


@dataclass(frozen=True)
class OutputSettings:
    format: str = "table"
    out: Path | None = None
    total: bool = False
    """Whether the all-keys total is a row of the outputs. A page shows it in any case."""


@dataclass(frozen=True)
class LiveSettings:
    follow: bool = False
    state: Path | None = None
    every: str | None = None
    lateness: str | None = None
    idle: str | None = None
    keep: str | None = None
    keep_sums: str | None = None
    kafka_config: Path | None = None


def from_options(kind: type[Settings], options: Mapping[str, Any]) -> Settings:
    """A dataclass from the options that bear its fields' names. None leaves a field's default."""
    given = {}
    for field in fields(kind):  # type: ignore[arg-type]
        if (value := options.get(field.name)) is not None:
            # An iterator could be read only once, and an array is neither true nor false.
            is_list = isinstance(value, Iterable) and not isinstance(value, str | bytes)
            given[field.name] = tuple(value) if is_list and field.default == () else value
    return kind(**given)


def stated(settings: Any) -> dict[str, Any]:
    """The fields of a dataclass that the user set."""
    pairs = ((field, getattr(settings, field.name)) for field in fields(settings))
    # The types are compared first, because an array has no plain answer to ==.
    return {
        field.name: value
        for field, value in pairs
        if type(value) is not type(field.default) or value != field.default
    }


def flag(name: str) -> str:
    """A field's option on the command line."""
    irregular = {"shares": "share", "thresholds": "threshold", "objectives": "objective"}
    return "--no-borrow" if name == "borrow" else "--" + irregular.get(name, name).replace("_", "-")
