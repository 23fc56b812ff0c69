"""The combiner of sums."""

from collections.abc import Iterable
from typing import Any, TypeVar

import apache_beam as beam

from streamldp._core.counts import Counts
from streamldp._device.protocol import Protocol
from streamldp._sums.summary import Summary, total_of
from streamldp._sums.window_sums import WindowSums, added_windows

# A Summary or, from files, a window's sums or the row counts.
Sums = TypeVar("Sums")

# Adding a run of them costs far less than one at a time. A window's sums may be megabytes each.
_MOST_SUMMARIES, _MOST_WINDOWS = 64, 4


@beam.typehints.with_input_types(Sums)
@beam.typehints.with_output_types(Sums)
class SumReports(beam.CombineFn):
    """Add summaries, or the sums from files. They are integers, so any order gives one result.

    Args:
        protocol: The one that the summaries share.

    >>> step = beam.CombinePerKey(SumReports(Protocol.cells(alpha=1, range=(0, 500))))
    """

    def __init__(self, protocol: Protocol):
        super().__init__()
        self._protocol = protocol

    def create_accumulator(self) -> list[Any]:
        return []

    def add_input(self, accumulator: list[Any], summary: Any) -> list[Any]:
        accumulator.append(summary)
        most = _MOST_SUMMARIES if isinstance(summary, Summary) else _MOST_WINDOWS
        return self.compact(accumulator) if len(accumulator) >= most else accumulator

    def merge_accumulators(self, accumulators: Iterable[list[Any]]) -> list[Any]:
        merged: list[Any] = []
        for accumulator in accumulators:
            merged = self.add_inputs(merged, accumulator)
        return self.compact(merged)

    def compact(self, accumulator: list[Any]) -> list[Any]:
        return [self.extract_output(accumulator)] if accumulator else []

    def extract_output(self, accumulator: list[Any]) -> Any:
        if accumulator and isinstance(accumulator[0], WindowSums):
            return added_windows(self._protocol, accumulator)
        if accumulator and isinstance(accumulator[0], Counts):
            return Counts.total_of(accumulator)
        return total_of(self._protocol, accumulator)
