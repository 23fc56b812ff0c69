"""What a live run asks of its input."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

# How long a quiet source is waited on. It bounds the delay of a report and of a stop.
POLL_SECONDS = 0.1
CHUNK_BYTES = 2**21

Rows = TypeVar("Rows")
Other = TypeVar("Other")


@dataclass(repr=False)
class Poll(Generic[Rows]):
    """What one look at the input found."""

    # Every partition, and whether it is known to have nothing more just now.
    caught_up: dict[str, bool]
    batches: list[tuple[str, Rows]] = field(default_factory=list)
    # Where to resume after these batches, as JSON that holds no row's content.
    position: Any = None
    ended: bool = False
    notices: list[str] = field(default_factory=list)
    # The source's own word on the watermark, in microseconds. Rows' times then move nothing.
    watermark: int | None = None

    def holding(self, batches: list[tuple[str, Other]]) -> Poll[Other]:
        return replace(self, batches=batches)  # type: ignore[arg-type, return-value]


class Source(ABC, Generic[Rows]):
    @abstractmethod
    def poll(self) -> Poll[Rows]:
        """Return what has arrived, waiting about `POLL_SECONDS` at most."""

    def saved(self, position: Any) -> None:
        """Learn that a checkpoint holds `position`, so nothing before it is needed again."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the input, without waiting on it."""
