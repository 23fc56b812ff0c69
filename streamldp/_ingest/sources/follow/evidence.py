"""What a file's rows say about whether some of them have been read before."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.sources.follow.bookmark import Bookmark
from streamldp._ingest.sources.follow.log_file import LogFile
from streamldp._ingest.sources.sample import SAMPLE_ROWS, Sample
from streamldp._ingest.stream import StreamDecoder
from streamldp._sums.source import CHUNK_BYTES

# Holds a sample of rows of up to 2 kB. A multiple of four, so that UTF-16 and -32 stay aligned.
_GLANCE_BYTES = 2**16


def first_rows(bookmark: Bookmark, file: LogFile) -> Sample | None:
    """The file's first rows, if they are those of the bookmark's file."""
    if not bookmark.place.has_rows:
        return None
    rows = Sample.of([])
    try:
        for more in _decoded(
            file, _from_the_top(bookmark), 0, bookmark.place.offset, _GLANCE_BYTES
        ):
            if len(rows := rows + more) >= SAMPLE_ROWS:
                break
    except StreamLDPError:
        return None
    # Format 1 did not say whether any row had been used.
    is_comparable = len(rows) or (bookmark.place.modified is None and not len(bookmark.first))
    return rows[:SAMPLE_ROWS] if is_comparable and rows.starts_like(bookmark.first) else None


def last_rows(bookmark: Bookmark, file: LogFile) -> Sample | None:
    """The rows before the bookmark's offset, if they and their columns are the last it read."""
    offset, flushed = bookmark.place.offset, bookmark.place.flushed
    before = file.read(max(offset - 4, 0), min(offset, 4))
    ends_line = before.rstrip(b"\0").endswith((b"\n", b"\r")) or flushed
    if len(before) < min(offset, 4) or (offset and not ends_line):
        return None
    columns = _text(bookmark.new_decoder(bookmark.place.decoder))["csv"]
    with suppress(StreamLDPError):
        if len(bookmark.last) and offset > _GLANCE_BYTES:
            (decoder := _from_the_top(bookmark)).feed(file.read(0, _GLANCE_BYTES))
            rows = _glance_back(bookmark, file, offset)
            if _text(decoder)["csv"] == columns and rows.ends_with(bookmark.last):
                return rows
        # A glance can start inside a quoted cell, and cannot count lines. So read it all.
        rows = _last_of(bookmark, file, decoder := _from_the_top(bookmark), 0, offset)
        is_in_step = _text(decoder)["line"] == bookmark.line or flushed
        if is_in_step and _text(decoder)["csv"] == columns and rows.ends_with(bookmark.last):
            return rows
    return None


def stops_short(bookmark: Bookmark, file: LogFile) -> bool:
    """Whether a file that starts alike may be a copy of part of what was read, and no more."""
    if (length := file.length()) >= bookmark.place.offset:
        return False
    if (latest := bookmark.place.latest_time) is None:
        return True
    if length <= _GLANCE_BYTES:
        rows = Sample.of(_from_the_top(bookmark).feed(file.read(0, length)))
    else:
        rows = _glance_back(bookmark, file, length - length % 4)[:-1]
    return bool((rows.times <= latest).all())


def is_telling(bookmark: Bookmark, rows: int = 2 * SAMPLE_ROWS) -> bool:
    """Whether a file that agrees with this many of the bookmark's rows cannot do so by chance."""
    known, place = bookmark.first + bookmark.last, bookmark.place
    # A later file cannot start at an earlier time. Format 1 saved the first time alone.
    if len(set(known.times.tolist())) > 1 or (place.first_times and not place.last_times):
        return True
    run = known.telling_run()
    return run is not None and run <= min(rows, len(bookmark.first))


def is_faceless(bookmark: Bookmark) -> bool:
    """Whether its rows are known only from a checkpoint, and no times tell them apart."""
    return bookmark.first.values is None and not is_telling(bookmark)


def may_repeat_rows(bookmark: Bookmark, file: LogFile, start: Sample) -> bool:
    """Whether a file that is no plain copy, and has these first rows, may be an edited one.

    Once the old rows have turned up under a rotated name, only a telling run of them counts.
    Otherwise the file has to show that it is new.
    """
    place, known = bookmark.place, bookmark.first + bookmark.last
    if not place.has_rows or not len(start):
        return False
    run = known.telling_run()
    if place.first_times:
        end = max(place.last_times) if place.last_times else None
        if end is not None and start.times.min() > end:
            return False
        if is_telling(bookmark) and start[:1].starts_like(bookmark.first):
            return True
        run = run if place.rotated else 1
    if not place.rotated and (known.values is None or _starts_among(bookmark, start)):
        return True
    if run is None:
        return False
    rows = Sample.of([])
    for more in _decoded(file, bookmark.new_decoder(None), 0, place.offset + CHUNK_BYTES):
        rows = rows[-run:] + more
        if bookmark.first.shares_run(rows, run) or bookmark.last.shares_run(rows, run):
            return True
    return False


def _starts_among(bookmark: Bookmark, start: Sample) -> bool:
    """Where rows do not repeat, a known one at the very start is sign enough of a copy."""
    ends = (bookmark.first, bookmark.last)
    return all(rows.are_distinct() for rows in ends) and any(
        rows.shares_run(start[:1], 1) for rows in ends
    )


def _glance_back(bookmark: Bookmark, file: LogFile, end: int) -> Sample:
    decoder = bookmark.new_decoder(bookmark.place.decoder)
    with suppress(StreamLDPError):
        return _last_of(bookmark, file, decoder, end - _GLANCE_BYTES, end)
    return Sample.of([])


def _last_of(
    bookmark: Bookmark, file: LogFile, decoder: StreamDecoder, start: int, end: int
) -> Sample:
    rows = Sample.of([])
    for more in _decoded(file, decoder, start, end):
        rows = rows[-SAMPLE_ROWS:] + more[-SAMPLE_ROWS:]
    if decoder.consumed < end - start:
        unended = rows + Sample.of(decoder.finish())
        # A line that was cut off was never among the rows.
        if not bookmark.place.flushed or unended.ends_with(bookmark.last):
            rows = unended
    return rows[-SAMPLE_ROWS:]


def _decoded(
    file: LogFile, decoder: StreamDecoder, start: int, end: int, step: int = CHUNK_BYTES
) -> Iterator[Sample]:
    while start < end and (chunk := file.read(start, min(step, end - start))):
        start += len(chunk)
        yield Sample.of(decoder.feed(chunk))


def _from_the_top(bookmark: Bookmark) -> StreamDecoder:
    """Reads the header anew, but numbers and dates as they were settled."""
    state = bookmark.place.decoder
    return bookmark.new_decoder(state and {**state, "text": None})


def _text(decoder: StreamDecoder) -> dict[str, Any]:
    return dict(decoder.state()["text"])
