"""The Beam runner of a command."""

import argparse
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions, StandardOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from streamldp._core.errors import StreamLDPError
from streamldp._pipeline.beam_internals import add_beam_options

# Beam knows its other runners by their short names.
DASK_RUNNER = "apache_beam.runners.dask.dask_runner.DaskRunner"

_objects: dict[str, Any] = {}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise StreamLDPError(f"Beam refused an option: {message}. Correct or remove it.")


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Tell inputs from Beam's options, and refuse the typos that Beam would ignore."""
    parser = _Parser(allow_abbrev=False, conflict_handler="resolve")
    add_beam_options(parser)
    known, others = parser.parse_known_args(arguments)
    for option in others:
        # Another runner may have options of its own, which only the form --name=value can carry.
        if option.startswith("--") and (_is_local(known.runner) or "=" not in option):
            raise StreamLDPError(f"There is no option {option.partition('=')[0]}. See --help.")
    inputs = [other for other in others if not other.startswith("--")]
    return inputs, [argument for argument in arguments if argument not in inputs]


def make_pipeline(arguments: Sequence[str] = ()) -> beam.Pipeline:
    options = PipelineOptions(list(arguments))
    standard = options.view_as(StandardOptions)
    if _is_local(standard.runner):
        # Our live pipeline streams without it, and this runner would refuse to start.
        standard.streaming = False
        # Pinned, because DirectRunner would first try to download Prism.
        return beam.Pipeline(FnApiRunner(), options)
    if standard.runner.lower() in ("dask", "daskrunner"):
        standard.runner = DASK_RUNNER
    try:
        return beam.Pipeline(options=options)
    except (ValueError, ImportError, AttributeError) as error:
        raise StreamLDPError(f"Beam cannot use that runner: {error}") from None


def runs_in_process(pipeline: beam.Pipeline) -> bool:
    mode = pipeline.options.view_as(DirectOptions).direct_running_mode
    return isinstance(pipeline.runner, FnApiRunner) and mode == "in_memory"


def _is_local(runner: str | None) -> bool:
    return (runner or "").lower().removesuffix("runner") in (
        "",
        "direct",
        "switchingdirect",
        "fnapi",
    )


@dataclass(frozen=True)
class Handle:
    """Lets a DoFn on the local runner reach an object that cannot be pickled."""

    name: str

    def get(self) -> Any:
        """The object, or None in another process."""
        return _objects.get(self.name)


@contextmanager
def shared(thing: Any) -> Iterator[Handle]:
    name = uuid.uuid4().hex
    _objects[name] = thing
    try:
        yield Handle(name)
    finally:
        del _objects[name]
