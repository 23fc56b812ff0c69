"""Numbers, times and users' text as people read them, on the page and in the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamldp._collect.record import Record
from streamldp._collect.record_lines import moment_of
from streamldp._core.counts import Counts
from streamldp._device.domain import Domain

# Up to this many points are listed as numbers.
FEW_POINTS = 12

# A value is shown to about this fraction of the range.
_PRECISION = 1 / 500
_LONGEST_NAME = 80


class Figure(NamedTuple):
    """One estimate in words."""

    name: str
    value: str
    interval: str
    truth: str = ""
    tuning: str = ""


def printable(text: object) -> str:
    """`text` on one line, with control, direction and other invisible characters spelt out."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in str(text)
    )


def shortened(text: str, length: int) -> str:
    """Cut in the middle, since long names often differ at their ends."""
    half = (length - 3) // 2
    return text if len(text) <= length else f"{text[:half]}...{text[-half:]}"


def key_text(key: str | None) -> str:
    return "(no key)" if key is None else printable(key) if key.strip() else f'"{printable(key)}"'


def value_text(record: Record) -> str:
    return shortened(printable(record["value_name"] or "value"), _LONGEST_NAME)


def warning_name(code: str) -> str:
    return printable(code).replace("_", " ")


def marks(record: Record) -> dict[str, str]:
    """The short marks of a window, each with its meaning."""
    meanings = {}
    if record["change"] and record["change"]["changed"]:
        meanings["changed"] = "the distribution differs from the window before, at the 5% level."
    if not record["final"]:
        meanings["provisional"] = "the window was still open, so more rows may belong to it."
    for warning in record["warnings"]:
        meanings[warning_name(warning["code"])] = printable(warning["message"])
    return meanings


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


def shown_step(value: float, domain: Domain) -> float:
    """How finely an estimate near `value` is shown."""
    if domain.scale == "linear":
        return (domain.high - domain.low) * _PRECISION
    # Three significant digits, and more on a narrow range.
    return max(value, domain.low) * min(math.log(domain.high / domain.low), 1) / 100


def percent(share: float) -> str:
    return f"{share + 0.0:.1%}"


def quantile_name(q: float) -> str:
    return "median" if q == 0.5 else f"{q * 100:.10g}%"


def record_domain(record: Record) -> Domain:
    low, high = record["range"]
    return Domain(low, high, record["scale"])


def method_text(record: Record) -> str:
    low, high = map(exact, record["range"])
    scale = " on a log scale" if record["scale"] == "log" else ""
    method = printable(f"{record['mechanism']} + {record['estimator']}")
    return f"from {low} to {high}{scale}, α = {record['alpha']:g}, {method}"


def rejections(counts: Counts) -> Iterator[tuple[str, str, str]]:
    """Each reason with its count and first places, the commonest first."""
    for reason, count in sorted(counts.reasons.items(), key=lambda item: (-item[1], item[0])):
        places = counts.places.get(reason, [])
        lines: dict[str, list[str]] = {}
        for source, line in places:
            lines.setdefault(printable(source), []).append(str(line))
        where = "; ".join(
            f"{source} line{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}"
            for source, numbers in lines.items()
        )
        more = ", ..." if places and count > len(places) else ""
        yield printable(reason), f"{count:,}", where + more


def local_ends(record: Record) -> tuple[datetime, datetime] | None:
    """A window's start and end on the clocks of its time zone."""
    if record["window_end"] is None:
        return None
    zone = ZoneInfo(record["timezone"])
    start, end = (moment_of(record[name]) for name in ("window_start", "window_end"))
    return start.astimezone(zone), end.astimezone(zone)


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


def point_figures(record: Record) -> Iterator[Figure]:
    for point in record["points"]:
        yield Figure(
            f"density at {exact(point['t'])}",
            significant(point["density"]),
            f"{significant(point['lower'])} to {significant(point['upper'])}",
            significant(point["truth"]) if "truth" in point else "",
            significant(point["tuning"]) if "tuning" in point else "",
        )


def location_figures(record: Record) -> Iterator[Figure]:
    """The quantiles and the mean."""
    domain = record_domain(record)
    named = [
        ("median" if entry["q"] == 0.5 else f"{quantile_name(entry['q'])} quantile", entry)
        for entry in record.get("quantiles", ())
    ]
    for name, entry in named + ([("mean", record["mean"])] if "mean" in record else []):
        step = shown_step(entry["value"], domain)
        lower_step = shown_step(entry["lower"], domain) if entry["lower"] < step * 10 else step
        yield Figure(
            name,
            stepped(entry["value"], step),
            f"{stepped(entry['lower'], lower_step)} to {stepped(entry['upper'], step)}",
            stepped(entry["truth"], step) if "truth" in entry else "",
        )


def share_figures(record: Record, *, outside: bool) -> Iterator[Figure]:
    """The shares that were asked for and, with `outside`, those beyond the range."""
    named = [
        (f"share from {exact(entry['from'])} to {exact(entry['to'])}", entry)
        for entry in record.get("shares", ())
    ]
    for side, end in zip(("below", "above"), record["range"], strict=True):
        if outside and side in record:
            named.append((f"share {side} {exact(end)}", record[side]))
    for name, entry in named:
        interval = f"{percent(entry['lower'])} to {percent(entry['upper'])}"
        yield Figure(name, percent(entry["value"]), interval)
