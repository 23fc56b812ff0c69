"""Arranges windows into the page: one file, with no script and nothing to fetch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from streamldp._core.counts import Counts
from streamldp._publish import wording
from streamldp._publish.history import Window, by_key, featured, reports
from streamldp._publish.page import curve_charts, drawing
from streamldp._publish.page.time_charts import Timeline

if TYPE_CHECKING:
    from jinja2 import Template

MOST_VIEWS = 30
MOST_LISTED_KEYS = 200

_LISTED_WINDOWS = 14
_MOST_FIGURES = 40
_MOST_COLUMNS = wording.FEW_POINTS
_LONGEST_KEY = 120
_LONGEST_MESSAGE = 1_000


def render(
    windows: Sequence[Window], counts: Counts | None, *, is_cut: bool, running: bool = False
) -> bytes:
    keys = list(by_key(windows).items())
    page: dict[str, Any] = {
        "running": running,
        "counts": counts,
        "rejections": list(wording.rejections(counts)) if counts else [],
        "limits": list(_limits(len(keys), len(windows), is_cut)),
        "views": [_view(*entry) for entry in keys[:MOST_VIEWS]],
        "keys": [],
        "name": "values",
    }
    if windows:
        latest = windows[-1].shared
        statements = dict.fromkeys(window.shared["privacy"] for window in windows)
        page.update(
            name=wording.value_text(latest),
            method=wording.method_text(latest),
            alpha=f"{latest['alpha']:g}",
            protocol=wording.printable(latest["protocol"]),
            privacy=[wording.printable(statement) for statement in statements],
            extent=_extent(windows),
            windows=len({window.end for window in windows if window.is_timed}) or 1,
        )
    if any(key is not None for key, _ in keys):
        page.update(
            keys=[_key_row(*entry) for entry in keys[:MOST_LISTED_KEYS]], key_count=len(keys)
        )
    return _template().render(page).encode()


@cache
def _template() -> Template:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("streamldp._publish.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters["grouped"] = "{:,}".format
    environment.filters["percent"] = "{:.2%}".format
    environment.globals.update(side=drawing.SIDE, ramp=", ".join(drawing.RAMP))
    return environment.get_template("page.html")


def _limits(keys: int, records: int, is_cut: bool) -> Iterator[str]:
    if is_cut:
        yield f"This page holds the latest {records:,} window records, over all keys."
    if keys > MOST_VIEWS:
        yield f"The {MOST_VIEWS} keys with the most reports have a view, out of {keys:,}."
    if keys > MOST_LISTED_KEYS:
        yield f"The {MOST_LISTED_KEYS} largest are listed."


def _extent(windows: Sequence[Window]) -> str:
    timed = [window for window in windows if window.is_timed]
    if not timed:
        return ""
    first, last = min(timed, key=lambda each: each.start), max(timed, key=lambda each: each.end)
    record = {**last.record(), "window_start": first.record()["window_start"]}
    return f"{wording.window_text(record)} ({wording.printable(record['timezone'])})"


def _key_name(key: str | None) -> str:
    return wording.shortened(wording.key_text(key), _LONGEST_KEY)


def _key_row(key: str | None, windows: Sequence[Window]) -> dict[str, Any]:
    shown = featured(windows)
    return {
        "name": _key_name(key),
        "spark": curve_charts.spark_chart(shown),
        "reports": reports(windows),
        "median": next(
            (
                each.value
                for each in wording.location_figures(shown.record())
                if each.name == "median"
            ),
            "",
        ),
        "changes": sum(window.changed for window in windows),
        "is_thin": shown.is_thin,
    }


def _view(key: str | None, every: Sequence[Window]) -> dict[str, Any]:
    windows = [window for window in every if window.is_like(every[-1])]
    shown = featured(windows)
    record = shown.record()
    figures = [
        *wording.point_figures(record),
        *wording.location_figures(record),
        *wording.share_figures(record, outside=True),
    ]
    timeline = Timeline(windows) if len(windows) > 1 else None
    charts = list(timeline.charts()) if timeline else []
    return {
        "key": _key_name(key),
        "heading": _heading(shown, windows),
        "when": wording.window_text(record),
        "n": shown.n,
        "marks": wording.marks(record),
        "asides": list(_asides(shown, windows, len(every) - len(windows), len(figures))),
        "density": curve_charts.density_chart(shown, *curve_charts.companion(windows, shown)),
        "tuning": curve_charts.tuning_chart(shown),
        "figures": figures[:_MOST_FIGURES],
        "charts": charts,
        "gutter": max((chart.y.label_length for chart in charts), default=0),
        "time_notes": list(_time_notes(timeline, windows)) if timeline else [],
        "own_warnings": _warnings([shown]),
        "warnings": _warnings(windows),
        "table": _table(windows) if timeline else None,
        "windows": len(windows),
    }


def _heading(shown: Window, windows: Sequence[Window]) -> str:
    if not shown.is_timed:
        return "All rows"
    if shown.shared["cumulative"]:
        return "Running total"
    return "Latest window" if shown is windows[-1] else "Latest well-filled window"


def _asides(shown: Window, windows: Sequence[Window], unlike: int, figures: int) -> Iterator[str]:
    if shown is not (latest := windows[-1]):
        yield (
            f"The latest window, {wording.window_text(latest.record())}, holds too little to lead "
            f"with ({wording.plural(latest.n, 'report')}{'' if latest.final else ' so far'}). "
            "It is drawn in grey."
        )
    if unlike:
        yield f"Left out: {wording.plural(unlike, 'earlier window')} made with other settings."
    if figures > _MOST_FIGURES:
        yield f"The table has the first {_MOST_FIGURES} of {figures:,} estimates."


def _time_notes(timeline: Timeline, windows: Sequence[Window]) -> Iterator[str]:
    if tested := sum(window.change is not None for window in windows):
        changed = sum(window.changed for window in windows)
        yield (
            f"A change from the window before is flagged in {changed:,} of "
            f"{wording.plural(tested, 'test')}; chance alone flags up to 1 in 20."
        )
    if windows[-1].shared["cumulative"]:
        yield "Each estimate covers everything up to its time."
    elif timeline.overlapping:
        yield "The windows overlap, so each is drawn at its end."
    if timeline.is_mostly_thin:
        yield "Most windows hold little information, so much of the detail is noise."
    if timeline.is_averaged:
        yield "Windows too close to draw apart are averaged."


def _warnings(windows: Sequence[Window]) -> list[tuple[str, int, str]]:
    """Each kind of warning, with the number of windows that have it and its latest message."""
    messages = dict(warning for window in windows for warning in window.warnings)
    counts = Counter(code for window in windows for code in dict(window.warnings))
    return [
        (
            wording.warning_name(code),
            count,
            wording.shortened(wording.printable(messages[code]), _LONGEST_MESSAGE),
        )
        for code, count in counts.most_common()
    ]


def _table(windows: Sequence[Window]) -> dict[str, Any]:
    rows: list[dict[str, Any]] = []
    for window in reversed(windows[-_LISTED_WINDOWS:]):
        record = window.record()
        figures = list(wording.location_figures(record)) or list(wording.point_figures(record))
        rows.append(
            {
                "when": wording.window_text(record),
                "n": window.n,
                "figures": figures[:_MOST_COLUMNS],
                "marks": wording.marks(record),
            }
        )
    names = [figure.name.removesuffix(" quantile") for figure in rows[0]["figures"]]
    # A phone has room for one of the columns.
    middle = names.index("median") if "median" in names else (len(names) - 1) // 2
    return {"names": names, "rows": rows, "middle": middle, "is_cut": len(figures) > len(names)}
