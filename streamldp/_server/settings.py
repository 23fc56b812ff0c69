"""What the operator decides about a collector."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamldp._device.protocol import Protocol
from streamldp._sums.accumulator import Limits
from streamldp._sums.windows import Windowing


def clock() -> int:
    """In microseconds. It alone decides when windows close."""
    return time.time_ns() // 1_000


class Address(NamedTuple):
    host: str
    port: int

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"http://{host}:{self.port}"


@dataclass(frozen=True)
class Rules:
    """Which reports of one measurement are taken. `lateness` is in microseconds."""

    protocol: Protocol
    windowing: Windowing
    lateness: int
    limits: Limits
    cumulative: bool = False

    def edge_at(self, moment: int, later: int = 0) -> int:
        """The last edge of any window by `moment`, or the one that comes `later` edges on."""
        return self.windowing.pane_start(int(self.windowing.panes(np.array([moment]))[0]) + later)


@dataclass(frozen=True)
class Access:
    """Who may send. No `origins` means any, and `rate` is in reports a minute for each sender."""

    token: str | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    rate: int | None = None
    proxies: tuple[str, ...] = ()


@dataclass(frozen=True)
class Settings:
    access: Access
    state: Path
    devices: Address
    admin: Address
    admin_token: str | None = field(default=None, repr=False)
    out: Path | None = None
