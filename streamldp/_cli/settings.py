"""The untyped way to read options, for commands that have yet to use `_pipeline/settings.py`."""

from types import SimpleNamespace
from typing import Any

from streamldp._device.protocol import Protocol
from streamldp._pipeline.job import Job, make_job, make_protocol
from streamldp._pipeline.settings import (
    DesignSettings,
    QuerySettings,
    WindowSettings,
    flag,
    from_options,
)

__all__ = ["flag", "job", "protocol", "stated"]


def stated(given: SimpleNamespace, *names: str) -> dict[str, Any]:
    values = {name: getattr(given, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def protocol(given: SimpleNamespace) -> Protocol:
    return make_protocol(from_options(DesignSettings, vars(given)), given.at)


def job(given: SimpleNamespace, protocol: Protocol, *_: Any) -> Job:
    windows = from_options(WindowSettings, vars(given) | {"window": given.window or "1m"})
    return make_job(protocol, None, windows=windows, query=from_options(QuerySettings, vars(given)))
