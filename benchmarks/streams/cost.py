"""The processor time of estimating many keys, without reading or writing anything."""

import time

import numpy as np

from streamldp._device.protocol import Protocol, domain_of
from streamldp._estimate.cells import borrow, channel_for, record
from streamldp._estimate.cells.channel import LATTICE
from streamldp._estimate.query import Query

_WINDOWS = 24
_REPORTS = 400

# Keys, and the deviation of the logarithm of their medians.
_CASES = ((1, 0.0), (100, 0.0), (1000, 0.0), (1000, 0.25), (10_000, 0.0))


def print_costs() -> None:
    print("| keys | their medians | ms an estimate | ms alone |\n| --- | --- | --- | --- |")
    for keys, variety in _CASES:
        together, alone = _milliseconds(keys, variety)
        medians = f"vary by {variety:.0%}" if variety else "equal"
        print(f"| {keys:,} | {medians} | {together:.2f} | {alone:.1f} |", flush=True)


def _milliseconds(keys: int, variety: float) -> tuple[float, float]:
    protocol, query = Protocol.cells(alpha=1, range=(0, 100)), Query(points=0)
    domain, channel, rng = domain_of(protocol), channel_for(protocol), np.random.default_rng(0)
    medians = 0.18 * np.exp(rng.normal(0, variety, (keys, 1)))
    masses = np.exp(-0.5 * (np.log(LATTICE[1:] / medians) / 0.45) ** 2) / LATTICE[1:]
    laws = masses @ channel.laws(np.arange(len(LATTICE)))[1:-2]
    laws /= laws.sum(axis=1, keepdims=True)
    record.findings(domain, channel, laws[0], query)  # Leaves the protocol's set-up out.

    memory, trusted, together, alone = None, np.ones(keys, bool), 0.0, 0.0
    for _ in range(_WINDOWS):
        counts = rng.multinomial(_REPORTS, laws).astype(np.float64)
        start = time.process_time()
        found, memory = borrow.advance(
            memory, domain, channel, range(keys), counts, trusted, 1, query
        )
        made = sum(1 for _ in found)
        middle = time.process_time()
        record.findings(domain, channel, counts[0], query)
        together += (middle - start) / made
        alone += time.process_time() - middle
    return 1000 * together / _WINDOWS, 1000 * alone / _WINDOWS
