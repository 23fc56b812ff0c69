"""The protocol that a run's options describe."""

from collections.abc import Sequence
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol

_LAPLACE_ONLY = ("kernel", "basis", "tunings", "paper")


def chosen_protocol(protocol: Any, stated: dict[str, Any], at: Sequence[float] | None) -> Protocol:
    """`stated` holds the options that the user set, by their names in Python."""
    if protocol is not None:
        if not isinstance(protocol, Protocol):
            raise StreamLDPError("The protocol must be a Protocol. Make one with Protocol.load.")
        refuse_beside_protocol(stated)
        return protocol
    settings = dict(stated)
    mechanism = settings.pop("mechanism", None)
    if mechanism not in (None, "cells", "laplace"):
        raise StreamLDPError("--mechanism must be cells or laplace.")
    laplace = [name for name in _LAPLACE_ONLY if settings.get(name, False) is not False]
    if mechanism == "cells" and laplace:
        raise StreamLDPError(f"--{laplace[0]} needs --mechanism laplace.")
    if mechanism == "laplace" or laplace:
        return Protocol.laplace(**settings, at=at)
    settings.pop("paper", None)
    return Protocol.cells(**settings)


def refuse_beside_protocol(stated: dict[str, Any]) -> None:
    if stated:
        name = next(iter(stated)).replace("_", "-")
        raise StreamLDPError(f"--protocol already fixes --{name}. Drop one of the two.")
