"""How one input spells numbers, times and text, as far as that is settled."""

from __future__ import annotations

from dataclasses import dataclass

from streamldp._formats.labels import OPEN_ENCODING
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


@dataclass(frozen=True)
class Conventions:
    """None is not settled. A cell that is usable then means the same however it gets settled."""

    decimal: str | None
    date_order: str | None
    epoch: str | None
    encoding: str | None
    time_format: str | None
    timezone: str

    @classmethod
    def given(cls, options: ReadOptions) -> Conventions:
        return cls(
            decimal=options.decimal,
            date_order=options.date_order,
            epoch=None,
            encoding=options.encoding,
            time_format=options.time_format,
            timezone=options.timezone,
        )
