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
        self, alpha: float, run: int, protocol_for: Callable[..., Protocol] = Protocol.cells
    ) -> tuple[Protocol, list[Values], list[dict[str | None, Summary]]]:
        """With the real randomiser, seeded, and the protocol that a user gets by default."""
        protocol = protocol_for(
            alpha=alpha, range=self.range, resolution=self.resolution, scale=self.scale
        )
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), round(100 * alpha), run])

        def entropy(count: int, dtype: Any) -> Any:
            return rng.integers(np.iinfo(dtype).max, size=count, dtype=dtype, endpoint=True)

        windows = self.windows(rng)
        summaries = [
            {
                key: summary_of_reports(protocol, randomise(protocol, values, entropy))
                for key, values in window.items()
            }
            for window in windows
        ]
        return protocol, windows, summaries
