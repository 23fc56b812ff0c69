"""Bounds on what a run holds in memory."""

from dataclasses import dataclass

from streamldp._core.errors import StreamLDPError


@dataclass(frozen=True)
class Limits:
    keys: int = 10_000
    windows: int = 100_000

    def check(self, keys: int, windows: int) -> None:
        """`windows` counts each key's windows apart."""
        if keys > self.keys:
            raise StreamLDPError(
                f"The input has over {self.keys:,} keys. Each key needs thousands of rows for an "
                "estimate: choose a coarser --key, or raise --max-keys."
            )
        if windows > self.windows:
            raise StreamLDPError(
                f"Over {self.windows:,} windows are open at once, counting each key's apart. "
                "Lengthen --window, choose a coarser --key, or raise --max-windows."
            )
