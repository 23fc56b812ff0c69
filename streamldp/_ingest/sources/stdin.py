"""Standard input, which cannot be read again and so has no position."""

import os
import queue
import threading

from streamldp._collect.source import CHUNK_BYTES, POLL_SECONDS, Poll, Source
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded

NAME = "stdin"

_QUEUED_READS = 32


class StandardInput(Source[Decoded]):
    def __init__(self, schema: Schema, options: ReadOptions, descriptor: int = 0):
        self._decoder = StreamDecoder(NAME, schema, options)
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
        return Poll({NAME: not size}, [(NAME, batch) for batch in batches], ended=ended)

    def close(self) -> None:
        """The descriptor belongs to the process."""

    def _read(self, descriptor: int) -> None:
        try:
            while chunk := os.read(descriptor, CHUNK_BYTES):
                self._reads.put(chunk)
            self._reads.put(b"")
        except OSError as error:
            self._reads.put(error)
