"""A comparison of two keys or periods in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from streamldp._publish import figures, notes, wording
from streamldp._publish.figures import Figure
from streamldp._sums.record import Comparison, Measure, Record

_LONGEST_LABEL = 60
# Smaller p-values rest on the tail of an approximation, so their digits mean nothing.
_SMALLEST_P = 0.001


class Difference(NamedTuple):
    """One figure on each side, and b − a."""

    a: Figure
    b: Figure
    change: Figure
    is_clear: bool
    """Its interval leaves out zero."""


def labels(comparison: Comparison) -> list[str]:
    a, b = records(comparison)
    if a["key"] == b["key"] and a["window_end"] != b["window_end"]:
        # A period's label names the time after its end, which reads as a day too many.
        return [wording.window_text(a), wording.window_text(b)]
    sides = comparison["a"], comparison["b"]
    return [wording.shortened(wording.key_text(side["label"]), _LONGEST_LABEL) for side in sides]


def records(comparison: Comparison) -> list[Record]:
    return [comparison["a"]["record"], comparison["b"]["record"]]


def verdict(comparison: Comparison) -> str:
    p = comparison["p_value"]
    evidence = f"p < {_SMALLEST_P}" if p < _SMALLEST_P else f"p = {p:.3f}"
    if comparison["different"]:
        return f"The distributions differ ({evidence})."
    return (
        f"The test finds no difference between the distributions ({evidence}). "
        "The intervals say how large one could still be."
    )


def rows(comparison: Comparison) -> list[Difference]:
    a, b = (
        {each.name: each for each in (*figures.location_figures(r), *figures.share_figures(r))}
        for r in records(comparison)
    )
    found = []
    for name, entry, text in _changes(comparison):
        if name in a and name in b:
            mark = entry.get("mark", "")
            value, lower, upper = map(text, (entry["value"], entry["lower"], entry["upper"]))
            is_clear = not (mark or entry["lower"] <= 0 <= entry["upper"])
            change = Figure(name, value, lower, upper, mark)
            found.append(Difference(a[name], b[name], change, is_clear))
    return found


def comparison_notes(comparison: Comparison) -> Iterator[str]:
    shown = (figure for row in rows(comparison) for figure in (row.a, row.b, row.change))
    yield from (f"{name}: {meaning}" for name, meaning in notes.mark_notes(shown).items())
    if comparison["shares"]:
        yield "Differences between shares are in percentage points."
    yield "Each side is estimated from its own reports alone."
    yield from notes.scope_notes(comparison["a"]["record"])


def side_warnings(comparison: Comparison) -> Iterator[tuple[str, str]]:
    for label, record in zip(labels(comparison), records(comparison), strict=True):
        if record.get("withheld"):
            yield f"withheld ({label})", notes.FLAG_MEANINGS["withheld"]
        for warning in record["warnings"]:
            name = notes.warning_name(warning["code"])
            yield f"{name} ({label})", notes.message_text(warning["message"])


def privacy_text(comparison: Comparison) -> str:
    return wording.printable(max(records(comparison), key=notes.reader_epsilon)["privacy"])


def _changes(comparison: Comparison) -> Iterator[tuple[str, Measure, Callable[[float], str]]]:
    """Each difference's name, its numbers, and how to spell them."""
    record = comparison["a"]["record"]
    places = {entry["q"]: entry["value"] for entry in record.get("quantiles", ())}
    for entry in comparison["quantiles"]:
        step = figures.shown_step(places.get(entry["q"], 0), entry, record)
        step = figures.quantile_step(step, record, entry["value"])
        yield figures.quantile_name(entry["q"]), entry, _signed(step)
    if "mean" in record:
        step = figures.shown_step(record["mean"]["value"], comparison["mean"], record)
        yield "mean", comparison["mean"], _signed(step)
    for share in comparison["shares"]:
        step = 10.0 ** -figures.percent_decimals(share)
        yield figures.share_name(share["from"], share["to"]), share, _signed(step, 100)


def _signed(step: float, factor: float = 1) -> Callable[[float], str]:
    def text(value: float) -> str:
        digits = wording.stepped(value * factor, step)
        return f"+{digits}" if value > 0 and digits.strip("0.") else digits

    return text
