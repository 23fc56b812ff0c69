"""What the operator decides about a collector."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from streamldp._device.protocol import Protocol
from streamldp._sums.accumulator import Limits
from streamldp._sums.windows import Windowing


class Address(NamedTuple):
    host: str
    port: int

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"http://{host}:{self.port}"


@dataclass(frozen=True)
class Rules:
    """What is collected. `protocols` are by measurement, and durations in microseconds."""

    protocols: dict[str, Protocol]
    windowing: Windowing
    lateness: int
    every: int
    limits: Limits
    cumulative: bool = False


@dataclass(frozen=True)
class Access:
    """Who may send. No `origins` means any, and `rate` is in reports a minute for each sender."""

    token: str | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    rate: int | None = None
    proxies: tuple[str, ...] = ()


@dataclass(frozen=True)
class Settings:
    rules: Rules
    access: Access
    state: Path
    devices: Address
    admin: Address
    admin_token: str | None = field(default=None, repr=False)
    out: Path | None = None
