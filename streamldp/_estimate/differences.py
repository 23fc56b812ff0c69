"""The difference between two estimates that share no report."""

import math
from typing import Any

from streamldp._sums.record import Measure


def difference(first: Any, second: Any) -> Measure:
    """second − first. Each bound joins the two margins that point its way.

    That is Zou and Donner's (2008) rule. It keeps the lopsidedness of a tail quantile's interval.
    """
    value = second["value"] - first["value"]
    down = math.hypot(second["value"] - second["lower"], first["upper"] - first["value"])
    up = math.hypot(second["upper"] - second["value"], first["value"] - first["lower"])
    found: Measure = {
        "value": _rounded(value),
        "lower": _rounded(value - down),
        "upper": _rounded(value + up),
    }
    if "mark" in first or "mark" in second:
        found["mark"] = "vague"
    return found


def _rounded(number: float) -> float:
    return float(f"{number:.6g}")
