"""Which of a device's events is reported: systematic sampling, with at most one in a period."""

from __future__ import annotations

from datetime import timedelta
from typing import NamedTuple

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND, UNIT_LENGTHS, parse_duration

# Far beyond any use, and small enough for exact arithmetic in every client.
_LONGEST_PERIOD = 3660 * 86_400
MOST_ONE_IN = 10**9


class Sampling(NamedTuple):
    """In each period of `seconds`, counted from the epoch, one event in `one_in` is reported."""

    seconds: int
    one_in: int

    @property
    def per(self) -> str:
        """The period in its largest whole unit, such as "1d"."""
        length = self.seconds * SECOND
        unit = next(unit for unit in "wdhms" if length % UNIT_LENGTHS[unit] == 0)
        return f"{length // UNIT_LENGTHS[unit]}{unit}"


def checked_sampling(per: str | float | timedelta | None, one_in: object) -> Sampling | None:
    if per is None and one_in is None:
        return None
    if per is None or one_in is None:
        raise StreamLDPError(
            "--per and --one-in go together: a period such as 1d, and about the most events that "
            "one person has in it. `streamldp plan` recommends the second."
        )
    seconds = period_seconds(per, "--per")
    if seconds > _LONGEST_PERIOD:
        raise StreamLDPError("--per must be at most ten years. Give a period such as 1d.")
    # numpy's integers are as good as Python's.
    whole = one_in.item() if hasattr(one_in, "item") and not hasattr(one_in, "__len__") else one_in
    return Sampling(seconds, fields.integer(whole, "--one-in", 1, MOST_ONE_IN))


def period_seconds(period: float | timedelta | str, name: str) -> int:
    if isinstance(period, str):
        period = parse_duration(period, name) / SECOND
    elif isinstance(period, timedelta):
        period = period.total_seconds()
    seconds = fields.number(period, name)
    if seconds % 1 or not 1 <= seconds < 2**53:
        raise StreamLDPError(f"{name} must be a whole number of seconds, 1 or more.")
    return int(seconds)
