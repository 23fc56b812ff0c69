"""How often the change test fires."""

import numpy as np

from benchmarks.accuracy.densities import truth
from benchmarks.accuracy.settings import summarise
from streamldp._device.protocol import Protocol
from streamldp._estimate.estimate import change


def alarm_rate(
    density: str, alpha: float, sizes: tuple[int, int], pairs: int, shift: float = 0.0
) -> float:
    """Between windows of these sizes, the second moved up by `shift` of the range."""
    rng = np.random.default_rng([*sizes, round(alpha * 10), len(density)])
    protocol = Protocol.cells(alpha=alpha, range=(0, 1))
    alarms = 0
    for _ in range(pairs):
        first = summarise(protocol, truth(density).draw(sizes[0], rng), rng)
        second = summarise(protocol, truth(density).draw(sizes[1], rng) + shift, rng)
        alarms += change(first, second)["changed"]
    return alarms / pairs
