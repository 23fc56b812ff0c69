"""Summaries as JSON Lines. Each line stands alone, so files from many sites can be joined."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

from streamldp._core.errors import StreamLDPError
from streamldp._core.fields import open_text
from streamldp._core.times import format_time, parse_time
from streamldp._sums.summary import Summary, labelled_line, parse_summary_line
from streamldp._sums.windows import WHOLE_INPUT, Group, Window

_LONGEST_LINE = 16 * 2**20


@lru_cache(maxsize=256)
def window_fields(window: Window) -> Mapping[str, str | None]:
    if window == WHOLE_INPUT:
        return {"window_start": None, "window_end": None}
    return {"window_start": format_time(window.start), "window_end": format_time(window.end)}


def summary_line(group: Group, summary: Summary) -> str:
    window, key = group
    return labelled_line(summary, **window_fields(window), key=key)


def parse_summary(line: str) -> tuple[Group, Summary]:
    summary, stored = parse_summary_line(line)
    key = stored.get("key")
    if not isinstance(key, str | None):
        raise StreamLDPError("A summary's key must be text or null.")
    window = _parse_window(stored.get("window_start"), stored.get("window_end"))
    return (window, key), summary


def read_summaries(path: Path) -> Iterator[tuple[Group, Summary]]:
    """At least one, or an error."""
    found = False
    try:
        with open_text(path) as file:
            for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
                try:
                    if line.strip():
                        found = True
                        yield parse_summary(line)
                except StreamLDPError as error:
                    raise StreamLDPError(f"{path}, line {number}: {error}") from None
    except OSError as error:
        raise StreamLDPError(
            f"Cannot read {path}: {error.strerror}. Pass a folder that --out wrote."
        ) from None
    if not found:
        raise StreamLDPError(f"{path} has no summary. Only final windows are saved: leave it out.")


def _parse_window(start: object, end: object) -> Window:
    if start is None and end is None:
        return WHOLE_INPUT
    if isinstance(start, str) and isinstance(end, str):
        try:
            window = Window(parse_time(end), parse_time(start))
            format_time(window.start), format_time(window.end)
            if window.start < window.end:
                return window
        except (ValueError, TypeError, OverflowError):
            pass
    raise StreamLDPError("A summary's window must be two UTC times in order, or two nulls.")
