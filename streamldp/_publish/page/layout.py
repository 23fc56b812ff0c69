"""Arranges measurements into a page: one file, with nothing to fetch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from streamldp._publish import notes, objectives, totals, wording
from streamldp._publish.page import overview
from streamldp._publish.page.key_charts import key_charts
from streamldp._publish.page.status import MOST_LISTED_KEYS, MOST_VIEWS, Measurement
from streamldp._publish.page.template import filled
from streamldp._publish.page.timeline import time_ranges
from streamldp._publish.page.view import key_view
from streamldp._publish.recent import MOST_COUNTED_KEYS


class Link(NamedTuple):
    """To another page of a collector, or to this one."""

    name: str
    href: str
    is_current: bool


def measurement_page(measurement: Measurement, links: Sequence[Link], running: bool) -> str:
    page = _common([measurement], links, running)
    counts, lead, ranges = measurement.counts, measurement.lead, page["ranges"]
    page.update(
        name=wording.value_text(lead.record) if lead else "values",
        extent=_extent(measurement),
        method=wording.method_text(lead.record) if lead else "",
        table=overview.key_table(measurement, ranges) if measurement.is_keyed else None,
        views=[key_view(status, ranges) for status in measurement.viewed],
        row_counts=list(_row_counts(measurement)),
        has_counts=counts is not None,
        rejections=list(totals.rejections(counts)) if counts else [],
    )
    return filled("measurement.html", page)


def overview_page(measurements: Sequence[Measurement], links: Sequence[Link], running: bool) -> str:
    page = _common(measurements, links, running)
    records = {each.name: each.lead.record for each in measurements if each.lead}
    privacy: dict[str, list[str]] = {}
    for each in measurements:
        if each.listed:
            shown = (window.record for status in each.listed for window in status.windows)
            weakest = max(shown, key=notes.reader_epsilon)
            text = " ".join([wording.printable(weakest["privacy"]), *notes.scope_notes(weakest)])
            privacy.setdefault(text, []).append(each.name)
    page.update(
        name=wording.plural(len(measurements), "measurement"),
        table=overview.measurement_table(measurements, page["ranges"]) if records else None,
        privacy=privacy,
        joint_privacy=notes.joint_privacy_text(list(records.values())),
    )
    return filled("overview.html", page)


def _common(
    measurements: Sequence[Measurement], links: Sequence[Link], running: bool
) -> dict[str, Any]:
    ranges = time_ranges([status.windows for each in measurements for status in each.listed])
    leads = [(each, each.lead.record) for each in measurements if each.lead]
    windows: dict[str, list[str]] = {}
    for each, record in leads:
        if when := wording.window_text(record):
            zone, still_open = wording.printable(record["timezone"]), not record["final"]
            windows.setdefault(f"{when} ({zone}){', still open' * still_open}", []).append(
                each.name
            )
    bands = [objectives.bands(record) for _, record in leads]
    return {
        "running": running,
        "links": links,
        "ranges": ranges,
        "windows": windows,
        "headline": overview.headline(measurements),
        "cautions": [
            (each.name, text)
            for each, _ in leads
            if each.counts and (text := totals.bias_text(each.counts))
        ],
        "limits": list(dict.fromkeys(text for each in measurements for text in _limits(each))),
        "bands": max(bands, key=lambda own: (any(band.rating for band in own), own), default=[]),
        "objective_meaning": any("objectives" in record for _, record in leads)
        and objectives.MEANING,
        "comparisons": list(filter(None, (key_charts(each, ranges) for each in measurements))),
    }


def _extent(measurement: Measurement) -> str:
    """From the first window to the last."""
    timed = [each for status in measurement.listed for each in status.windows if each.is_timed]
    if not timed:
        return ""
    record = max(timed, key=lambda each: each.end).record.copy()
    record["window_start"] = min(timed, key=lambda each: each.start).record["window_start"]
    return f"{wording.window_text(record)} ({wording.printable(record['timezone'])})"


def _row_counts(measurement: Measurement) -> Iterator[tuple[str, str]]:
    if counts := measurement.counts:
        yield "rows used", f"{counts.used:,}"
        yield "rejected", f"{totals.rejected(counts):,}"
        yield "late", f"{counts.late:,}"
        yield from ((why, f"{count:,}") for why, count in totals.left_out(counts).items())
    if ends := {each.end for status in measurement.listed for each in status.windows}:
        yield "window" + "s" * (len(ends) != 1), f"{len(ends):,}"
    if measurement.is_keyed:
        count = measurement.snapshot.key_count
        yield "key" + "s" * (count != 1), f"{count:,}" + "+" * (count >= MOST_COUNTED_KEYS)


def _limits(measurement: Measurement) -> Iterator[str]:
    snapshot = measurement.snapshot
    if snapshot.is_cut:
        yield "This page holds the latest records, and more of them for larger keys."
    if snapshot.key_count > MOST_VIEWS:
        yield f"The {MOST_VIEWS} worst or largest keys have a view, out of {snapshot.key_count:,}."
    if snapshot.key_count > MOST_LISTED_KEYS:
        yield f"{len(measurement.keys):,} are listed."
