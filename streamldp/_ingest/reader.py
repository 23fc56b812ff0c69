"""The door of the trusted folder: any input goes in, and only reports come out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._ingest import files
from streamldp._ingest.elements import to_batch
from streamldp._ingest.files import FileSplit
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.sources.follow.files import FollowedFiles
from streamldp._ingest.sources.kafka_settings import KafkaSettings
from streamldp._ingest.sources.stdin import StandardInput
from streamldp._ingest.values import Decoded, as_reports
from streamldp._sums.reports import Reports, ReportSchema
from streamldp._sums.source import Poll, Source

__all__ = ["FileSplit", "Reader", "topic_name"]


@dataclass(frozen=True)
class Reader:
    """Reads events and randomises each once, or reads and checks devices' reports."""

    protocol: Protocol
    schema: Schema
    options: ReadOptions

    def plan(self, inputs: Sequence[str]) -> list[FileSplit]:
        """The files that paths and globs name, checked before any work starts."""
        return files.plan(inputs, self.schema, self.options)

    def file(
        self, split: FileSplit, progress: Callable[[int], None] | None = None
    ) -> Iterator[Reports]:
        for batch in files.read(split, progress):
            yield from as_reports(batch, self.protocol)

    def rows(self, rows: Any, *, bare: bool = False) -> Iterator[Reports]:
        """A table or a list of records or, if `bare`, values without any other column."""
        batch = to_batch(rows, None if bare else self.schema, self.options)
        return as_reports(batch, self.protocol)

    def standard_input(self, position: Any = None) -> Source[Reports]:
        self._refuse_counts()
        return _Randomised(
            StandardInput(self.schema, self.options, position=position), self.protocol
        )

    def followed(self, paths: Sequence[str], position: Any) -> Source[Reports]:
        self._refuse_counts()
        return _Randomised(FollowedFiles(paths, self.schema, self.options, position), self.protocol)

    def topic(self, address: str, config: Path | None, position: Any) -> Source[Reports]:
        self._refuse_counts()
        settings = KafkaSettings.parse(address, config)
        try:
            from streamldp._ingest.sources.kafka import KafkaTopic
        except ImportError:
            raise StreamLDPError(
                "Kafka needs one more package: pip install confluent-kafka"
            ) from None
        return _Randomised(KafkaTopic(settings, self.schema, self.options, position), self.protocol)

    def _refuse_counts(self) -> None:
        """One forged line of live input could stand for any number of reports."""
        if isinstance(self.schema, ReportSchema) and self.schema.count:
            raise StreamLDPError(
                "Counts are trusted as saved sums are, so --count reads only finished files. "
                "Save the query's result, and name that file."
            )


def topic_name(address: str) -> str:
    return KafkaSettings.parse(address, None).topic


class _Randomised(Source[Reports]):
    def __init__(self, source: Source[Decoded], protocol: Protocol):
        self._source = source
        self._protocol = protocol

    def poll(self) -> Poll[Reports]:
        poll = self._source.poll()
        batches = [
            (name, reports)
            for name, batch in poll.batches
            for reports in as_reports(batch, self._protocol)
        ]
        return poll.holding(batches)

    def saved(self, position: Any) -> None:
        self._source.saved(position)

    def close(self) -> None:
        self._source.close()
