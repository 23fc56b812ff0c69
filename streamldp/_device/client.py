"""Values to reports, on the device that owns them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import datetime
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.arrays import Floats
from streamldp._core.errors import StreamLDPError
from streamldp._device.budget import Budget
from streamldp._device.protocol import LONGEST_KEY, REPORT_FORMAT, Protocol, randomise

# The years 1 to 9999, in seconds from the epoch.
_EARLIEST, _LATEST = -62_135_596_800, 253_402_300_799


class Client:
    """Randomises values under a `protocol`, within a `budget` if there is one.

    >>> protocol = Protocol.cells(alpha=1, range=(0, 720))
    >>> client = Client(protocol, Budget(alpha=1, period="1w"))
    >>> client.privatise(130.0, time=1772355642, key="eu")["time"]
    1772355600
    >>> client.privatise(95.0) is None
    True
    """

    def __init__(self, protocol: Protocol, budget: Budget | None = None):
        if not isinstance(protocol, Protocol):
            raise StreamLDPError("A client needs a Protocol. Read one with Protocol.load(path).")
        if budget is not None and not isinstance(budget, Budget):
            raise StreamLDPError('The budget must be a Budget, such as Budget(5, "1d").')
        if budget is not None and not budget._affords(protocol.alpha):
            raise StreamLDPError(
                f"One report costs alpha = {protocol.alpha:g}, which is more than the whole "
                "budget. Raise the budget, or use a protocol with a smaller alpha."
            )
        self._protocol = protocol
        self._budget = budget

    def privatise(
        self, value: float, time: float | datetime | None = None, key: str | None = None
    ) -> dict[str, Any] | None:
        """A report to send as JSON, or None if the budget is spent.

        `time` is epoch seconds or a datetime with a zone. It and `key` are not hidden. To retry a
        delivery, send the same report again: a second call would spend α a second time.
        """
        reports = self.privatise_many([value], None if time is None else [time], [key])
        return reports[0] if reports else None

    def privatise_many(
        self,
        values: ArrayLike,
        times: Iterable[Any] | None = None,
        keys: Iterable[str | None] | None = None,
    ) -> list[dict[str, Any]]:
        """Reports for the values, in order, stopping short if the budget runs out.

        `times` and `keys` have one entry per value. If any entry is refused, nothing is spent.
        """
        numbers = _finite(values)
        if numbers is None:
            raise StreamLDPError(
                "Each value must be a finite number, and many must form a flat array. "
                "Leave out missing, NaN and infinite values."
            )
        count = len(numbers)
        stamps = repeat(None) if times is None else self._coarse_times(times, count)
        labels = repeat(None) if keys is None else _labels(keys, count)
        if self._budget is not None:
            count = self._budget._spend(self._protocol.alpha, count)
        rows = randomise(self._protocol, numbers[:count]).tolist() if count else []
        name = self._protocol.fingerprint
        return [
            {"format": REPORT_FORMAT, "protocol": name, "time": stamp, "key": label, "z": row}
            for row, stamp, label in zip(rows, stamps, labels, strict=False)
        ]

    def _coarse_times(self, times: Any, count: int) -> list[int]:
        if getattr(getattr(times, "dtype", None), "kind", "O") in "iufM":
            # A zoned pandas column turns into objects here, and takes the slow way.
            times = np.asarray(times)
        if isinstance(times, np.ndarray) and times.dtype.kind == "M":
            seconds = _finite(times.astype("datetime64[s]").astype(np.int64))
        elif isinstance(times, np.ndarray) and times.dtype.kind != "O":
            seconds = _finite(times)
        else:
            seconds = _finite([_epoch_seconds(time) for time in _listed(times, count, "times")])
        if seconds is None or not ((seconds >= _EARLIEST) & (seconds <= _LATEST)).all():
            raise StreamLDPError(
                "A time must be a datetime with a zone, or seconds (not milliseconds) since 1970."
            )
        step = self._protocol.granularity
        return _listed((seconds // step * step).astype(np.int64).tolist(), count, "times")

    def __repr__(self) -> str:
        return f"<Client of protocol {self._protocol.fingerprint}>"


def _finite(values: Any) -> Floats | None:
    """None if unusable. The caller raises, so that no error that quotes a value is chained."""
    try:
        array = np.asarray(values)
        if array.ndim != 1 or array.dtype.kind not in "iufO" or np.ma.is_masked(values):
            return None
        # float() would read text as a number.
        if array.dtype.kind == "O" and any(isinstance(v, (str, bytes, bool)) for v in array):
            return None
        with np.errstate(over="ignore"):
            numbers = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        return None
    return numbers if np.isfinite(numbers).all() else None


def _epoch_seconds(time: Any) -> Any:
    if isinstance(time, np.datetime64):
        return time.astype("datetime64[s]").astype(np.int64)
    if isinstance(time, datetime):
        return math.nan if time.tzinfo is None else time.timestamp()
    return time


def _labels(keys: Any, count: int) -> list[str | None]:
    labels = _listed(keys, count, "keys")
    # The collector would reject a longer one, after its α was spent.
    if not all(k is None or (isinstance(k, str) and len(k) <= LONGEST_KEY) for k in labels):
        raise StreamLDPError(f"A key must be None, or text of at most {LONGEST_KEY} characters.")
    return labels


def _listed(entries: Any, count: int, name: str) -> list[Any]:
    if isinstance(entries, Iterable) and not isinstance(entries, str):
        listed = list(entries)
        if len(listed) == count:
            return listed
    raise StreamLDPError(f"{name} must be a list with one entry per value.")
