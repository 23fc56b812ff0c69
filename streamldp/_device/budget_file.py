"""A budget's state in a file, which processes take turns to read and replace."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamldp._core.errors import StreamLDPError
from streamldp._core.fields import open_text

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int, wanted: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_LOCK if wanted else msvcrt.LK_UNLCK, 1)
else:
    import fcntl

    def _lock(descriptor: int, wanted: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX if wanted else fcntl.LOCK_UN)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The lock is on a file beside it, since the state's own is replaced by every write."""
    try:
        with open(f"{path}.lock", "ab") as lock:
            _lock(lock.fileno(), True)
            try:
                yield
            finally:
                # Closing would not release it while a forked child holds the descriptor.
                _lock(lock.fileno(), False)
    except OSError as error:
        raise StreamLDPError(
            f"Cannot keep the budget in {path}: {error.strerror}. No report is made until it can "
            "be saved. Give a path in a folder that exists and can be written to."
        ) from None


def read(path: Path) -> str | None:
    try:
        with open_text(path) as file:
            return file.read()
    except FileNotFoundError:
        return None


def write(path: Path, state: str) -> None:
    """After a crash or a power cut the file is whole, and as new as the last write to return."""
    with open(f"{path}.new", "w", encoding="utf-8") as file:
        file.write(state + "\n")
        file.flush()
        os.fsync(file.fileno())
    os.replace(file.name, path)
    if sys.platform != "win32":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
