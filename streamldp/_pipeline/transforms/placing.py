"""Works out, from the pipeline as built so far, how to count each element exactly once.

Under overlapping windows Beam shows an element once for each. One showing can stand for all only
if they still are what `WindowInto` made: the same element and timestamp, in each of its windows.
"""

import inspect
import warnings
from collections.abc import Iterator
from functools import wraps
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.runners.common import DoFnSignature
from apache_beam.transforms.trigger import AfterWatermark, DefaultTrigger
from apache_beam.transforms.util import ReshufflePerKey
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    Sessions,
    SlidingWindows,
    TimestampedValue,
    WindowFn,
)
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._ingest.beam_step import REORDER, Placing, SumElements
from streamldp._pipeline.transforms.calendar import CalendarWindows, calendar_of
from streamldp._sums.windows import Windowing

# Beam keeps timestamps to the millisecond.
_TICK = 1_000
# Where a window function of the user's own is tried for overlap: uneven steps through 40 years.
_TRIAL_SECONDS = range(10**9, 23 * 10**8, 13_000_001)


def placing_for(elements: Any, *, timed: bool, step: int | None) -> Placing:
    """`step` is the granularity in seconds of reports' times, or None for raw events."""
    refuse_dask_windows(elements)
    window_fn, trigger = elements.windowing.windowfn, str(_trigger_proto(elements))
    repeated = overlaps(window_fn)
    culprit = _first_disturbance(elements, repeated)
    if culprit and (timed or step is None or not repeated):
        raise StreamLDPError(f"The step {culprit!r} comes after overlapping windows. {REORDER}")
    if not any(name in trigger for name in ("after_end_of_window", "default", "always", "never")):
        warnings.warn(
            "This trigger never fires at a window's end, and it counts a batch as one element, so "
            "a window may get no record. Use AfterWatermark(early=...) to fire at the end too.",
            stacklevel=2,
        )
    grid = windowing_of(window_fn)
    exact = _TICK if step is None else step * SECOND
    return Placing(
        window_fn,
        (grid or Windowing(exact, exact)) if timed else None,
        at_pane_end=grid is not None,
        # A report that is shown in each of its windows can simply count there.
        repeated=repeated and not culprit,
        unproven=not repeated and not _is_familiar(window_fn),
        # A trigger that counts elements would take a gathered batch for one record.
        gathers="element_count" not in trigger,
    )


def windowing_of(window_fn: Any) -> Windowing | None:
    """The edges of the windows, where they are known ahead."""
    if isinstance(window_fn, CalendarWindows):
        return calendar_of(window_fn)
    if type(window_fn) in (FixedWindows, SlidingWindows):
        slide = getattr(window_fn, "period", window_fn.size)
        return Windowing(window_fn.size.micros, slide.micros, origin=window_fn.offset.micros)
    return None


def refuse_dask_windows(elements: Any) -> None:
    runner = type(elements.pipeline.runner).__name__
    if runner == "DaskRunner" and not isinstance(elements.windowing.windowfn, GlobalWindows):
        raise StreamLDPError(
            "DaskRunner ignores Beam's windows and would mix them up. Put the window in the key, "
            "as `streamldp run --runner=DaskRunner` does, or use another runner."
        )


def refuse_cut_windows(sums: Any) -> None:
    """Rows that were summed by one window function cannot be told apart by a finer one."""
    final = sums.windowing.windowfn
    for collection in _upstream(sums):
        step = getattr(collection.producer.transform, "fn", None)
        if not isinstance(step, SumElements):
            continue
        first = collection.windowing.windowfn
        summed, wanted = windowing_of(first), windowing_of(final)
        if first == final or summed is None or isinstance(final, GlobalWindows):
            continue
        if summed.slides or wanted is None or not wanted.is_made_of(summed):
            raise StreamLDPError(
                "The rows were summed by other windows, which do not add up to these. "
                "Keep only one WindowInto, directly before Privatise or ParseReports."
            )


def has_panes(windowing: Any) -> bool:
    """Whether a window may be emitted more than once."""
    once = windowing.triggerfn in (DefaultTrigger(), AfterWatermark())
    return not once or windowing.allowed_lateness.micros > 0


def _trigger_proto(elements: Any) -> Any:
    return elements.windowing.triggerfn.to_runner_api(None)


def _is_familiar(window_fn: Any) -> bool:
    return type(window_fn) in (GlobalWindows, Sessions) or windowing_of(window_fn) is not None


def overlaps(window_fn: Any) -> bool:
    if _is_familiar(window_fn):
        grid = windowing_of(window_fn)
        return grid is not None and grid.size > grid.slide
    contexts = (WindowFn.AssignContext(Timestamp(second)) for second in _TRIAL_SECONDS)
    try:
        return any(len(list(window_fn.assign(context))) > 1 for context in contexts)
    except Exception:
        # It needs the element, so what it does is known only when that is shown.
        return True


def _first_disturbance(elements: Any, repeated: bool) -> str | None:
    """The name of a step that may have made an element's showings differ, or multiply."""
    pending = [elements] if repeated else []
    undisturbed = set()
    while pending:
        collection = pending.pop()
        undisturbed.add(collection)
        step = _maker(collection)
        if not isinstance(step.transform, beam.WindowInto):
            if not _treats_showings_alike(step):
                return str(step.full_label)
            pending += _inputs(step)
    for collection in _upstream(elements):
        for earlier in _inputs(step := _maker(collection)):
            if earlier not in undisturbed and overlaps(earlier.windowing.windowfn):
                return str(step.full_label)
    return None


def _treats_showings_alike(step: Any) -> bool:
    transform = step.transform
    if isinstance(transform, beam.Flatten | beam.Reshuffle | ReshufflePerKey):
        return True
    if not isinstance(transform, beam.ParDo):
        return False
    function, signature = transform.fn, DoFnSignature(transform.fn)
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
        not isinstance(side.pvalue.windowing.windowfn, GlobalWindows) for side in step.side_inputs
    )
    _guard(function, step.full_label, sees_window)
    return True


def _guard(function: Any, label: str, sees_window: bool) -> None:
    """Make a step fail, before anything is randomised, if its outputs would break the rule.

    Nothing downstream could tell: Beam puts a restamped element in each of its new windows once
    for each of the old ones. A step that sees the window must also keep every showing.
    """
    process = function.process
    refusal = f"The step {label!r} moves or drops elements after overlapping windows. {REORDER}"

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

    function.process = guarded


def _maker(collection: Any) -> Any:
    """The step that made a collection. A reshuffle counts as one, since it changes nothing."""
    step = outer = collection.producer
    while outer := outer.parent:
        if isinstance(outer.transform, beam.Reshuffle | ReshufflePerKey):
            step = outer
    return step


def _inputs(step: Any) -> list[Any]:
    return [each for each in step.inputs if isinstance(each, beam.PCollection)]


def _upstream(collection: Any) -> Iterator[Any]:
    """The collection, and all from which its elements come."""
    pending, seen = [collection], {collection}
    while pending:
        yield (current := pending.pop())
        fresh = set(_inputs(_maker(current))) - seen
        seen |= fresh
        pending += fresh
