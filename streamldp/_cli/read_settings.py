"""The untyped way to read options, for commands that have yet to use `_pipeline/settings.py`."""

from types import SimpleNamespace

from streamldp._ingest.schema import ReadOptions
from streamldp._pipeline.settings import from_options


def read_options(given: SimpleNamespace) -> ReadOptions:
    return from_options(ReadOptions, vars(given))
