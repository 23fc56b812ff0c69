"""Windowed density estimates of a sensitive number under local differential privacy.

The Beam transforms are in `streamldp.beam`, and the paper's bounds in `streamldp.theory`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamldp._core.errors import StreamLDPError
    from streamldp._device.budget import Budget
    from streamldp._device.client import Client
    from streamldp._device.laplace.bases import Basis
    from streamldp._device.laplace.kernels import Kernel
    from streamldp._device.protocol import Protocol
    from streamldp._device.reporter import Reporter
    from streamldp._pipeline.in_memory import compare, estimate, summarise
    from streamldp._publish.estimates import Estimates
    from streamldp._sums.summary import Summary

__all__ = [
    "Basis",
    "Budget",
    "Client",
    "Estimates",
    "Kernel",
    "Protocol",
    "Reporter",
    "StreamLDPError",
    "Summary",
    "compare",
    "estimate",
    "summarise",
]

# Loaded on first use, so that a device imports numpy alone and --help not even that.
_HOMES = {
    "Basis": "_device.laplace.bases",
    "Budget": "_device.budget",
    "Client": "_device.client",
    "Estimates": "_publish.estimates",
    "Kernel": "_device.laplace.kernels",
    "Protocol": "_device.protocol",
    "Reporter": "_device.reporter",
    "StreamLDPError": "_core.errors",
    "Summary": "_sums.summary",
    "compare": "_pipeline.in_memory",
    "estimate": "_pipeline.in_memory",
    "summarise": "_pipeline.in_memory",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamldp' has no attribute {name!r}")
    return getattr(import_module(f"streamldp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
