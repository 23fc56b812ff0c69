"""Window records made from closed forms, so that no estimator is needed."""

import json
import math
import re
from datetime import datetime, timedelta, timezone
from html import unescape
from statistics import NormalDist

from streamldp._core.counts import Counts
from streamldp._publish.page.live import LivePage
from streamldp._sums.record_lines import Released, record_line

START = datetime(2026, 3, 1, tzinfo=timezone.utc)
DAY = timedelta(days=1)
PRIVACY = "Each event was randomised on its own, at α = 1."
HOSTILE_KEYS = [
    "<script>document.title='run'</script>",
    '"><img src=x onerror="document.title=`run`">',
    "=1+1",
    "../x",
    "{{ 7*7 }}",
    "$\\frac{$",
    "[bold]a[/]",
    "\x1b[2Jb\nc\u202e",
]
LITTLE = {"code": "little_information", "message": "Too few reports. Use longer windows."}
CHANGED = {"p_value": 0.001, "changed": True}
DRIFT = {
    "since": "2026-03-02T00:00:00Z",
    "quantiles": [
        {"q": 0.5, "before": 45.0, "value": -5.0, "lower": -7.0, "upper": -3.0},
        {"q": 0.95, "before": 55.0, "value": 1.0, "lower": -2.0, "upper": 4.0},
    ],
}


def stamp(moment):
    return moment.isoformat().replace("+00:00", "Z")


def interval(value, margin):
    return {"value": value, "lower": value - margin, "upper": value + margin}


def record(index=0, *, centre=40.0, points=33, at=None, length=DAY, step=None, truth=False, **over):
    """The `index`-th window of a normal density on [0, 100], or an untimed one for None."""
    law = NormalDist(centre, 10)
    grid = at or [100 * i / (points - 1) for i in range(points)]
    start = START + (step or length) * (index or 0)
    made = {
        "format": 1,
        "window_start": None if index is None else stamp(start),
        "window_end": None if index is None else stamp(start + length),
        "key": None,
        "final": True,
        "cumulative": False,
        "n": 12_345,
        "alpha": 1.0,
        "protocol": "0123456789abcdef",
        "mechanism": "cells",
        "range": [0.0, 100.0],
        "scale": "linear",
        "value_name": "spend",
        "timezone": "UTC",
        "privacy": PRIVACY,
        "change": None,
        "estimator": "smooth",
        "points": [
            {
                "t": t,
                "density": law.pdf(t),
                "raw": law.pdf(t),
                "lower": max(law.pdf(t) - 0.003, 0.0),
                "upper": law.pdf(t) + 0.003,
                "cdf": law.cdf(t),
                "cdf_lower": law.cdf(t) * 0.9,
                "cdf_upper": min(law.cdf(t) * 1.1, 1.0),
                **({"truth": NormalDist(centre + 1, 10).pdf(t)} if truth else {}),
            }
            for t in grid
        ],
        "warnings": [],
        "quantiles": [
            {
                "q": q,
                **interval(law.inv_cdf(q), 2),
                **({"truth": law.inv_cdf(q) + 1} if truth else {}),
            }
            for q in (0.05, 0.25, 0.5, 0.75, 0.95)
        ],
        "mean": interval(centre, 1.5),
        "below": interval(0.01, 0.01),
        "above": interval(0.02, 0.01),
        "shares": [],
    }
    return {**made, **over}


def laplace_record(index=0, *, at=(40.0,), explain=False, **over):
    made = record(index, at=at, mechanism="laplace", estimator="gl", **over)
    for name in ("quantiles", "mean", "below", "above", "shares"):
        del made[name]
    for point in made["points"]:
        for name in ("cdf", "cdf_lower", "cdf_upper"):
            del point[name]
        point.update(tuning=12.5 if point["density"] > 0.01 else 25.0, sigma2=30.0)
        if explain:
            point["candidates"] = [
                {
                    "tuning": h,
                    "n": 6_000,
                    "sum_z": 23_456.0,
                    "sum_z2": 9.5e6,
                    "A": 0.0,
                    "V": 0.1 / h,
                }
                for h in (0.25, 0.125)
            ]
    return made


def log_record(index=0, **over):
    """A log-normal density with median 100, on [1, 10000]."""
    made = record(index, range=[1.0, 10_000.0], scale="log", **over)
    for entry in made["points"]:
        entry["t"] = 10 ** (entry["t"] / 25)
        density = NormalDist(math.log(100), 1).pdf(math.log(entry["t"])) / entry["t"]
        entry.update(density=density, lower=density * 0.8, upper=density * 1.2)
    for entry in made["quantiles"]:
        value = 100 * math.exp(NormalDist().inv_cdf(entry["q"]))
        entry.update(interval(value, value / 10))
    return made


def rating_record(index=0, shares=(0.03, 0.04, 0.08, 0.23, 0.62), **over):
    steps = [{"t": float(t), **interval(share, 0.02)} for t, share in enumerate(shares, 1)]
    made = record(
        index,
        range=[1.0, float(len(shares))],
        resolution=1.0,
        steps=steps,
        quantiles=[{"q": 0.05, **interval(2.0, 1)}, {"q": 0.5, **interval(5.0, 0)}],
        mean=interval(4.37, 0.04),
    )
    return {**made, "points": [], **over}


def withheld_record(index=0, **over):
    made = record(index, points=0, **{"n": 3, "withheld": True, **over})
    return {
        k: v for k, v in made.items() if k not in ("quantiles", "mean", "below", "above", "shares")
    }


def with_p99(made, mark, value=100.0, lower=60.0, upper=100.0):
    p99 = {"q": 0.99, "value": value, "lower": lower, "upper": upper}
    made["quantiles"].append({**p99, "mark": mark} if mark else p99)
    return made


def judged(index=0, status="met", *, centre=40.0, limits=(60.0, 70.0), windows=1, **over):
    """With thresholds at `limits`, and a verdict on p95 at the first."""
    made, law = record(index, centre=centre, **over), NormalDist(centre, 10)
    since = (
        None if index is None else stamp(START + over.get("length", DAY) * (index - windows + 1))
    )
    verdict = {"objective": f"p95 <= {limits[0]:g}", "status": status, "windows": windows}
    return {
        **made,
        "thresholds": list(limits),
        "shares": [{"from": None, "to": t, **interval(law.cdf(t), 0.01)} for t in limits],
        "objectives": [{**verdict, "since": since, "n": made["n"] * windows}],
    }


def comparison(a, b, **over):
    def less(x, y):
        margin = (x["upper"] - x["lower"] + y["upper"] - y["lower"]) / 2
        mark = {"mark": "vague"} if "mark" in x or "mark" in y else {}
        return {**x, **interval(y["value"] - x["value"], margin), **mark}

    return {
        "format": 1,
        "a": {"label": "north", "record": a},
        "b": {"label": "south", "record": b},
        "quantiles": list(map(less, a["quantiles"], b["quantiles"])),
        "mean": less(a["mean"], b["mean"]),
        "shares": list(map(less, a["shares"], b["shares"])),
        "p_value": 1e-9,
        "different": True,
        **over,
    }


def page_of(records, totals=None):
    page = LivePage()
    page.add(records, totals)
    return page.html(running=False)


def words(html):
    return " ".join(
        unescape(re.sub(r"(?s)<style>.*?</style>|<script>.*?</script>|<[^>]*>", " ", html)).split()
    )


def released(made):
    summary = {"window_end": made["window_end"], "key": made["key"], "sums": [made["n"]]}
    return Released(made, record_line(made), json.dumps(summary))


def counts():
    made = Counts(used=327_346, late=7)
    made.reject("empty value", 9_430, [("flights.csv", 473), ("flights.csv", 479)])
    return made
