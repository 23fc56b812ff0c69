"""Every use of Beam's private parts. If one of them changes, the pipeline is refused.

tests/pipeline/test_beam_once.py checks them, and must pass on the oldest and newest Beam allowed.
"""

import argparse
import inspect
from collections.abc import Iterator
from functools import wraps
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows, TimestampedValue
from apache_beam.utils.windowed_value import WindowedValue

from streamldp._core.errors import StreamLDPError

_CHANGED = "This version of Beam is newer than streamldp knows. Upgrade streamldp, or pin Beam."


def add_beam_options(parser: argparse.ArgumentParser) -> None:
    try:
        for kind in PipelineOptions.__subclasses__():
            kind._add_argparse_args(parser)
    except AttributeError:
        raise StreamLDPError(_CHANGED) from None


def declare_windowing(collection: Any, windowing: Any) -> None:
    """For elements that are in those windows already. WindowInto would repeat sliding ones."""
    collection._windowing = windowing
    if collection.windowing is not windowing:
        raise StreamLDPError(_CHANGED)


def guard_copies(step: Any, refusal: str) -> bool:
    """Make a ParDo fail if it moves an element or treats its windows differently, or say False.

    Nothing downstream could tell: Beam puts a restamped element in each of its new windows once
    for each of the old ones, and each copy would be randomised afresh.
    """
    function = step.transform.fn
    try:
        from apache_beam.runners.common import DoFnSignature

        signature = DoFnSignature(function)
        if (
            signature.is_stateful_dofn()
            or signature.is_splittable_dofn()
            or function._process_batch_defined
            or inspect.isgeneratorfunction(function.finish_bundle)
        ):
            return False
        sees_window = any(
            isinstance(default, type(beam.DoFn.WindowParam)) and default == beam.DoFn.WindowParam
            for default in signature.process_method.defaults
        ) or any(
            not isinstance(side.pvalue.windowing.windowfn, GlobalWindows)
            for side in step.side_inputs
        )
        function.process = guarded = _guarded(function.process, sees_window, refusal)
        return DoFnSignature(function).process_method.method_value is guarded
    except (ImportError, AttributeError, TypeError):
        return False


def _guarded(process: Any, sees_window: bool, refusal: str) -> Any:
    @wraps(process)
    def guarded(*args: Any, **kwargs: Any) -> Iterator[Any]:
        outputs = process(*args, **kwargs) or ()
        if sees_window and len(outputs := list(outputs)) != 1:
            raise StreamLDPError(refusal)
        for output in outputs:
            inner = output.value if isinstance(output, TaggedOutput) else output
            if isinstance(inner, TimestampedValue | WindowedValue):
                raise StreamLDPError(refusal)
            yield output

    return guarded
