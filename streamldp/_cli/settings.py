"""Command-line options as the objects that do the work. Mistakes are refused here, up front."""

import csv
from types import SimpleNamespace
from typing import Any

from streamldp._cli.notice import notice
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND, parse_duration
from streamldp._device.cells import Cells
from streamldp._device.protocol import DEFAULT_EXPECTED_N, Protocol, domain_of
from streamldp._estimate.estimate import checked_query
from streamldp._estimate.query import Query
from streamldp._ingest.cap import Cap
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._pipeline.design import chosen_protocol, refuse_beside_protocol
from streamldp._pipeline.job import Job, checked_cap, checked_limits
from streamldp._sums.windows import Windowing

_DESIGN = "mechanism alpha range scale resolution expected_n kernel basis tunings paper"
_SPARKLINE_POINTS = 65


def stated(given: SimpleNamespace, *names: str) -> dict[str, Any]:
    """Those of the options that the user set."""
    values = {name: getattr(given, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def protocol(given: SimpleNamespace) -> Protocol:
    design = stated(given, *_DESIGN.split())
    if getattr(given, "protocol", None):
        refuse_beside_protocol(design)
        return Protocol.load(given.protocol)
    if given.alpha is None:
        raise StreamLDPError("Say how private each event must be, as in --alpha 1.")
    settings = {"range": (0, 1), **design}
    if granularity := getattr(given, "granularity", None):
        settings["granularity"], fraction = divmod(
            parse_duration(granularity, "--granularity"), SECOND
        )
        if fraction:
            raise StreamLDPError("--granularity must be whole seconds, as in 10s.")
    made = chosen_protocol(None, settings, given.at)
    if given.range is None:
        notice(
            "No --range was given, so it is 0 to 1. Set it from what you know, not from the data."
        )
    return _as_first_designed(given, made) or made


def _as_first_designed(given: SimpleNamespace, made: Protocol) -> Protocol | None:
    """The state's protocol, if these options led to it before few steps had their own design."""
    state = getattr(given, "state", None)
    if not state or made.mechanism != "cells" or not (state / "protocol.json").is_file():
        return None
    cells = Cells.design(made.alpha, given.expected_n or DEFAULT_EXPECTED_N)
    earlier = Protocol(made.alpha, domain_of(made), cells, made.granularity)
    return earlier if Protocol.load(state / "protocol.json") == earlier else None


def query(given: SimpleNamespace, protocol: Protocol) -> Query:
    return checked_query(
        protocol,
        estimator=given.estimator,
        at=given.at,
        quantiles=given.quantiles,
        shares=given.share,
        explain=given.explain,
        points=_SPARKLINE_POINTS if _shows_only_a_sparkline(given, protocol) else given.points,
        borrow=not given.no_borrow,
        min_n=given.min_n or 0,
    )


def _shows_only_a_sparkline(given: SimpleNamespace, protocol: Protocol) -> bool:
    wants_more = given.out or given.at or given.explain or given.points is not None
    return (
        getattr(given, "format", None) == "table"
        and protocol.mechanism == "cells"
        and not wants_more
    )


def cap(given: SimpleNamespace) -> Cap | None:
    return checked_cap(**stated(given, "user", "max_per_user", "pick"))


def job(
    given: SimpleNamespace,
    protocol: Protocol,
    schema: Schema,
    windowing: Windowing | None,
    options: ReadOptions | None = None,
) -> Job:
    keys = None if given.keys is None else next(csv.reader([given.keys], skipinitialspace=True))
    return Job(
        protocol,
        schema,
        options or ReadOptions(timezone=given.timezone),
        windowing,
        query(given, protocol),
        given.cumulative,
        cap(given),
        checked_limits(keys, **stated(given, "max_keys", "max_windows")),
        provisional=bool(given.every),
    )
