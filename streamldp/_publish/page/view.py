"""The part of the page that shows one key."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from streamldp._publish import figures, notes, wording
from streamldp._publish.figures import Figure
from streamldp._publish.kept import KeptRecord
from streamldp._publish.page import curve_charts
from streamldp._publish.page.time_charts import time_charts
from streamldp._publish.page.timeline import Timeline
from streamldp._publish.recent import featured
from streamldp._sums.record import Record

# Two weeks of days, and as many figures as fit beside a chart and across a desktop and a phone.
LISTED_WINDOWS = 14
_MOST_FIGURES = 40
_MOST_COLUMNS = 9
_PHONE_COLUMNS = 3
# One move can raise a few alarms in a row, and the first tells most of it.
_LISTED_DRIFTS = 3


def key_view(every: Sequence[KeptRecord]) -> dict[str, Any]:
    estimated = [each for each in every if not each.is_withheld]
    settings = estimated[-1].settings() if estimated else None
    alike = [each for each in every if each.is_withheld or each.settings() == settings]
    drawn = [each for each in alike if not each.is_withheld]
    shown = featured(alike)
    record = shown.record
    listed = [*_main_figures(record), *figures.step_figures(record)]
    listed += figures.outside_figures(record)
    timeline = Timeline(drawn) if len(drawn) > 1 else None
    charts = list(time_charts(timeline)) if timeline else []
    return {
        "heading": _heading(shown, alike),
        "when": wording.window_text(record),
        "n": shown.n,
        "flags": notes.flags(record),
        "asides": list(_asides(shown, alike, len(every) - len(alike), listed)),
        "density": curve_charts.window_chart(shown, *curve_charts.companion(drawn, shown)),
        "tuning": curve_charts.tuning_chart(shown),
        "figures": listed[:_MOST_FIGURES],
        "cautions": list(_cautions(shown, alike[-LISTED_WINDOWS:])),
        "charts": charts,
        "gutter": max((chart.y.label_length for chart in charts), default=0),
        "time_notes": list(_time_notes(timeline)) if timeline else [],
        "warnings": _warnings(alike),
        "table": figure_table(alike[: -LISTED_WINDOWS - 1 : -1], _MOST_COLUMNS),
        "windows": len(alike),
        "privacy": list(_privacy(shown, alike)),
        "protocol": wording.printable(record["protocol"]),
    }


def figure_table(records: Sequence[KeptRecord], most: int) -> dict[str, Any]:
    """A row for each record, with up to `most` of the figures of the first that has any."""
    every = [_main_figures(each.record) for each in records]
    first = next(filter(None, every), [])
    names = [first[at].name for at in figures.headlines(first, most)]
    rows = []
    for each, own in zip(records, every, strict=True):
        by_name = {figure.name: figure for figure in own}
        rows.append(
            {
                "when": wording.window_text(each.record),
                "n": each.n,
                "figures": [by_name.get(name) for name in names],
                "flags": notes.flags(each.record),
                "borrowed": notes.borrowed_text(each.record),
            }
        )
    on_phone = {first[at].name for at in figures.headlines(first, _PHONE_COLUMNS)}
    columns = [{"name": name, "on_phone": name in on_phone} for name in names]
    return {"columns": columns, "rows": rows, "is_cut": len(first) > len(names)}


def _main_figures(record: Record) -> list[Figure]:
    return [
        *figures.point_figures(record),
        *figures.location_figures(record),
        *figures.share_figures(record),
    ]


def _heading(shown: KeptRecord, windows: Sequence[KeptRecord]) -> str:
    if not shown.is_timed:
        return "All rows"
    if shown.record["cumulative"]:
        return "Running total"
    return "Latest window" if shown is windows[-1] else "Latest well-filled window"


def _asides(
    shown: KeptRecord, windows: Sequence[KeptRecord], unlike: int, listed: Sequence[Figure]
) -> Iterator[str]:
    if shown is not (latest := windows[-1]):
        size = wording.plural(latest.n, "report") + ("" if latest.record["final"] else " so far")
        when = wording.window_text(latest.record)
        yield f"The latest window, {when}, holds too little to lead with ({size})."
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


def _cautions(shown: KeptRecord, listed: Sequence[KeptRecord]) -> Iterator[tuple[str, str]]:
    for record in [each.record for each in listed if "drift" in each.record][-_LISTED_DRIFTS:]:
        when = "" if record is shown.record else f" Flagged in {wording.window_text(record)}."
        yield "Drift", f"{notes.drift_text(record)}.{when}"
    for warning in shown.record["warnings"]:
        name = notes.warning_name(warning["code"]).capitalize()
        yield f"{name}.", notes.message_text(warning["message"])


def _privacy(shown: KeptRecord, windows: Sequence[KeptRecord]) -> Iterator[str]:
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
    if timeline.is_mostly_thin:
        yield "Most windows hold little information, so much of the detail is noise."
    if timeline.is_averaged:
        yield "Windows too close to draw apart are averaged."


def _warnings(windows: Sequence[KeptRecord]) -> list[tuple[str, int, str]]:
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
