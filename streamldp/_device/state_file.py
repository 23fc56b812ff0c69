"""A device's state in a file, which processes take turns to read and replace."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamldp._core.errors import StreamLDPError
from streamldp._core.fields import open_text
from streamldp._core.storage import replace_file

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int, wanted: bool) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_LOCK if wanted else msvcrt.LK_UNLCK, 1)
else:
    import fcntl

    def _lock(descriptor: int, wanted: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX if wanted else fcntl.LOCK_UN)


class StateFile:
    """`what` names its content in errors, such as "budget"."""

    def __init__(self, path: str | os.PathLike[str], what: str):
        if not isinstance(path, (str, os.PathLike)):
            raise StreamLDPError(f'A {what}\'s path names a file, such as "{what}.json".')
        # Resolved, so that every name of the file leads to one lock, whatever the working folder.
        self.path = Path(os.path.realpath(path))
        self._what = what

    @contextmanager
    def locked(self) -> Iterator[str | None]:
        """Sole use of the file, and its text if it exists. Threads are kept apart too."""
        try:
            # The lock is on a file beside it, since the state's own is replaced by every write.
            with open(f"{self.path}.lock", "ab") as lock:
                _lock(lock.fileno(), True)
                try:
                    yield self._read()
                finally:
                    # Closing would not release it while a forked child holds the descriptor.
                    _lock(lock.fileno(), False)
        except OSError as error:
            raise StreamLDPError(
                f"Cannot keep the {self._what} in {self.path}: {error.strerror}. No report is made "
                "until it can be saved. Give a path in a folder that exists and can be written to."
            ) from None

    def write(self, state: str) -> None:
        """Call it while `locked`. The state is on disk when it returns."""
        replace_file(self.path, f"{state}\n".encode(), durable=True)

    def _read(self) -> str | None:
        try:
            with open_text(self.path) as file:
                return file.read()
        except FileNotFoundError:
            return None
