"""How one input spells numbers, times and text, as far as that is settled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

from streamldp._formats.labels import OPEN_ENCODING
from streamldp._formats.rows import Rows
from streamldp._ingest.schema import ReadOptions

# A date order or epoch unit: the input writes its times in another way.
UNUSED = "unused"
# A decimal mark or epoch unit: each cell has to be clear without the help of others.
ALONE = "alone"

# The faults of cells that cannot be read until a convention is settled.
OPEN_DECIMAL = "number needs --decimal"
OPEN_DATE_ORDER = "date needs --date-order"
OPEN_EPOCH = "time needs --time-format"
OPEN_QUESTIONS = {
    OPEN_DECIMAL: "decimal",
    OPEN_DATE_ORDER: "date_order",
    OPEN_EPOCH: "epoch",
    OPEN_ENCODING: "encoding",
}


# The faults of cells that no evidence can make readable, with the error if most rows have one.
NEEDS_YEAR = "date has no year (see --year)"
NEEDS_UNIT = "value is a duration (see --unit)"
NEEDED_OPTIONS = {
    NEEDS_YEAR: "dates have no year. Give it as in --year 2026. For a log that runs into January "
    "give its first month, as in --year 2025-12, and for a live log pass --year recent.",
    NEEDS_UNIT: "values are durations. Say which unit the range is in, as in --unit ms.",
}


@dataclass(frozen=True)
class Conventions:
    """None is not settled. A cell that is usable then means the same however it gets settled."""

    decimal: str | None
    date_order: str | None
    epoch: str | None
    encoding: str | None
    time_format: str | None
    timezone: str
    year: int | str | None
    unit: str | None
    below: tuple[str, ...]
    above: tuple[str, ...]
    missing: tuple[str, ...]

    @classmethod
    def given(cls, options: ReadOptions) -> Conventions:
        named = (field.name for field in fields(cls) if field.name != "epoch")
        return cls(epoch=None, **{name: getattr(options, name) for name in named})


# A piece of input, which is parsed when it is called.
LazyRows = Callable[[Conventions], Rows]
