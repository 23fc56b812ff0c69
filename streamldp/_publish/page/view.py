"""The part of the page that shows one key."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from streamldp._publish import figures, notes, objectives, wording
from streamldp._publish.compact import CompactRecord
from streamldp._publish.figures import Figure
from streamldp._publish.page import curve_charts
from streamldp._publish.page.status import LISTED_WINDOWS, KeyStatus
from streamldp._publish.page.time_charts import time_charts
from streamldp._publish.page.timeline import Timeline, TimeRange
from streamldp._sums.record import Record

# As many figures as fit beside a chart and across a desktop and a phone.
_MOST_FIGURES = 40
_MOST_COLUMNS = 9
_PHONE_COLUMNS = 3
# One move can raise a few alarms in a row, and the first tells most of it.
_LISTED_DRIFTS = 3


def key_view(status: KeyStatus, ranges: Sequence[TimeRange]) -> dict[str, Any]:
    every, shown, record = status.windows, status.shown, status.shown.record
    settings = next((each.settings() for each in [shown, *every[::-1]] if not each.is_withheld), 0)
    alike = [each for each in every if each.is_withheld or each.settings() == settings]
    drawn = [each for each in alike if not each.is_withheld]
    listed = [*figures.main_figures(record), *figures.step_figures(record)]
    listed += figures.outside_figures(record)
    return {
        "key": status.name,
        "anchor": status.anchor,
        "heading": _heading(status),
        "when": wording.window_text(record),
        "reports": wording.plural(shown.n, "sampled report" if "sampling" in record else "report"),
        "flags": notes.flags(record) + ["partly filled"] * bool(status.fill(shown)),
        "outcomes": objectives.outcomes(record),
        "bands": objectives.bands(record),
        "remarks": list(_remarks(status, len(every) - len(alike), listed)),
        "density": curve_charts.window_chart(shown, *curve_charts.reference_window(drawn, shown)),
        "tuning": curve_charts.tuning_chart(shown),
        "figures": listed[:_MOST_FIGURES],
        "cautions": list(_cautions(record)),
        "histories": [_history(drawn, span) for span in ranges] if len(drawn) > 1 else [],
        "earlier": list(_earlier_drifts(shown, alike)),
        "warnings": _warnings(alike),
        "table": _window_table(alike[: -LISTED_WINDOWS - 1 : -1]),
        "windows": len(alike),
        "privacy": list(_privacy(shown, alike)),
        "protocol": wording.printable(record["protocol"]),
    }


def _history(windows: Sequence[CompactRecord], span: TimeRange) -> dict[str, Any]:
    if not (chosen := span.select(windows)):
        return {"charts": [], "gutter": 0, "notes": ["This key has no window in this range."]}
    timeline = Timeline(chosen, span)
    charts = list(time_charts(timeline))
    gutter = max(chart.y.label_length for chart in charts)
    return {"charts": charts, "gutter": gutter, "notes": list(_time_notes(timeline))}


def _window_table(records: Sequence[CompactRecord]) -> dict[str, Any]:
    """A row for each record, with the main figures of the first that has any."""
    every = [figures.main_figures(each.record) for each in records]
    first = next(filter(None, every), [])
    judged = objectives.figure_names(records[0].record)
    names = [first[at].name for at in figures.headlines(first, _MOST_COLUMNS, judged)]
    rows = []
    for each, own in zip(records, every, strict=True):
        by_name = {figure.name: figure for figure in own}
        rows.append(
            {
                "when": wording.window_text(each.record),
                "n": each.n,
                "figures": [by_name.get(name) for name in names],
                "verdict": objectives.worst_status(each.record),
                "flags": notes.flags(each.record),
                "borrowed": notes.borrowed_text(each.record),
            }
        )
    on_phone = {first[at].name for at in figures.headlines(first, _PHONE_COLUMNS, judged)}
    columns = [{"name": name, "on_phone": name in on_phone} for name in names]
    return {"columns": columns, "rows": rows, "is_cut": len(first) > len(names)}


def _heading(status: KeyStatus) -> str:
    if not status.shown.is_timed:
        return "All rows"
    if status.shown.record["cumulative"]:
        return "Running total"
    if status.is_silent:
        return "Last window with reports"
    return "Latest window" if status.shown is status.windows[-1] else "Latest well-filled window"


def _remarks(status: KeyStatus, unlike: int, listed: Sequence[Figure]) -> Iterator[str]:
    shown = status.shown
    if shown is not (latest := status.windows[-1]):
        size = wording.plural(latest.n, "report") + ("" if latest.record["final"] else " so far")
        when = wording.window_text(latest.record)
        yield f"The latest window, {when}, holds too little to lead with ({size})."
    if not shown.record["final"]:
        yield "This window is still open, so it is only partly filled."
    elif fill := status.fill(shown):
        yield f"This window holds {fill:.0%} of the usual reports, so it may be only partly filled."
    if shown.is_withheld:
        yield f"Withheld: {notes.FLAG_MEANINGS['withheld']}"
    for name, meaning in notes.mark_notes(listed).items():
        yield f"{name.capitalize()}: {meaning}"
    if borrowed := notes.borrowed_text(shown.record):
        yield f"{borrowed}: {notes.BORROWED_MEANING}"
    yield from notes.scope_notes(shown.record)
    if unlike:
        yield f"Left out: {wording.plural(unlike, 'earlier window')} made with other settings."
    if len(listed) > _MOST_FIGURES:
        yield f"The table has the first {_MOST_FIGURES} of {len(listed):,} estimates."


def _earlier_drifts(
    shown: CompactRecord, windows: Sequence[CompactRecord]
) -> Iterator[tuple[str, str]]:
    others = [each.record for each in windows if each is not shown and "drift" in each.record]
    for record in others[: -_LISTED_DRIFTS - 1 : -1]:
        name = f"{notes.drift_name(record).capitalize()} flagged in {wording.window_text(record)},"
        yield name, f"{notes.drift_text(record)}."


def _cautions(record: Record) -> Iterator[tuple[str, str]]:
    if "drift" in record:
        yield notes.drift_name(record).capitalize(), f"{notes.drift_text(record)}."
    for warning in record["warnings"]:
        name = notes.warning_name(warning["code"]).capitalize()
        yield f"{name}.", notes.message_text(warning["message"])


def _privacy(shown: CompactRecord, windows: Sequence[CompactRecord]) -> Iterator[str]:
    least_private = max((each.record for each in reversed(windows)), key=notes.reader_epsilon)
    yield wording.printable(least_private["privacy"])
    if "reader_privacy" in least_private:
        scope = "This is the weakest bound of the windows above." if len(windows) > 1 else ""
        yield f"{notes.reader_privacy_text(least_private)} {scope}"
    elif "reader_privacy" in shown.record:
        when = wording.window_text(shown.record)
        yield f"For {when}, but not every window: {notes.reader_privacy_text(shown.record)}"


def _time_notes(timeline: Timeline) -> Iterator[str]:
    windows = timeline.windows
    if tested := sum(each.record["change"] is not None for each in windows):
        yield (
            f"A change from the window before is flagged in "
            f"{sum(each.changed for each in windows):,} of {wording.plural(tested, 'test')}; "
            "chance alone flags up to 1 in 20."
        )
    if windows[-1].record["cumulative"]:
        yield "Each estimate covers everything up to its time."
    elif timeline.overlapping:
        yield "The windows overlap, so each is drawn at its end."
    if timeline.is_mostly_noisy:
        yield "Most windows hold little information, so much of the detail is noise."
    if timeline.is_averaged:
        yield "Windows too close to draw apart are averaged."


def _warnings(windows: Sequence[CompactRecord]) -> list[tuple[str, int, str]]:
    """Each kind of warning, with the number of windows that have it and its latest message."""
    every = [
        {warning["code"]: warning["message"] for warning in each.record["warnings"]}
        for each in windows
    ]
    messages = {code: message for own in every for code, message in own.items()}
    return [
        (notes.warning_name(code), count, notes.message_text(messages[code]))
        for code, count in Counter(code for own in every for code in own).most_common()
    ]
