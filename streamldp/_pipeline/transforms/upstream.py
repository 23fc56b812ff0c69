"""What a transform learns from the pipeline as built so far: above all, how to count once.

Under overlapping windows Beam gives a step one copy of an element for each. One copy can stand for
all only if they still are what `WindowInto` made: one element and timestamp, in all its windows.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import StandardOptions
from apache_beam.transforms.trigger import AfterWatermark, DefaultTrigger
from apache_beam.transforms.util import ReshufflePerKey
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    Sessions,
    SlidingWindows,
    WindowFn,
)
from apache_beam.utils.timestamp import Timestamp

from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._ingest.beam_step import REORDER, TOTALS, SumElements, WindowAssignment
from streamldp._pipeline.beam_internals import guard_copies
from streamldp._pipeline.transforms.calendar import CalendarWindows, calendar_of
from streamldp._sums.windows import Windowing

# Beam keeps timestamps to the millisecond.
_TICK = 1_000
# Where a window function of the user's own is tried for overlap: uneven steps through 40 years.
_TRIAL_SECONDS = range(10**9, 23 * 10**8, 13_000_001)


def assignment_for(elements: Any, *, timed: bool, step: int | None) -> WindowAssignment:
    """`step` is the granularity in seconds of reports' times, or None for raw events."""
    refuse_dask_windows(elements)
    window_fn = elements.windowing.windowfn
    trigger = str(elements.windowing.triggerfn.to_runner_api(None))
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
    return WindowAssignment(
        window_fn,
        (grid or Windowing(exact, exact)) if timed else None,
        at_pane_end=grid is not None,
        # A report that is copied to each of its windows can simply count there.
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


def is_batch(collection: Any) -> bool:
    streaming = collection.pipeline.options.view_as(StandardOptions).streaming
    return bool(collection.is_bounded and not streaming)


def on_dask(collection: Any) -> bool:
    return type(collection.pipeline.runner).__name__ == "DaskRunner"


def refuse_dask_windows(elements: Any) -> None:
    if on_dask(elements) and not isinstance(elements.windowing.windowfn, GlobalWindows):
        raise StreamLDPError(
            "DaskRunner ignores Beam's windows and would mix them up. Use PrivatiseFiles or "
            "ReadReports, which put the window in the key, or another runner."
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
        # It needs the element, so what it does is known only when that arrives.
        return True


def _first_disturbance(elements: Any, repeated: bool) -> str | None:
    """The name of a step that may have made an element's copies differ, or multiply."""
    pending = [elements] if repeated else []
    undisturbed = set()
    while pending:
        collection = pending.pop()
        undisturbed.add(collection)
        step = _maker(collection)
        if not isinstance(step.transform, beam.WindowInto):
            if not _keeps_copies_alike(step):
                return str(step.full_label)
            pending += _inputs(step)
    for collection in _upstream(elements):
        for earlier in _inputs(step := _maker(collection)):
            if earlier not in undisturbed and overlaps(earlier.windowing.windowfn):
                return str(step.full_label)
    return None


def _keeps_copies_alike(step: Any) -> bool:
    if isinstance(step.transform, beam.Flatten | beam.Reshuffle | ReshufflePerKey):
        return True
    refusal = (
        f"The step {step.full_label!r} moves or drops elements after overlapping windows. {REORDER}"
    )
    return isinstance(step.transform, beam.ParDo) and guard_copies(step, refusal)


def sources_of(collection: Any, kind: type) -> list[Any]:
    """The transforms of this kind that the elements come from, and None for any other start."""
    found, pending, seen = {}, [collection], {collection}
    while pending:
        step = pending.pop().producer
        if source := _enclosing(step, kind):
            found[source] = source.transform
        elif inputs := set(_inputs(step)):
            pending += inputs - seen
            seen |= inputs
        else:
            found[step] = None
    return list(found.values())


def totals_before(collection: Any) -> list[Any]:
    """The row counts that earlier steps give as a second output."""
    steps = {each.producer for each in _upstream(collection)}
    return [step.outputs[TOTALS] for step in steps if TOTALS in step.outputs]


def _maker(collection: Any) -> Any:
    """The step that made a collection. A reshuffle counts as one, since it changes nothing."""
    return _enclosing(collection.producer, beam.Reshuffle | ReshufflePerKey) or collection.producer


def _enclosing(step: Any, kind: Any) -> Any:
    """The outermost composite of this kind that the step is part of, or None."""
    found = None
    while step := step.parent:
        if isinstance(step.transform, kind):
            found = step
    return found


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
