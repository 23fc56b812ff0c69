"""Arranges records into the page: one file, with nothing to fetch."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from streamldp._core.counts import Counts
from streamldp._publish import totals, wording
from streamldp._publish.kept import KeptRecord
from streamldp._publish.page.curve_charts import spark_chart
from streamldp._publish.page.template import filled
from streamldp._publish.page.view import LISTED_WINDOWS, figure_table, key_view
from streamldp._publish.recent import MOST_COUNTED_KEYS, KeyRecords, Snapshot, featured
from streamldp._sums.record_lines import SeriesKey, series_key

# These keep the page to a few megabytes.
MOST_VIEWS = 30
MOST_LISTED_KEYS = 200

_KEY_COLUMNS = 4
_LONGEST_KEY = 120


class Link(NamedTuple):
    """To the page of another measurement, or to this one."""

    name: str
    href: str
    is_current: bool = False


def render(
    snapshot: Snapshot, counts: Counts | None, links: Sequence[Link] = (), *, running: bool = False
) -> str:
    keys = snapshot.keys
    page: dict[str, Any] = {
        "running": running,
        "links": [link._replace(name=wording.printable(link.name)) for link in links],
        "tiles": list(_tiles(snapshot, counts)),
        "has_counts": counts is not None,
        "caution": totals.bias_text(counts) if counts else "",
        "rejections": list(totals.rejections(counts)) if counts else [],
        "limits": list(_limits(snapshot)),
        "views": [
            {**_named(key), **key_view(windows)} for key, windows in list(keys.items())[:MOST_VIEWS]
        ],
        "keys": _key_table(keys) if any(key is not None for key in keys) else None,
        "name": "values",
    }
    if keys:
        latest = _latest(keys).record
        page.update(
            name=wording.value_text(latest),
            method=wording.method_text(latest),
            extent=_extent(keys),
        )
    return filled("page.html", page)


def _latest(keys: KeyRecords) -> KeptRecord:
    return max((windows[-1] for windows in keys.values()), key=lambda each: each.end)


def _tiles(snapshot: Snapshot, counts: Counts | None) -> Iterator[tuple[str, str]]:
    if counts:
        yield "rows used", f"{counts.used:,}"
        yield "rejected", f"{totals.rejected(counts):,}"
        yield "late", f"{counts.late:,}"
        yield from ((why, f"{count:,}") for why, count in totals.left_out(counts).items())
    if keys := snapshot.keys:
        ends = {each.record["window_end"] for windows in keys.values() for each in windows}
        yield "window" + "s" * (len(ends) != 1), f"{len(ends):,}"
        if list(keys) != [None]:
            count = snapshot.key_count
            yield "key" + "s" * (count != 1), f"{count:,}" + "+" * (count >= MOST_COUNTED_KEYS)
        yield "privacy per event", f"α = {_latest(keys).record['alpha']:g}"


def _limits(snapshot: Snapshot) -> Iterator[str]:
    if snapshot.is_cut:
        yield "This page holds the latest records, and more of them for larger keys."
    if snapshot.key_count > MOST_VIEWS:
        yield f"The {MOST_VIEWS} largest keys have a view, out of {snapshot.key_count:,}."
    if snapshot.key_count > MOST_LISTED_KEYS:
        yield f"The {MOST_LISTED_KEYS} largest are listed."


def _extent(keys: KeyRecords) -> str:
    timed = [each for windows in keys.values() for each in windows if each.is_timed]
    if not timed:
        return ""
    record = _latest(keys).record.copy()
    record["window_start"] = min(timed, key=lambda each: each.start).record["window_start"]
    return f"{wording.window_text(record)} ({wording.printable(record['timezone'])})"


def _named(key: SeriesKey) -> dict[str, str]:
    """A key's anchor does not depend on its rank, so that a reloaded page stays on it."""
    digest = hashlib.blake2b(ascii(key).encode(), digest_size=8).hexdigest()
    return {
        "key": wording.shortened(wording.key_text(key), _LONGEST_KEY),
        "anchor": f"key-{digest}",
    }


def _key_table(keys: KeyRecords) -> dict[str, Any]:
    listed = [featured(windows) for windows in list(keys.values())[:MOST_LISTED_KEYS]]
    table = figure_table(listed, _KEY_COLUMNS)
    usual_end = listed[0].end
    for row, each in zip(table["rows"], listed, strict=True):
        row.update(_named(series_key(each.record)), spark=spark_chart(each))
        recent = keys[series_key(each.record)][-LISTED_WINDOWS:]
        if "drift" not in row["flags"] and any("drift" in other.record for other in recent):
            row["flags"].append("recent drift")
        row["when"] = "" if each.end == usual_end else row["when"]
    return {**table, "when": wording.window_text(listed[0].record)}
