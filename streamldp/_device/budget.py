"""A limit on the α that one device spends per period."""

from __future__ import annotations

import json
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._device.sampling import period_seconds
from streamldp._device.state_file import StateFile

FORMAT = 1

# Lets 3 × 0.1 fit in 0.3, which as floats it does not. Every mechanism's real loss is further
# below its α than this, so the limit still holds.
_ROUNDING = 1 + 2.0**-49

# The largest integer that JavaScript holds exactly.
_LARGEST = 2**53 - 1
_MOST_COSTS = 1000


class Budget:
    """The most α that a device may spend in each period. Each report costs its protocol's α.

    Clients and threads may share a budget. Processes share one by giving the same `path`.

    Args:
        alpha: The limit for one period.
        period: Seconds, a timedelta, or text such as "1d". Periods are counted from the Unix epoch
            on the device's clock, so days start at midnight UTC.
        path: A file in which to keep the spending. It is saved before each report is made, so
            a restart or a crash renews nothing. Without one, the spending is in memory only.

    >>> budget = Budget(alpha=3, period="1d")
    >>> Budget.from_json(budget.to_json()).remaining
    3.0
    """

    def __init__(
        self,
        alpha: float,
        period: float | timedelta | str,
        path: str | os.PathLike[str] | None = None,
    ):
        self._alpha = _positive(alpha, "A budget's alpha")
        self._period = period_seconds(period, "A budget's period")
        self._file = None if path is None else StateFile(path, "budget")
        self._start = 0
        # Reports by their α. A running total of floats would drift.
        self._spent: dict[float, int] = {}
        self._lock = threading.Lock()
        with self._locked():
            pass  # A file that cannot be used is refused now, not at the first report.

    @property
    def remaining(self) -> float:
        """The α left in the current period."""
        with self._locked():
            self._renew()
            return max(0.0, self._alpha - self._total())

    def to_json(self) -> str:
        """The limit, and the number of reports in the latest period. It holds no values."""
        with self._locked():
            return self._state()

    @staticmethod
    def from_json(text: str) -> Budget:
        """Continue from the text of `to_json`. Damaged text is refused, never taken as fresh."""
        if not isinstance(text, (str, bytes)):
            raise StreamLDPError("A budget's state is the text that `to_json` gave.")
        stored = fields.parse_object(text, "budget", FORMAT)
        alpha = _positive(stored.get("alpha"), "A budget's alpha")
        budget = Budget(alpha, fields.integer(stored.get("period"), "The period", 1, _LARGEST))
        budget._start = fields.integer(stored.get("start"), "A budget's start", 0, _LARGEST)
        for entry in fields.sequence(stored.get("spent"), "A budget's spending", 0, _MOST_COSTS):
            cost, count = fields.sequence(entry, "Each part of a budget's spending", 2, 2)
            reports = fields.integer(count, "A number of reports", 1, _LARGEST)
            budget._record(_positive(cost, "A report's alpha"), reports)
        return budget

    def _affords(self, cost: float) -> bool:
        """Whether a fresh period pays for one report."""
        return cost <= self._alpha * _ROUNDING

    def _spend(self, cost: float, wanted: int) -> int:
        """Pay for as many of the wanted reports as fit, and give their number."""
        with self._locked():
            self._renew()
            if cost not in self._spent and len(self._spent) == _MOST_COSTS:
                return 0
            fitting = (self._alpha * _ROUNDING - self._total()) / cost
            granted = math.floor(max(0, min(wanted, fitting)))
            if granted:
                self._record(cost, granted)
                if self._file:
                    self._file.write(self._state())
            return granted

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Sole use of the latest state."""
        with self._file.locked() if self._file else self._lock as text:
            if self._file and isinstance(text, str):
                self._continue_from(text, self._file)
            yield

    def _continue_from(self, text: str, file: StateFile) -> None:
        try:
            saved = Budget.from_json(text)
        except StreamLDPError as error:
            raise StreamLDPError(
                f"{file.path}: {error} Deleting the file would forget what was spent."
            ) from None
        if saved._period != self._period:
            raise StreamLDPError(
                f"{file.path} holds a budget with a period of {saved._period:,} s. "
                "Give that period, or another path."
            )
        self._start, self._spent = saved._start, saved._spent

    def _state(self) -> str:
        limit = {"format": FORMAT, "alpha": self._alpha, "period": self._period}
        return json.dumps({**limit, "start": self._start, "spent": list(self._spent.items())})

    def _record(self, cost: float, reports: int) -> None:
        self._spent[cost] = self._spent.get(cost, 0) + reports

    def _total(self) -> float:
        # Not sum(), whose rounding differs between Python versions and from JavaScript's.
        total = 0.0
        for cost, reports in self._spent.items():
            total += cost * reports
        return total

    def _renew(self) -> None:
        # Only ever forwards: a clock that is set back stays in the latest period seen.
        now = math.floor(time.time())
        if now >= self._start + self._period:
            self._start, self._spent = now - now % self._period, {}

    def __reduce__(self) -> tuple[Any, ...]:
        if self._file:
            return Budget, (self._alpha, self._period, self._file.path)
        return Budget.from_json, (self.to_json(),)

    def __repr__(self) -> str:
        return f"<Budget of alpha={self._alpha:g} per {self._period:,} s>"


def _positive(value: object, name: str) -> float:
    number = fields.number(value, name)
    if number <= 0:
        raise StreamLDPError(f"{name} must be above 0.")
    return number
