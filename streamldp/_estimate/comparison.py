"""Two keys or periods side by side. Neither borrows, so that no difference is smoothed away."""

from dataclasses import replace
from typing import Any, NamedTuple

from streamldp._core.errors import StreamLDPError
from streamldp._estimate import estimate
from streamldp._estimate.differences import difference
from streamldp._estimate.series import Series
from streamldp._sums.record import FORMAT, Comparison, Side
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Group


class LabelledSums(NamedTuple):
    label: str
    group: Group
    summary: Summary


def compared(series: Series, first: LabelledSums, second: LabelledSums) -> Comparison:
    """The two must share no report."""
    if first.summary.protocol != second.summary.protocol:
        raise StreamLDPError("The two are of different protocols. Compare sums of the same one.")
    if series.protocol.mechanism != "cells":
        raise StreamLDPError(
            "A comparison needs whole curves, which laplace reports lack. Use --mechanism cells."
        )
    if not (first.summary.n and second.summary.n):
        raise StreamLDPError("One of the two has no reports. Compare two that have some.")
    alone = replace(series, query=replace(series.query, borrow=False))
    a, b = (_side(alone, sums) for sums in (first, second))
    old, new = a["record"], b["record"]
    (change,) = estimate.changes([first.summary], [second.summary])
    assert change is not None
    return {
        "format": FORMAT,
        "a": a,
        "b": b,
        "quantiles": _differences(old["quantiles"], new["quantiles"], "q"),
        "mean": difference(old["mean"], new["mean"]),
        "shares": _differences(old["shares"], new["shares"], "from", "to"),
        "p_value": change["p_value"],
        "different": change["changed"],
    }


def _side(series: Series, sums: LabelledSums) -> Side:
    ((_, record),) = series.run({sums.group: sums.summary})
    return {"label": sums.label, "record": record}


def _differences(first: list[Any], second: list[Any], *labels: str) -> list[Any]:
    return [
        {**{name: old[name] for name in labels}, **difference(old, new)}
        for old, new in zip(first, second, strict=True)
    ]
