"""Text files that grow, and that may be renamed or truncated by log rotation."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from stat import S_ISREG
from typing import Any

from streamldp._collect.source import CHUNK_BYTES, POLL_SECONDS, Poll, Source
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded

_TAIL_BYTES = 64
_HEAD_BYTES = 2**16
_BINARY_STARTS = (b"PAR1", b"\x1f\x8b", b"\x28\xb5\x2f\xfd")


class FollowedFiles(Source[Decoded]):
    def __init__(
        self, paths: Sequence[str], schema: Schema, options: ReadOptions, position: Any = None
    ):
        named = {os.path.abspath(path): path for path in paths}
        saved = position or dict.fromkeys(named)
        # A file that has come to match a glob may be a rotated one, whose rows are counted.
        self._notices = [
            f"{path} is not followed, because it was not there when this state began."
            for name, path in named.items()
            if name not in saved
        ]
        self._names = {
            name: _FollowedName(named.get(name, name), schema, options, place)
            for name, place in saved.items()
        }
        self._owners: dict[tuple[int, int], str] = {}

    def poll(self) -> Poll[Decoded]:
        poll: Poll[Decoded] = Poll({}, notices=self._notices)
        self._notices = []
        self._refuse_shared_files()
        for name, followed in self._names.items():
            with _explained(name):
                batches = followed.read()
            poll.caught_up[name] = batches is None
            poll.batches += [(name, batch) for batch in batches or ()]
            poll.notices += followed.take_notices()
        poll.position = {name: followed.position() for name, followed in self._names.items()}
        if all(poll.caught_up.values()):
            time.sleep(POLL_SECONDS)
        return poll

    def _refuse_shared_files(self) -> None:
        """Rotation may move a file from one followed name to another, which would reread it."""
        earlier, self._owners = self._owners, {}
        for name, followed in self._names.items():
            with _explained(name):
                files = followed.refresh()
            for file in files:
                if (owner := self._owners.setdefault(file, earlier.get(file, name))) != name:
                    raise StreamLDPError(
                        f"{name} is the file that was read as {owner}, so its rows would count "
                        "twice. Follow only the name that is written to."
                    )

    def close(self) -> None:
        for followed in self._names.values():
            followed.close()


class _FollowedName:
    """The files that have had one name, read in turn."""

    def __init__(self, path: str, schema: Schema, options: ReadOptions, saved: Any):
        self._path = Path(path)
        self._schema = schema
        self._options = options
        self._notices: list[str] = []
        # Open descriptors by inode, oldest first. The first is being read.
        self._files: dict[int, int] = {}
        self._start(0, None, None)
        with _explained(path):
            if saved:
                self._resume(saved)
            self._open_successor(required=not saved)

    def refresh(self) -> list[tuple[int, int]]:
        """Notice a rotation, and give the device and inode of each file that is open."""
        self._open_successor(required=False)
        return [(os.fstat(file).st_dev, inode) for inode, file in self._files.items()]

    def read(self) -> list[Decoded] | None:
        """The next rows, or None if nothing is new."""
        if not self._files:
            return None
        # Looked at first: once the writer has moved on, the old file's end is really its end.
        current, *successors = self._files.values()
        moved_on = any(os.fstat(successor).st_size for successor in successors)
        data = os.pread(current, len(self._tail) + CHUNK_BYTES, self._offset - len(self._tail))
        if not data.startswith(self._tail):
            self._notices.append(f"{self._path} was truncated: reading it from the start.")
            return self._finish()
        if chunk := data[len(self._tail) :]:
            return self._decode(chunk)
        if moved_on:
            os.close(self._files.pop(next(iter(self._files))))
            return self._finish()
        return None

    def position(self) -> dict[str, Any]:
        return {
            "inodes": list(self._files),
            "offset": self._decoder_offset + self._decoder.consumed,
            "decoder": self._decoder.state(),
            "first_time": self._first_time,
        }

    def take_notices(self) -> list[str]:
        notices, self._notices = self._notices, []
        return notices

    def close(self) -> None:
        for descriptor in self._files.values():
            os.close(descriptor)

    def _start(self, offset: int, decoder_state: Any, first_time: int | None) -> None:
        self._offset = self._decoder_offset = offset
        self._decoder = self._new_decoder(decoder_state)
        self._tail = b""
        # Tells a file from a later one with its inode. A hash of its bytes would betray values.
        self._first_time = first_time

    def _new_decoder(self, state: Any = None) -> StreamDecoder:
        return StreamDecoder(str(self._path), self._schema, self._options, state)

    def _decode(self, chunk: bytes) -> list[Decoded]:
        if self._offset == 0 and chunk.startswith(_BINARY_STARTS):
            raise StreamLDPError(
                f"{self._path} is compressed or Parquet, and cannot grow. Drop --follow."
            )
        self._offset += len(chunk)
        self._tail = (self._tail + chunk[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        batches = self._decoder.feed(chunk)
        if self._first_time is None:
            self._first_time = _first_time(batches)
        return batches

    def _finish(self) -> list[Decoded]:
        batches = self._decoder.finish() if self._offset else []
        self._start(0, None, None)
        return batches

    def _open_successor(self, required: bool) -> None:
        try:
            status = self._path.stat()
            if not S_ISREG(status.st_mode):
                raise StreamLDPError(f"{self._path} is not a plain file. Pipe it to the input -.")
            if status.st_ino not in self._files:
                descriptor = os.open(self._path, os.O_RDONLY)
                self._files[os.fstat(descriptor).st_ino] = descriptor
        except FileNotFoundError:
            # The name is briefly free during a rotation.
            if required:
                raise

    def _resume(self, saved: dict[str, Any]) -> None:
        with os.scandir(self._path.parent) as entries:
            nearby = {e.stat().st_ino: e.path for e in entries if e.is_file()}
        paths = [nearby.get(inode) for inode in saved["inodes"]]
        for place, path in enumerate(paths):
            descriptor = None if path is None else os.open(path, os.O_RDONLY)
            if descriptor is not None and (place or self._is_same_file(descriptor, saved)):
                self._files[saved["inodes"][place]] = descriptor
                if place == 0:
                    self._start(saved["offset"], saved["decoder"], saved["first_time"])
                    start = max(self._offset - _TAIL_BYTES, 0)
                    self._tail = os.pread(descriptor, self._offset - start, start)
                continue
            if descriptor is not None:
                os.close(descriptor)
            self._notices.append(
                f"{self._path} was replaced since the last checkpoint and the old file is gone: "
                "rows added to the old file after that checkpoint are not counted."
            )
        if paths and paths[-1] and self._path.name != os.path.basename(paths[-1]):
            self._notices.append(
                f"{self._path} was rotated since the last checkpoint: finishing "
                f"{os.path.basename(paths[-1])} first. Files rotated in between are not read."
            )

    def _is_same_file(self, descriptor: int, saved: dict[str, Any]) -> bool:
        if os.fstat(descriptor).st_size < saved["offset"]:
            return False
        try:
            first = _first_time(self._new_decoder().feed(os.pread(descriptor, _HEAD_BYTES, 0)))
        except StreamLDPError:
            first = None
        return None in (first, saved["first_time"]) or first == saved["first_time"]


def _first_time(batches: list[Decoded]) -> int | None:
    return next((int(b.times[0]) for b in batches if b.times is not None and len(b)), None)


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreamLDPError(
            f"Cannot follow {path}: {error.strerror}. Check the path and its rights."
        ) from None
