"""What a file's rows say about whether some of them have been read before."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum, auto

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.sources.follow.cursor import Cursor
from streamldp._ingest.sources.follow.log_file import LogFile
from streamldp._ingest.sources.position import SAMPLE_ROWS, RowSample
from streamldp._ingest.stream import StreamDecoder
from streamldp._sums.source import CHUNK_BYTES

# Holds a sample of rows of up to 2 kB. A multiple of four, so that UTF-16 and -32 stay aligned.
_SAMPLE_BYTES = 2**16


def first_rows(cursor: Cursor, file: LogFile) -> RowSample | None:
    """The file's first rows, if they are those of the cursor's file."""
    if not cursor.position.has_rows:
        return None
    rows = RowSample.of([])
    try:
        for more in _decoded(file, _from_the_top(cursor), 0, cursor.position.offset, _SAMPLE_BYTES):
            if len(rows := rows + more) >= SAMPLE_ROWS:
                break
    except StreamLDPError:
        return None
    # Format 1 did not say whether any row had been used.
    is_comparable = len(rows) or (cursor.position.modified is None and not len(cursor.first))
    return rows[:SAMPLE_ROWS] if is_comparable and rows.starts_like(cursor.first) else None


def last_rows(cursor: Cursor, file: LogFile) -> RowSample | None:
    """The rows before the cursor's offset, if they and their columns are the last it read."""
    offset, flushed = cursor.position.offset, cursor.position.flushed
    before = file.read(max(offset - 4, 0), min(offset, 4))
    ends_line = before.rstrip(b"\0").endswith((b"\n", b"\r")) or flushed
    if len(before) < min(offset, 4) or (offset and not ends_line):
        return None
    columns = cursor.new_decoder(cursor.position.decoder).columns
    with suppress(StreamLDPError):
        if len(cursor.last) and offset > _SAMPLE_BYTES:
            (decoder := _from_the_top(cursor)).feed(file.read(0, _SAMPLE_BYTES))
            rows = _rows_before(cursor, file, offset)
            if decoder.columns == columns and rows.ends_with(cursor.last):
                return rows
        # Such a sample can start inside a quoted cell, and cannot count lines. So read it all.
        rows = _last_of(cursor, file, decoder := _from_the_top(cursor), 0, offset)
        is_in_step = decoder.line == cursor.line or flushed
        if is_in_step and decoder.columns == columns and rows.ends_with(cursor.last):
            return rows
    return None


def stops_short(cursor: Cursor, file: LogFile) -> bool:
    """Whether a file that starts alike may be a copy of part of what was read, and no more."""
    if (length := file.length()) >= cursor.position.offset:
        return False
    if (latest := cursor.position.latest_time) is None:
        return True
    if length <= _SAMPLE_BYTES:
        rows = RowSample.of(_from_the_top(cursor).feed(file.read(0, length)))
    else:
        rows = _rows_before(cursor, file, length - length % 4)[:-1]
    return bool((rows.times <= latest).all())


def is_distinctive(cursor: Cursor, rows: int = 2 * SAMPLE_ROWS) -> bool:
    """Whether a file that agrees with this many of the cursor's rows cannot do so by chance."""
    known, position = cursor.first + cursor.last, cursor.position
    # A later file cannot start at an earlier time. Format 1 saved the first time alone.
    if len(set(known.times.tolist())) > 1 or (position.first_times and not position.last_times):
        return True
    run = known.distinctive_run()
    return run is not None and run <= min(rows, len(cursor.first))


def lacks_identity(cursor: Cursor) -> bool:
    """Whether its rows are known only from a checkpoint, and no times tell them apart."""
    return cursor.first.values is None and not is_distinctive(cursor)


def may_repeat_rows(cursor: Cursor, file: LogFile, start: RowSample) -> bool:
    """Whether a file that is no plain copy, and has these first rows, may be an edited one.

    Once the old rows have turned up under a rotated name, only a distinctive run of them counts.
    Otherwise the file has to show that it is new.
    """
    position, known = cursor.position, cursor.first + cursor.last
    if not position.has_rows or not len(start):
        return False
    run = known.distinctive_run()
    if position.first_times:
        end = max(position.last_times) if position.last_times else None
        if end is not None and start.times.min() > end:
            return False
        if is_distinctive(cursor) and start[:1].starts_like(cursor.first):
            return True
        run = run if position.rotated else 1
    if not position.rotated and (known.values is None or _starts_among(cursor, start)):
        return True
    if run is None:
        return False
    rows = RowSample.of([])
    for more in _decoded(file, cursor.new_decoder(None), 0, position.offset + CHUNK_BYTES):
        rows = rows[-run:] + more
        if cursor.first.shares_run(rows, run) or cursor.last.shares_run(rows, run):
            return True
    return False


def _starts_among(cursor: Cursor, start: RowSample) -> bool:
    """Where rows do not repeat, a known one at the very start is sign enough of a copy."""
    ends = (cursor.first, cursor.last)
    return all(rows.are_distinct() for rows in ends) and any(
        rows.shares_run(start[:1], 1) for rows in ends
    )


def _rows_before(cursor: Cursor, file: LogFile, end: int) -> RowSample:
    decoder = cursor.new_decoder(cursor.position.decoder)
    with suppress(StreamLDPError):
        return _last_of(cursor, file, decoder, end - _SAMPLE_BYTES, end)
    return RowSample.of([])


def _last_of(
    cursor: Cursor, file: LogFile, decoder: StreamDecoder, start: int, end: int
) -> RowSample:
    rows = RowSample.of([])
    for more in _decoded(file, decoder, start, end):
        rows = rows[-SAMPLE_ROWS:] + more[-SAMPLE_ROWS:]
    if decoder.consumed < end - start:
        unended = rows + RowSample.of(decoder.finish())
        # A line that was cut off was never among the rows.
        if not cursor.position.flushed or unended.ends_with(cursor.last):
            rows = unended
    return rows[-SAMPLE_ROWS:]


def _decoded(
    file: LogFile, decoder: StreamDecoder, start: int, end: int, step: int = CHUNK_BYTES
) -> Iterator[RowSample]:
    while start < end and (chunk := file.read(start, min(step, end - start))):
        start += len(chunk)
        yield RowSample.of(decoder.feed(chunk))


def _from_the_top(cursor: Cursor) -> StreamDecoder:
    """Reads the header anew, but numbers and dates as they were inferred."""
    state = cursor.position.decoder
    return cursor.new_decoder(state and {**state, "text": None})


class Copy(Enum):
    # It holds the rows that a cursor has read, and perhaps later ones.
    WHOLE = auto()
    # It holds the first of those rows and no others, so far.
    PART = auto()
    # The same, but by so few rows that they may agree by chance.
    MAYBE_PART = auto()
    # It holds them all, but they are so few that they may agree by chance.
    MAYBE_WHOLE = auto()


def copied_from(
    file: LogFile, cursors: Sequence[Cursor], has_name: bool
) -> tuple[Copy, Cursor] | None:
    """The cursor whose file this one starts like, and how far the likeness goes."""
    for cursor in reversed(cursors):
        distinctive = is_distinctive(cursor)
        # Without times or values, a count of lines is all that could agree.
        if lacks_identity(cursor):
            continue
        if (first := first_rows(cursor, file)) is None:
            continue
        # Then the rows are accounted for, and like ones under the name need an explanation.
        is_elsewhere = has_name and cursor.position.rotated
        if distinctive and file.compression and _was_made_of(file, cursor.file):
            # The open file has all that was compressed, so spare the time to unpack it.
            return Copy.PART, cursor
        if last_rows(cursor, file) is not None:
            return Copy.MAYBE_WHOLE if is_elsewhere and not distinctive else Copy.WHOLE, cursor
        if stops_short(cursor, file):
            if is_distinctive(cursor, len(first)):
                return Copy.PART, cursor
            if not is_elsewhere:
                return Copy.MAYBE_PART, cursor
    return None


def _was_made_of(compressed: LogFile, original: LogFile | None) -> bool:
    return original is not None and original.is_deleted and original.modified == compressed.modified
