"""Files, in stretches that a worker can read by itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.values import Decoded


@dataclass(frozen=True)
class FileSplit(ABC):
    """`size` is its bytes on disk, or 0 for a pipe."""

    path: str
    size: int
    schema: Schema
    options: ReadOptions

    def split(self, pieces: int) -> list[FileSplit]:
        """At most `pieces` splits that together give the same rows and counts."""
        return [self]

    @abstractmethod
    def batches(self) -> Iterator[tuple[Decoded, int]]:
        """The batches in order, each with how much of `size` has been read."""
