"""Checks a stored record, which anyone may have edited, before it is shown."""

from __future__ import annotations

import math
from typing import Any, cast, get_args
from zoneinfo import ZoneInfo

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import from_micros, parse_time
from streamldp._device.domain import Domain
from streamldp._sums.record import Mark, Record

_OPTIONAL_TEXT = (str, type(None))
_TYPES: dict[str, tuple[type, ...]] = {
    "window_start": _OPTIONAL_TEXT,
    "window_end": _OPTIONAL_TEXT,
    "key": _OPTIONAL_TEXT,
    "final": (bool,),
    "cumulative": (bool,),
    "protocol": (str,),
    "mechanism": (str,),
    "estimator": (str,),
    "scale": (str,),
    "value_name": _OPTIONAL_TEXT,
    "timezone": (str,),
    "privacy": (str,),
    "change": (dict, type(None)),
    "points": (list,),
    "warnings": (list,),
}
_OPTIONAL_TYPES = {"unit": str, "withheld": bool, "drift": dict}
_INTERVAL = ("value", "lower", "upper")


def checked_record(record: dict[str, Any]) -> Record:
    for name, types in _TYPES.items():
        if not isinstance(record.get(name, ...), types):
            raise _damaged(name)
    for name, kind in _OPTIONAL_TYPES.items():
        if name in record and not isinstance(record[name], kind):
            raise _damaged(name)
    fields.integer(record.get("n"), "A record's n", 0, 2**63 - 1)
    fields.number(record.get("alpha"), "A record's alpha")
    low, high = fields.sequence(record.get("range"), "A record's range", 2, 2)
    Domain(low, high, record["scale"], record.get("resolution"))
    _check_times(record)
    _check_estimates(record)
    _check_notes(record)
    return cast(Record, record)


def _damaged(name: str) -> StreamLDPError:
    return StreamLDPError(
        f'The field "{name}" is missing or damaged. Pass estimates as streamldp wrote them.'
    )


def _check_times(record: dict[str, Any]) -> None:
    try:
        zone = ZoneInfo(record["timezone"])
    except (KeyError, ValueError, OSError):
        raise _damaged("timezone") from None
    ends = record["window_start"], record["window_end"]
    try:
        if ends == (None, None):
            return
        start, end = (from_micros(parse_time(text or "")) for text in ends)
        if start < end and start.astimezone(zone) and end.astimezone(zone):
            return
    except (ValueError, TypeError, OverflowError):
        pass
    raise _damaged("window_end")


def _check_estimates(record: dict[str, Any]) -> None:
    points, steps = record["points"], record.get("steps", [])
    _check_numbers("points", points, ("t", "density", "lower", "upper"), ("truth", "tuning"))
    _check_measures("steps", steps, ("t",))
    low, high = record["range"]
    slack = (high - low) * 1e-6
    floor = max(low - slack, low / 2) if record["scale"] == "log" else low - slack
    for name, entries in (("points", points), ("steps", steps)):
        if not all(floor <= entry["t"] <= high + slack for entry in entries):
            raise _damaged(name)
    _check_measures("quantiles", record.get("quantiles", []), ("q",))
    _check_measures("shares", record.get("shares", []), ("from", "to"))
    for name in ("mean", "below", "above"):
        if name in record:
            _check_measures(name, [record[name]], ())


def _check_notes(record: dict[str, Any]) -> None:
    if record["change"] is not None:
        _check_numbers("change", [record["change"]], ("p_value", "changed"))
    for warning in record["warnings"]:
        if not isinstance(warning, dict) or not all(
            isinstance(warning.get(name), str) for name in ("code", "message")
        ):
            raise _damaged("warnings")
    if record.get("rows", "first") not in ("first", "random"):
        raise _damaged("rows")
    _check_numbers("borrowed", [record], (), ("borrowed",))
    if "reader_privacy" in record:
        _check_numbers("reader_privacy", [record["reader_privacy"]], ("epsilon", "delta", "n"))
        if record["reader_privacy"]["epsilon"] < 0:
            raise _damaged("reader_privacy")
    if "drift" in record:
        _check_measures("drift", record["drift"].get("quantiles"), ("q", "before"))
        try:
            since = from_micros(parse_time(record["drift"]["since"]))
            since.astimezone(ZoneInfo(record["timezone"]))
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError):
            raise _damaged("drift") from None


def _check_measures(name: str, entries: Any, places: tuple[str, ...]) -> None:
    _check_numbers(name, entries, (*places, *_INTERVAL), ("truth",))
    if not all(entry["mark"] in get_args(Mark) for entry in entries if "mark" in entry):
        raise _damaged(name)


def _check_numbers(
    name: str, entries: Any, required: tuple[str, ...], optional: tuple[str, ...] = ()
) -> None:
    try:
        numbers = [entry[field] for entry in entries for field in required]
        numbers += [entry[field] for entry in entries for field in optional if field in entry]
        if isinstance(entries, list) and all(map(math.isfinite, numbers)):
            return
    except (KeyError, TypeError, OverflowError):
        pass
    raise _damaged(name)
