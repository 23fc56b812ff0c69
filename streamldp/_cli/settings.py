"""Command-line options as the objects that do the work. Mistakes are refused here, up front."""

from types import SimpleNamespace
from typing import Any

from streamldp._cli.notice import notice
from streamldp._collect.tally import Limits
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND, parse_duration
from streamldp._device.protocol import Protocol
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.query import Query

_SHARED = ("alpha", "range", "scale", "resolution", "expected_n")
_LAPLACE_ONLY = ("kernel", "basis", "tunings", "paper")


def stated(given: SimpleNamespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set."""
    values = {name: getattr(given, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def protocol(given: SimpleNamespace) -> Protocol:
    if getattr(given, "protocol", None):
        if clash := stated(given, "mechanism", *_SHARED, *_LAPLACE_ONLY):
            name = flag(next(iter(clash)))
            raise StreamLDPError(f"--protocol already fixes {name}. Drop one of the two.")
        return Protocol.load(given.protocol)
    if given.alpha is None:
        raise StreamLDPError("Say how private each event must be, as in --alpha 1.")
    settings = {"range": (0, 1), **stated(given, *_SHARED)}
    if granularity := getattr(given, "granularity", None):
        settings["granularity"], fraction = divmod(
            parse_duration(granularity, "--granularity"), SECOND
        )
        if fraction:
            raise StreamLDPError("--granularity must be whole seconds, as in 10s.")
    laplace = stated(given, *_LAPLACE_ONLY)
    if given.mechanism == "cells" and laplace:
        raise StreamLDPError(f"{flag(next(iter(laplace)))} needs --mechanism laplace.")
    if given.mechanism == "laplace" or laplace:
        made = Protocol.laplace(**settings, **laplace, at=given.at)
    else:
        made = Protocol.cells(**settings)
    if given.range is None:
        notice(
            "No --range was given, so it is 0 to 1. Set it from what you know, not from the data."
        )
    return made


def query(given: SimpleNamespace, protocol: Protocol) -> Query:
    return checked_query(
        protocol,
        estimator=given.estimator,
        at=given.at,
        quantiles=given.quantiles,
        shares=given.share,
        explain=given.explain,
    )


def cap(given: SimpleNamespace) -> int | None:
    if given.user is None and given.max_per_user:
        raise StreamLDPError("--max-per-user needs the person's column. Name it with --user.")
    return None if given.user is None else given.max_per_user or 1


def limits(given: SimpleNamespace) -> Limits:
    return Limits(given.max_keys or Limits.keys, given.max_windows or Limits.windows)
