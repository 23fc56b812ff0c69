"""Estimates from saved summaries, for `merge` and `compare`. They spend no privacy."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import format_time, to_micros
from streamldp._device.protocol import Protocol
from streamldp._estimate.comparison import LabelledSums, compared
from streamldp._estimate.series import Exposure, Series
from streamldp._ingest.schema import ReadOptions
from streamldp._pipeline.job import check_drift_settings, make_query
from streamldp._pipeline.output import released
from streamldp._pipeline.settings import OutputSettings, QuerySettings, WindowSettings
from streamldp._publish.folder.files import SUMMARIES
from streamldp._publish.page.writer import ESTIMATES
from streamldp._sums import roll_up
from streamldp._sums.record_lines import Released, read_records
from streamldp._sums.summary import Summary
from streamldp._sums.windows import WHOLE_INPUT, Group, Window, Windowing

_Period = tuple[str, str]


def merged(
    sources: Sequence[Path],
    windows: WindowSettings,
    query: QuerySettings,
    output: OutputSettings,
    *,
    into_total: bool,
) -> tuple[Iterator[Released], Counts]:
    zone = ReadOptions(timezone=windows.timezone).timezone
    protocol, sums = roll_up.added(summary_files(sources))
    longer = None
    if windows.window and windows.window != "all":
        longer = Windowing.parse(windows.window, None, zone, windows.align)
    elif windows.align:
        raise StreamLDPError("--align needs the windows' length. Give --window one, as in 6h.")
    if windows.window:
        sums = roll_up.into_windows(sums, longer)
    if into_total:
        sums = roll_up.into_total(sums)
    series = _series(sources, protocol, query.as_shown(output, protocol.mechanism), zone)
    is_one = windows.window == "all" or any(window == WHOLE_INPUT for window, _ in sums)
    step = None if is_one else _shortest_step(sums)
    check_drift_settings(series.query, step, "These sums are one window, so drop it.")
    exposure = Exposure(slides=roll_up.overlap(sums))
    series = replace(series, exposure=exposure, total=bool(output.out))
    counts = Counts(used=sum(summary.n for summary in sums.values()))
    records = (
        released(group[0], record, sums[group] if output.out and "total" not in record else None)
        for group, record in series.run(sums)
    )
    return records, counts


def comparison(
    sources: Sequence[Path],
    keys: Sequence[str],
    periods: Sequence[_Period],
    query: QuerySettings,
    timezone: str,
) -> Any:
    zone = ReadOptions(timezone=timezone).timezone
    if sorted([len(keys), len(periods)]) not in ([0, 2], [1, 2]):
        raise StreamLDPError(
            "Say what to compare: give --key twice, or --period twice. The other may stand once."
        )
    labels = keys if len(keys) == 2 else [" to ".join(period) for period in periods]
    names, spans = _pair(keys), [_span(period, zone) for period in _pair(periods)]
    if names[0] == names[1] and spans[0].start < spans[1].end and spans[1].start < spans[0].end:
        raise StreamLDPError(
            "The two would share rows. Choose two keys, or periods that are apart."
        )
    protocol, sums = roll_up.added(summary_files(sources))
    first, second = (_sample(sums, *side) for side in zip(labels, names, spans, strict=True))
    return compared(_series(sources, protocol, query, zone), first, second)


def summary_files(sources: Sequence[Path]) -> list[Path]:
    return [path / SUMMARIES if path.is_dir() else path for path in sources]


def reads_own_sums(sources: Sequence[Path], out: Path | None) -> bool:
    own = out / SUMMARIES if out else None
    return bool(own and own.is_file() and any(map(own.samefile, summary_files(sources))))


def _series(sources: Sequence[Path], protocol: Protocol, query: QuerySettings, zone: str) -> Series:
    series = Series(protocol, make_query(protocol, query), query.cumulative, zone)
    # Sums have neither the value's name nor its unit, but the records beside them may.
    with suppress(StreamLDPError):
        for record in read_records(sources[0] / ESTIMATES):
            return replace(series, value_name=record["value_name"], unit=record.get("unit"))
    return series


def _shortest_step(sums: dict[Group, Summary]) -> int:
    """From one window's start to the next one's, or to its own end."""
    starts = sorted({window.start for window, _ in sums})
    return min([b - a for a, b in pairwise(starts)] + [each.end - each.start for each, _ in sums])


def _pair(items: Sequence[Any]) -> list[Any]:
    return list(items) if len(items) == 2 else [items[0] if items else None] * 2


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


def _sample(sums: dict[Group, Summary], label: str, key: str | None, span: Window) -> LabelledSums:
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
    return LabelledSums(label, (window, key or None), total)
