"""`compare`: two keys or two periods of saved summaries."""

import json
import sys
from datetime import datetime
from types import SimpleNamespace
from typing import Any
from zoneinfo import ZoneInfo

from streamldp._cli.merge import saved_name, saved_sums
from streamldp._cli.notice import notice
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import format_time, to_micros
from streamldp._estimate.comparison import Sample, compared
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.series import Series
from streamldp._ingest.schema import ReadOptions
from streamldp._publish.page.comparison import write_comparison_page
from streamldp._publish.terminal.comparison import print_comparison
from streamldp._sums import roll_up
from streamldp._sums.summary import Summary
from streamldp._sums.windows import WHOLE_INPUT, Group, Window

_Period = tuple[str, str]


def run_compare(given: SimpleNamespace) -> None:
    zone = ReadOptions(timezone=given.timezone).timezone
    if sorted([len(given.key), len(given.period)]) not in ([0, 2], [1, 2]):
        raise StreamLDPError(
            "Say what to compare: give --key twice, or --period twice. The other may stand once."
        )
    keys, periods = (_pair(each) for each in (given.key, given.period))
    spans = [_span(period, zone) for period in periods]
    if keys[0] == keys[1] and spans[0].start < spans[1].end and spans[1].start < spans[0].end:
        raise StreamLDPError(
            "The two would share rows. Choose two keys, or periods that are apart."
        )
    protocol, sums = saved_sums(given.sources)
    query = checked_query(
        protocol, at=given.at, points=given.points, quantiles=given.quantiles, shares=given.share
    )
    labels = given.key if len(given.key) == 2 else [" to ".join(each) for each in given.period]
    first, second = (_sample(sums, *side) for side in zip(labels, keys, spans, strict=True))
    comparison = compared(
        Series(protocol, query, False, zone, *saved_name(given.sources)), first, second
    )
    if given.format == "jsonl":
        print(json.dumps(comparison, separators=(",", ":")))
    else:
        print_comparison(comparison, sys.stdout)
    if given.out:
        write_comparison_page(comparison, given.out)
        notice(f"Wrote {given.out}")


def _pair(given: tuple[Any, ...]) -> list[Any]:
    return list(given) if len(given) == 2 else [given[0] if given else None] * 2


def _span(period: _Period | None, zone: str) -> Window:
    if period is None:
        return WHOLE_INPUT
    start, end = (_instant(text, zone) for text in period)
    if start >= end:
        raise StreamLDPError("A --period is empty. Give its start, then the time after its end.")
    return Window(end, start)


def _instant(text: str, zone: str) -> int:
    try:
        moment = datetime.fromisoformat(text.replace("Z", "+00:00"))
        return to_micros(moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone)))
    except (ValueError, OverflowError):
        raise StreamLDPError(
            f"{text!r} is not a time. Give --period times such as 2026-03-01 or 2026-03-01T09:00."
        ) from None


def _sample(sums: dict[Group, Summary], label: str, key: str | None, span: Window) -> Sample:
    """The rows of a key, or of all keys, in a period. An empty key names the rows without one."""
    chosen = {}
    for (window, name), summary in sums.items():
        if key not in (None, name or "") or window.end <= span.start or span.end <= window.start:
            continue
        if window == WHOLE_INPUT != span:
            raise StreamLDPError(
                "These sums have no times, so no period holds them. Drop --period."
            )
        if window.start < span.start or span.end < window.end:
            raise StreamLDPError(
                f"A --period cuts the saved window from {format_time(window.start)}. Start and end "
                "it where windows do, and give the --timezone that they were saved with."
            )
        chosen[window, name] = summary
    if not chosen:
        raise StreamLDPError(f"No saved window matches {label!r}. Check --key and --period.")
    (((window, _), total),) = roll_up.into_total(roll_up.into_windows(chosen, None)).items()
    return Sample(label, (window, key or None), total)
