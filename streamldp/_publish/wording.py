"""Numbers, times and users' text as people read them, on the page and in the terminal."""

from __future__ import annotations

import math
import re
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from streamldp._sums.record import Record
from streamldp._sums.record_lines import SeriesKey, Total, moment_of

# A name fits one line of a terminal, and a unit fits beside it.
_LONGEST_NAME, _LONGEST_UNIT = 80, 20
_NO_KEY, _ALL_KEYS = "(no key)", "(all keys)"
# Control characters, line separators, direction overrides and lone surrogates.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """`text` on one line, with control, direction and other invisible characters spelt out."""
    if (plain := str(text)).isprintable():
        return plain
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in plain
    )


def spelt_controls(text: str) -> str:
    """As `printable`, for files and labels. The spaces and joiners that scripts need are kept."""
    return _CONTROLS.sub(lambda found: printable(found[0]), text)


def shortened(text: str, length: int) -> str:
    """Cut in the middle, since long names often differ at their ends."""
    half = (length - 3) // 2
    return text if len(text) <= length else f"{text[:half]}...{text[-half:]}"


def key_text(key: SeriesKey) -> str:
    """In quotes if it is blank, or could pass for the null key or the total."""
    if key is None or isinstance(key, Total):
        return _NO_KEY if key is None else _ALL_KEYS
    return f'"{printable(key)}"' if key.strip() in ("", _NO_KEY, _ALL_KEYS) else printable(key)


def value_text(record: Record) -> str:
    """What was measured, with its unit."""
    name = name_text(record["value_name"] or "value")
    return f"{name} ({unit_text(record)})" if record.get("unit") else name


def name_text(name: str) -> str:
    return shortened(printable(name), _LONGEST_NAME)


def unit_text(record: Record) -> str:
    return shortened(printable(record.get("unit", "")), _LONGEST_UNIT)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def exact(value: float) -> str:
    """A number that the user chose."""
    return f"{value + 0.0:,.12g}"


def significant(value: float) -> str:
    """Three significant digits."""
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value + 0.0:.3g}"


def stepped(value: float, step: float) -> str:
    """With just the digits that tell multiples of `step` apart."""
    decimals = -math.floor(math.log10(step) + 1e-9)
    if decimals <= 6 and abs(value) < 1e12:
        return f"{round(value, max(decimals, 0)) + 0.0:,.{max(decimals, 0)}f}"
    return f"{round(value, decimals) + 0.0:.12g}"


def period_text(per: str) -> str:
    return {"1h": "hour", "1d": "day", "1w": "week"}.get(per) or printable(per)


def privacy_summary(record: Record) -> str:
    sampling = record.get("sampling")
    scope = f"person per {period_text(sampling['per'])}" if sampling else "event"
    return f"α = {record['alpha']:g} per {scope}"


def method_text(record: Record) -> str:
    low, high = map(exact, record["range"])
    scale = " on a log scale" if record["scale"] == "log" else ""
    method = printable(f"{record['mechanism']} + {record['estimator']}")
    return f"from {low} to {high}{scale}, {privacy_summary(record)}, {method}"


def local_ends(record: Record) -> tuple[datetime, datetime] | None:
    """A window's start and end on the clocks of its time zone."""
    start, end = record["window_start"], record["window_end"]
    if start is None or end is None:
        return None
    return local_time(start, record), local_time(end, record)


def local_time(text: str, record: Record) -> datetime:
    return moment_of(text).astimezone(ZoneInfo(record["timezone"]))


def time_text(moment: datetime, *alike: datetime) -> str:
    """As short as shows `moment` and the times `alike` exactly."""
    times = [each.time() for each in (moment, *alike)]
    if all(each == time() for each in times):
        return moment.date().isoformat()
    precision = "minutes"
    if any(each.microsecond for each in times):
        precision = "microseconds" if any(t.microsecond % 1000 for t in times) else "milliseconds"
    elif any(each.second for each in times):
        precision = "seconds"
    text = moment.replace(tzinfo=None).isoformat(" ", precision)
    repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return f"{text} {moment.tzname()}" if repeated else text


def since_text(text: str, record: Record) -> str:
    """An earlier time, as precisely as the record's window is given."""
    return time_text(local_time(text, record), *local_ends(record) or ())


def window_text(record: Record) -> str:
    """A window's extent, if it has one. Whole days are named by the first and the last."""
    if (ends := local_ends(record)) is None:
        return ""
    start, end = ends
    if start.time() == end.time() == time():
        last = end.date() - timedelta(days=1)
        return f"{start.date()}" if last == start.date() else f"{start.date()} to {last}"
    ending = time_text(end, start)
    return f"{time_text(start, end)} to {ending.removeprefix(f'{start.date()} ')}"
