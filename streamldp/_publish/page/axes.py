"""Axes with round ticks. Matplotlib's locators would cost more to import than a page to build."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta, timezone
from functools import cached_property, lru_cache
from itertools import count
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from streamldp._core.arrays import Floats
from streamldp._core.times import SECOND, from_micros
from streamldp._publish import wording

_MOST_TICKS = 8
# What the labels of a horizontal axis may take up on a phone, in characters.
_PHONE_CHARACTERS = 34
_MINUTE, _HOUR, _DAY, _MONTH = 60, 3_600, 86_400, 2_629_746
_CLOCK_STEPS = (
    *(0.001, 0.005, 0.02, 0.1, 0.5, 1, 2, 5, 15, 30),
    *(minutes * _MINUTE for minutes in (1, 2, 5, 15, 30)),
    *(hours * _HOUR for hours in (1, 2, 3, 6, 12)),
    *(days * _DAY for days in (1, 2, 7, 14)),
)
_MONTH_STEPS = (1, 2, 3, 6, *(12 * years for years in (1, 2, 5, 10, 25, 100, 500, 2_000)))


class Tick(NamedTuple):
    place: float
    label: str
    on_phone: bool


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float
    labels: tuple[tuple[float, str], ...]
    log: bool = False

    def place(self, values: ArrayLike) -> Floats:
        """From 0 at the low end to 1 at the high end."""
        values = np.asarray(values, np.float64)
        if self.log:
            return np.log(np.maximum(values / self.low, 1e-9)) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    @property
    def label_length(self) -> int:
        return max((len(label) for _, label in self.labels), default=0)

    @cached_property
    def ticks(self) -> list[Tick]:
        places = self.place([value for value, _ in self.labels])
        room = np.diff(places).min(initial=1) * _PHONE_CHARACTERS
        stride = math.ceil((self.label_length + 1) / max(room, 1))
        return [
            Tick(float(places[index]), label, index % stride == 0)
            for index, (_, label) in enumerate(self.labels)
        ]


def value_axis(
    name: str, low: float, high: float, *, log: bool = False, most: int = _MOST_TICKS
) -> Axis:
    if not high - low > max(abs(low), abs(high)) * 1e-12:
        low, high = (low - abs(low) / 2, low + abs(low) / 2) if low else (0, 1)
    if log and high / low >= 10:
        labels = [(value, wording.significant(value)) for value in _log_ticks(low, high, most)]
    else:
        rough = (high - low) / (most - 0.5)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * digit for digit in (1, 2, 5, 10) if power * digit >= rough)
        multiples = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        labels = [(i * step, wording.stepped(i * step, step) if i else "0") for i in multiples]
    return Axis(name, low, high, tuple(labels), log)


# The charts of one time range share theirs.
@lru_cache(maxsize=64)
def time_axis(name: str, start: float, end: float, zone: ZoneInfo) -> Axis:
    """Seconds since 1970, labelled at round times on the clocks of `zone`."""
    labels: dict[float, str] = {}
    # The first and last days of the calendar cannot be stepped past.
    with suppress(OverflowError, ValueError):
        first = from_micros(round(start * SECOND)).astimezone(zone)
        for moment, label in _round_times(first, (end - start) / (_MOST_TICKS - 1)):
            if (seconds := moment.timestamp()) > end:
                break
            skipped = moment.astimezone(timezone.utc).astimezone(zone).hour != moment.hour
            if seconds >= start and not skipped:
                labels[seconds] = label
    return Axis(name, start, end, tuple(labels.items()))


def _log_ticks(low: float, high: float, most: int) -> Iterable[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in ((1, 2, 5), (1, 3), (1,)):
        values = [digit * 10.0**power for power in powers for digit in digits]
        values = [value for value in values if low * 0.9999 <= value <= high * 1.0001]
        if len(values) <= most:
            break
    return values[:: math.ceil(len(values) / most)]


def _round_times(first: datetime, rough: float) -> Iterator[tuple[datetime, str]]:
    step = next((step for step in _CLOCK_STEPS if step >= rough), None)
    if step is None:
        months = next(months for months in _MONTH_STEPS if months * _MONTH >= rough * 0.9)
        for index in count(-(-first.year * 12 // months) * months, months):
            moment = datetime(index // 12, index % 12 + 1, 1, tzinfo=first.tzinfo)
            yield moment, str(moment.year) if moment.month == 1 else f"{moment:%b}"
        return
    midnight = datetime.combine(first.date(), time(), first.tzinfo)
    # Long steps follow the wall clock. Short ones follow real time, through a repeated hour too.
    origin = midnight if step > _HOUR else midnight.astimezone(timezone.utc)
    for index in count(int((first - origin).total_seconds() // step)):
        moment = (origin + timedelta(seconds=step) * index).astimezone(first.tzinfo)
        if moment.time() == time():
            yield moment, f"{moment:%b} {moment.day}"
        elif step >= 1:
            yield moment, f"{moment:%H:%M}" if step >= _MINUTE else f"{moment:%H:%M:%S}"
        else:
            yield moment, f"{moment:%M:%S.%f}"[:-3]
