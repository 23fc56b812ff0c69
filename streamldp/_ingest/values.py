"""The type of raw values, and the one step that turns it into reports."""

from collections.abc import Iterator

from streamldp._core.batch import Batch
from streamldp._device.protocol import Protocol, mechanism_of, randomise
from streamldp._sums.reports import Reports

# Small enough that a slice and its temporaries stay in the processor's cache.
_INTEGERS_PER_SLICE = 65_536


class Values(Batch):
    """`data` holds raw values, as float64. No code outside this folder may name this type."""


# What a decoder gives: the values of events, or the reports of devices.
Decoded = Values | Reports


def as_reports(batch: Decoded, protocol: Protocol) -> Iterator[Reports]:
    """Each value's report, in slices, of which the first keeps `dropped`. Reports pass through."""
    if isinstance(batch, Reports):
        yield batch
        return
    for piece in batch.slices(max(1, _INTEGERS_PER_SLICE // mechanism_of(protocol).width)):
        reports = randomise(protocol, piece.data)
        yield Reports(reports, piece.times, piece.keys, piece.users, piece.dropped)
