"""Files that are only ever seen whole."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from streamldp._core.errors import StreamLDPError

_COPY_BLOCK = 2**20
# Freeing a large file can take seconds on a busy disk, which Ctrl-C should not wait for.
_SLOW_TO_FREE = 2**24


def remove_leftovers(path: Path) -> None:
    """Delete the hidden files through which `path` is written."""
    drafts = path.parent.glob(_hidden(path, "*.draft").name)
    for leftover in (_hidden(path, "twin"), _hidden(path, "swap"), *drafts):
        with suppress(FileNotFoundError):
            if sys.platform != "win32" and leftover.stat().st_size > _SLOW_TO_FREE:
                _unlink_without_waiting(leftover)
            else:
                leftover.unlink()


class GrowingFile:
    """A body that grows and a tail that is rewritten, replaced atomically at the cost of the news.

    A hidden twin is brought up to date and swapped in, and the file that it displaces becomes
    the next twin, one step behind. The first `body_size` bytes at `path` are kept.
    """

    def __init__(self, path: Path, body_size: int = 0):
        self._path = path
        self._twin = _hidden(path, "twin")
        self._body_size = body_size
        self._twin_body_size = 0
        self._published_size: int | None = None

    @property
    def staged_path(self) -> Path:
        return self._twin

    def filter(self, keep: Callable[[Iterator[bytes]], Iterable[bytes]]) -> None:
        """Begin the next version with those lines of the body that `keep` lets through."""
        if self._published_size not in (None, self._size()):
            raise self._tampered()
        body_size, self._body_size, self._twin_body_size = self._body_size, 0, 0
        if body_size:
            with open(self._path, "rb", _COPY_BLOCK) as visible:
                lines = iter(lambda: visible.readline(body_size - visible.tell()), b"")
                self.stage(keep(lines), (), durable=False)

    def stage(self, additions: Iterable[bytes], tail: Iterable[bytes], *, durable: bool) -> None:
        """Add to the next version, out of sight. If this fails, the visible file is untouched."""
        if self._published_size not in (None, self._size()):
            raise self._tampered()
        with self._open_twin() as twin:
            twin.truncate(self._twin_body_size)
            twin.seek(self._twin_body_size)
            self._catch_up(twin)
            twin.writelines(additions)
            staged = twin.tell()
            twin.writelines(tail)
            if durable:
                _sync(twin)
        self._twin_body_size = staged

    def publish(self) -> None:
        """Swap in what was staged."""
        swap = _hidden(self._path, "swap")
        staged, self._twin_body_size = self._twin_body_size, 0
        if self._body_size:
            # Without hard links the next twin starts empty, and catches up by a whole copy.
            with suppress(OSError):
                os.link(self._path, swap)
                self._twin_body_size = self._body_size
        os.replace(self._twin, self._path)
        if self._twin_body_size:
            os.replace(swap, self._twin)
        self._body_size = staged
        self._published_size = self._size()

    def _size(self) -> int:
        return self._path.stat().st_size if self._path.exists() else -1

    def _open_twin(self) -> BinaryIO:
        if self._twin_body_size > self._body_size:
            # It holds additions that exist nowhere else, and has never been visible with them.
            return open(self._twin, "r+b", _COPY_BLOCK)
        if self._twin_body_size:
            with suppress(FileNotFoundError):
                twin = open(self._twin, "r+b", _COPY_BLOCK)  # noqa: SIM115
                if not _is_shared(twin):
                    return twin
                twin.close()
        self._twin.unlink(missing_ok=True)
        self._twin_body_size = 0
        return open(self._twin, "xb", _COPY_BLOCK)

    def _catch_up(self, twin: BinaryIO) -> None:
        missing = self._body_size - self._twin_body_size
        if missing <= 0:
            return
        with open(self._path, "rb") as visible:
            visible.seek(self._twin_body_size)
            while missing:
                if not (block := visible.read(min(missing, _COPY_BLOCK))):
                    raise self._tampered()
                missing -= twin.write(block)

    def _tampered(self) -> StreamLDPError:
        return StreamLDPError(
            f"Another program changed or removed {self._path} during the run. "
            "Work on a copy of it, and start the run again."
        )


def _hidden(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


def _unlink_without_waiting(path: Path) -> None:
    """A file's blocks are freed by its last holder, so let that be a child which then exits."""
    with open(path, "rb") as file:
        path.unlink()
        holder = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", "import sys; sys.stdin.read()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[file.fileno()],
        )
    threading.Thread(target=holder.communicate, daemon=True).start()


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())


def _is_shared(twin: BinaryIO) -> bool:
    """Whether someone linked or opened this file while it was the visible one, and still has it."""
    if os.fstat(twin.fileno()).st_nlink > 1:
        return True
    if sys.platform == "linux":
        import fcntl

        try:
            # A write lease is granted only to a file's sole holder. Its default signal kills.
            fcntl.fcntl(twin, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(twin, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            fcntl.fcntl(twin, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False
