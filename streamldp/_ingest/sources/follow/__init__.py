"""Text files that grow, and that may be rotated, truncated or replaced."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.sources.follow.name import FollowedName
from streamldp._ingest.sources.follow.position import saved_names
from streamldp._ingest.sources.position import FORMAT
from streamldp._ingest.stream import StreamDecoder
from streamldp._ingest.values import Decoded
from streamldp._sums.source import POLL_SECONDS, Poll, Source


class FollowedFiles(Source[Decoded]):
    def __init__(
        self, paths: Sequence[str], schema: Schema, options: ReadOptions, position: Any = None
    ):
        given = {os.path.abspath(path): path for path in paths}
        saved = saved_names(position) if position else dict.fromkeys(given)
        # A file that has come to match a glob may be a rotated one, whose rows are counted.
        self._notices = [
            f"{path} is not followed, because it was not there when this state began."
            for name, path in given.items()
            if name not in saved
        ]
        self._names: dict[str, FollowedName] = {}
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            for name, place in saved.items():
                path = given.get(name, name)
                new_decoder = partial(StreamDecoder, path, schema, options)
                self._names[name] = FollowedName(path, new_decoder, saved.keys())
                with _explained(path):
                    self._names[name].start(place)
            on_failure.pop_all()

    def poll(self) -> Poll[Decoded]:
        poll: Poll[Decoded] = Poll({}, notices=self._notices)
        self._notices = []
        for name, followed in self._names.items():
            with _explained(name):
                batches = followed.read()
            poll.caught_up[name] = batches is None and not followed.is_changing_files
            poll.batches += [(name, batch) for batch in batches or ()]
            poll.notices += followed.take_notices()
        self._refuse_shared_files()
        names = {name: followed.position() for name, followed in self._names.items()}
        poll.position = {"format": FORMAT, "names": names}
        if not poll.batches:
            time.sleep(POLL_SECONDS)
        return poll

    def close(self) -> None:
        for followed in self._names.values():
            followed.close()

    def _refuse_shared_files(self) -> None:
        """Rotation may move a file from one followed name to another, which would reread it."""
        owners: dict[tuple[int, int], str] = {}
        for name, followed in self._names.items():
            for status in (file.status() for file in followed.open_files()):
                if (owner := owners.setdefault((status.st_dev, status.st_ino), name)) != name:
                    raise StreamLDPError(
                        f"{name} and {owner} lead to the same rows, which would count twice. "
                        "Follow only the name that is written to."
                    )


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreamLDPError(
            f"Cannot follow {error.filename or path}: {error.strerror or error}. "
            "Check the path, the file and its rights."
        ) from None
