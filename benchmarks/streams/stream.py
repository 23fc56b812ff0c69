"""A stream of values whose truth is known, and the tables of its reports."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol, randomise
from streamldp._sums.summary import Summary, summary_of_reports

# Of one window, by key.
Values = dict[str | None, Floats]


@dataclass(frozen=True)
class Stream:
    name: str
    windows: Callable[[np.random.Generator], list[Values]]
    range: tuple[float, float]
    resolution: float | None = None
    scale: str = "linear"
    hard: Callable[[int, str | None], bool] = lambda window, key: False
    """Whether this is the first window after a jump, or an odd key."""

    def drawn(
        self, alpha: float, run: int
    ) -> tuple[Protocol, list[Values], list[dict[str | None, Summary]]]:
        """With the protocol that a user gets by default."""
        protocol = Protocol.cells(
            alpha=alpha, range=self.range, resolution=self.resolution, scale=self.scale
        )
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), round(100 * alpha), run])
        windows = self.windows(rng)
        summaries = [
            {key: seeded_summary(protocol, values, rng) for key, values in window.items()}
            for window in windows
        ]
        return protocol, windows, summaries


def seeded_summary(protocol: Protocol, values: Floats, rng: np.random.Generator) -> Summary:
    """From the real randomiser, so that the counts follow the channel's exact law."""

    def entropy(count: int, dtype: Any) -> Any:
        return rng.integers(np.iinfo(dtype).max, size=count, dtype=dtype, endpoint=True)

    return summary_of_reports(protocol, randomise(protocol, values, entropy))
