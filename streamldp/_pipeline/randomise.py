"""The trust boundary: values go in, and only reports come out."""

from collections.abc import Iterator
from dataclasses import replace

from streamldp._core.batch import Batch
from streamldp._mechanisms.protocol import Protocol

# Small enough that a slice and its temporaries stay in the processor's cache.
_INTEGERS_PER_SLICE = 65_536


def privatise(batch: Batch, protocol: Protocol) -> Iterator[Batch]:
    """The batch with a report in place of each value, in slices. The first keeps `dropped`."""
    for piece in batch.slices(max(1, _INTEGERS_PER_SLICE // protocol._mechanism.width)):
        yield replace(piece, data=protocol._randomise(piece.data))
