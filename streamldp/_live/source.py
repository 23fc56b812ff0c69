"""What a live run asks of its input."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from streamldp._core.batch import Batch

# How long a quiet source is waited on. It bounds the delay of a report and of a stop.
POLL_SECONDS = 0.1
CHUNK_BYTES = 2**21


@dataclass(repr=False)
class Poll:
    """What one look at the input found."""

    # Every partition, and whether it is known to have nothing more just now.
    caught_up: dict[str, bool]
    batches: list[tuple[str, Batch]] = field(default_factory=list)
    # Where to resume after these batches, as JSON that holds no row's content.
    position: Any = None
    ended: bool = False
    notices: list[str] = field(default_factory=list)


class Source(ABC):
    @abstractmethod
    def poll(self) -> Poll:
        """Return what has arrived, waiting about `POLL_SECONDS` at most."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the input, without waiting on it."""
