"""The folder in which a cluster's workers leave sums and row counts for the command.

The files are JSON Lines, and checked when read, since others may be able to write there.
"""

from __future__ import annotations

import json
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from apache_beam.io.filesystems import FileSystems

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._sums.summary import Summary, summary_from_dict, summary_to_dict
from streamldp._sums.windows import Group, Window

# The sums come back in this many files, so that several workers can write them.
SHARDS = 16

_END = "end"
_REMEDY = (
    "Pass --temp_location=DIR, with a folder that this machine and every worker can reach and "
    "that nothing else changes."
)


def shard_of(label: str) -> int:
    """A label is a window and key as JSON or, for a placeholder, its shard's number."""
    return int(label) if label.isdigit() else zlib.crc32(label.encode()) % SHARDS


@dataclass(frozen=True)
class Scratch:
    folder: str

    def write_account(self, task: int, counts: Counts) -> None:
        self._write(f"account-{task}", [{**counts.to_dict(), "remarks": sorted(counts.remarks)}])

    def write_error(self, task: int, error: StreamLDPError) -> None:
        self._write(f"account-{task}", [{"error": str(error)}])

    def write_shard(self, shard: int, sums: Iterable[tuple[str, Summary]]) -> None:
        entries = ([label, summary_to_dict(s)] for label, s in sums if not label.isdigit())
        self._write(f"sums-{shard}", entries)

    def read_accounts(self, tasks: int) -> Counts:
        counts = Counts()
        for task in range(tasks):
            with self._entries(f"account-{task}") as (account,):
                if "error" in account:
                    raise StreamLDPError(str(account["error"]))
                counts.add(Counts.from_dict(account))
                counts.remarks.update(account["remarks"])
        return counts

    def read_shards(self, protocol: Protocol) -> dict[Group, Summary]:
        sums = {}
        for shard in range(SHARDS):
            with self._entries(f"sums-{shard}") as entries:
                for label, stored in entries:
                    end, start, key = json.loads(label)
                    sums[Window(int(end), int(start)), key] = summary_from_dict(protocol, stored)
        return sums

    def _write(self, name: str, entries: Iterable[Any]) -> None:
        # A retry overwrites its earlier attempt, so only one randomisation is ever published.
        with FileSystems.create(FileSystems.join(self.folder, name)) as file:
            for entry in entries:
                file.write(json.dumps(entry).encode() + b"\n")
            file.write(json.dumps(_END).encode() + b"\n")

    @contextmanager
    def _entries(self, name: str) -> Iterator[Iterator[Any]]:
        path = FileSystems.join(self.folder, name)
        if not FileSystems.exists(path):
            raise StreamLDPError(f"The workers' results did not arrive: no {path}. {_REMEDY}")
        with FileSystems.open(path) as file:
            lines = file.read().splitlines()
        try:
            if json.loads(lines.pop()) != _END:
                raise ValueError
            yield map(json.loads, lines)
        except StreamLDPError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError):
            raise StreamLDPError(f"The workers' results in {path} are damaged. {_REMEDY}") from None


@contextmanager
def scratch_folder(temp_location: str | None) -> Iterator[Scratch]:
    if not temp_location:
        with tempfile.TemporaryDirectory(prefix="streamldp-", ignore_cleanup_errors=True) as folder:
            yield Scratch(folder)
        return
    folder = FileSystems.join(temp_location, f"streamldp-{uuid.uuid4().hex}")
    FileSystems.mkdirs(folder)
    try:
        yield Scratch(folder)
    finally:
        FileSystems.delete([FileSystems.join(folder, "")])
