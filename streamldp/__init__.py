"""Windowed density estimates of a sensitive number under local differential privacy.

The Beam transforms are in `streamldp.beam`, and the paper's bounds in `streamldp.theory`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamldp._client.budget import Budget
    from streamldp._client.client import Client
    from streamldp._core.errors import StreamLDPError
    from streamldp._estimators.summary import Summary
    from streamldp._mechanisms.bases import Basis
    from streamldp._mechanisms.kernels import Kernel
    from streamldp._mechanisms.protocol import Protocol
    from streamldp._outputs.estimates import Estimates
    from streamldp._pipeline.in_memory import estimate, summarise

__all__ = [
    "Basis",
    "Budget",
    "Client",
    "Estimates",
    "Kernel",
    "Protocol",
    "StreamLDPError",
    "Summary",
    "estimate",
    "summarise",
]

# Loaded on first use, so that a device imports numpy alone and --help not even that.
_HOMES = {
    "Basis": "_mechanisms.bases",
    "Budget": "_client.budget",
    "Client": "_client.client",
    "Estimates": "_outputs.estimates",
    "Kernel": "_mechanisms.kernels",
    "Protocol": "_mechanisms.protocol",
    "StreamLDPError": "_core.errors",
    "Summary": "_estimators.summary",
    "estimate": "_pipeline.in_memory",
    "summarise": "_pipeline.in_memory",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamldp' has no attribute {name!r}")
    return getattr(import_module(f"streamldp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
