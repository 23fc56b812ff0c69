"""Standard input. It cannot be read again, so its position serves only to notice a replay."""

import os
import queue
import select
import threading
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.sources.position import FORMAT, SAMPLE_ROWS, format_of
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded
from streamldp._sums.source import CHUNK_BYTES, POLL_SECONDS, Poll, Source

NAME = "stdin"

_QUEUED_READS = 32
_RESTARTED = (
    "Standard input cannot be resumed: rows sent since the last checkpoint are lost, and rows sent "
    "again may count twice. A followed file or a topic has neither fault."
)


class StandardInput(Source[Decoded]):
    def __init__(
        self, schema: Schema, options: ReadOptions, descriptor: int = 0, position: Any = None
    ):
        self._decoder = StreamDecoder(NAME, schema, options, once=True)
        self._earlier = self._position = position if position and format_of(position) else None
        self._notices = [_RESTARTED] if position else []
        # The times of this run's first and last rows.
        self._first: list[int] = []
        self._last: list[int] = []
        # A thread, so that the writer keeps going while rows are summed. A pipe holds only 64 kB.
        self._reads: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_READS)
        threading.Thread(target=self._read, args=(descriptor,), daemon=True).start()

    def poll(self) -> Poll[Decoded]:
        chunks: list[bytes] = []
        size, ended = 0, False
        while size < CHUNK_BYTES and not ended:
            try:
                read = self._reads.get(block=not chunks, timeout=POLL_SECONDS)
            except queue.Empty:
                break
            if isinstance(read, OSError):
                raise StreamLDPError(
                    f"Cannot read standard input: {read.strerror}. Pipe rows in, or name a file."
                )
            chunks.append(read)
            size, ended = size + len(read), not read
        batches = self._decoder.feed(b"".join(chunks)) if size else []
        if ended:
            batches += self._decoder.finish()
        for batch in filter(len, batches):
            self._note(batch)
        notices, self._notices = self._notices, []
        named = [(NAME, batch) for batch in batches]
        return Poll({NAME: not size}, named, self._position, ended, notices)

    def close(self) -> None:
        """The descriptor belongs to the process."""

    def _note(self, batch: Decoded) -> None:
        if batch.times is not None:
            self._first = (self._first + batch.times[:SAMPLE_ROWS].tolist())[:SAMPLE_ROWS]
            self._last = (self._last + batch.times[-SAMPLE_ROWS:].tolist())[-SAMPLE_ROWS:]
        if self._earlier and _is_replay(self._first, self._earlier):
            raise StreamLDPError(
                "Standard input starts with rows that the last run read, going by their times, "
                "and they must not be randomised twice. Send only new rows, as `tail -n 0 -F` "
                "does, or name the file and add --follow."
            )
        self._position = {"format": FORMAT, "first_times": self._first, "last_times": self._last}

    def _read(self, descriptor: int) -> None:
        chunk = None
        while chunk != b"":
            try:
                self._reads.put(chunk := os.read(descriptor, CHUNK_BYTES))
            except BlockingIOError:
                # Whoever shares the pipe may have made it non-blocking.
                select.select([descriptor], [], [])
            except OSError as error:
                self._reads.put(error)
                return


def _is_replay(times: list[int], earlier: dict[str, Any]) -> bool:
    """Whether these first times repeat how an earlier run began (`cat`) or ended (`tail`)."""
    last = earlier["last_times"]
    for known in (earlier["first_times"], *(last[start:] for start in range(len(last)))):
        shared = known[: len(times)]
        # Rows of one time may just follow each other.
        if shared == times[: len(shared)] and len(set(shared)) > 1:
            return True
    return False
