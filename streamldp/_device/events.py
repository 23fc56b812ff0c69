"""Checks on a client's events, made before any α is spent on them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import LONGEST_KEY

# The collector's limits. The first is a day later, since a time is rounded down by up to a day.
_FIRST_SECOND, _END_SECOND = np.array(["1678-01-02", "2262"], "datetime64[s]").astype(np.int64)
_SURROGATE = re.compile("[\ud800-\udfff]")


class Events(NamedTuple):
    values: Floats
    seconds: Floats | None
    keys: list[str | None] | None


def checked_events(values: Any, times: Any, keys: Any) -> Events:
    """Refuses whatever the collector would reject for certain."""
    numbers = _finite(values)
    if numbers is None:
        raise StreamLDPError(
            "Each value must be a finite number, and many must form a flat array. "
            "Leave out missing, NaN and infinite values."
        )
    count = len(numbers)
    return Events(
        numbers,
        None if times is None else _seconds(times, count),
        None if keys is None else _keys(keys, count),
    )


def _seconds(times: Any, count: int) -> Floats:
    if getattr(getattr(times, "dtype", None), "kind", "O") in "iufM":
        # A zoned pandas column turns into objects here, and takes the slow way.
        times = np.asarray(times)
    if isinstance(times, np.ndarray) and times.dtype.kind == "M":
        seconds = _finite(times.astype("datetime64[s]").astype(np.int64))
    elif isinstance(times, np.ndarray) and times.dtype.kind != "O":
        seconds = _finite(times)
    else:
        seconds = _finite([_epoch_seconds(time) for time in _listed(times, count, "times")])
    if seconds is None or not ((seconds >= _FIRST_SECOND) & (seconds < _END_SECOND)).all():
        raise StreamLDPError(
            "A time must be a datetime with a zone, or seconds (not milliseconds) since 1970, "
            "in the years 1678 to 2261."
        )
    if len(seconds) != count:
        raise _wrong_length("times")
    return seconds


def _keys(keys: Any, count: int) -> list[str | None]:
    listed = _listed(keys, count, "keys")
    for key in listed:
        if key is None or (isinstance(key, str) and key.isascii() and len(key) <= LONGEST_KEY):
            continue
        # The collector measures a key in its normal form, which can be the longer one.
        if not isinstance(key, str) or any(
            len(form) > LONGEST_KEY for form in (key, unicodedata.normalize("NFC", key))
        ):
            raise StreamLDPError(
                f"A key must be None, or text of at most {LONGEST_KEY} characters."
            )
        if _SURROGATE.search(key):
            raise StreamLDPError(
                "A key holds a surrogate, which is no character. "
                "Decode it with the encoding that it was written in."
            )
    return listed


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


def _listed(entries: Any, count: int, name: str) -> list[Any]:
    if isinstance(entries, Iterable) and not isinstance(entries, str):
        listed = list(entries)
        if len(listed) == count:
            return listed
    raise _wrong_length(name)


def _wrong_length(name: str) -> StreamLDPError:
    return StreamLDPError(f"{name} must be a list with one entry per value.")
