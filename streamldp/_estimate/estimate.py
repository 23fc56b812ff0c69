"""The estimator that belongs to a protocol. It is slow to load, so that waits until it is used."""

import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from itertools import islice
from types import ModuleType
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from streamldp._core import fields
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import parse_duration
from streamldp._device.protocol import Protocol
from streamldp._estimate.query import DEFAULT_QUANTILES, MinShift, Objective, Query
from streamldp._sums.record import Change, Findings
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Key, Window

# The conventional level. The change test is a hint beside a record, and wakes nobody.
CHANGE_LEVEL = 0.05

# Far beyond any use. They keep a typing error from filling the memory.
_MOST_POINTS = 10_000
_MOST_OBJECTIVES = 100

# Enough to spread the cost of limiting BLAS, and few enough that a live run can stop between turns.
_ITEMS_IN_A_TURN = 32

# The limit is process-wide, so two threads must not undo each other's.
_blas_lock = threading.Lock()


class Assessment(NamedTuple):
    """Of one window, by key."""

    results: Iterable[tuple[Findings, dict[str, Any]]]
    """The estimator's fields of a record, and the monitor's. They are made when asked for."""
    monitors: Sequence[Any]
    model: Any


def checked_query(
    protocol: Protocol,
    *,
    estimator: str | None = None,
    at: Iterable[float] | None = None,
    quantiles: Iterable[float] | None = None,
    shares: Iterable[Sequence[float]] = (),
    explain: bool = False,
    points: int | None = None,
    borrow: bool = True,
    min_n: int = 0,
    objectives: Iterable[str] | str | None = (),
    season: str | None = None,
    min_shift: str | float | None = None,
) -> Query:
    """A query that this protocol's summaries can answer, or the reason why they cannot."""
    if estimator not in (None, "smooth", "gl"):
        raise StreamLDPError("The estimator must be smooth or gl.")
    query = Query(
        estimator,
        None if at is None else _numbers(at, "--at"),
        None if quantiles is None else _numbers(quantiles, "--quantiles"),
        tuple(_interval(share) for share in shares),
        explain,
        None if points is None else fields.integer(points, "--points", 0, _MOST_POINTS),
        bool(borrow),
        fields.integer(min_n, "--min-n", 0, 2**62),
        _objectives(objectives, protocol),
        None if season is None else parse_duration(season, "--season"),
        None if min_shift is None else MinShift.parse(min_shift),
    )
    if query.season == 0:
        raise StreamLDPError("--season must be above zero. Give the cycle's length, such as 1w.")
    if at is not None and points is not None:
        raise StreamLDPError("--at and --points both choose the curve's points. Drop one of them.")
    if points == 1:
        raise StreamLDPError("One point is no grid. Give --points 0 or at least 2, or use --at.")
    low, high = protocol.range
    ends = (end for share in query.shares for end in share if math.isfinite(end))
    for point in (*(query.at or ()), *ends):
        if not low <= point <= high:
            raise StreamLDPError(
                f"The point {point:g} is outside the range {low:g} to {high:g}. "
                "Choose a point inside it, or widen --range."
            )
    if not all(0 < q < 1 for q in query.quantiles or ()):
        raise StreamLDPError("Quantiles lie strictly between 0 and 1, as in --quantiles 0.5,0.95.")
    _estimator(protocol).check(protocol, query)
    # A verdict is read beside the figure that it is about.
    levels = query.quantiles or DEFAULT_QUANTILES
    if missing := {each.q for each in query.objectives if each.q and each.q not in levels}:
        return replace(query, quantiles=tuple(sorted([*levels, *missing])))
    return query


def borrows(protocol: Protocol, query: Query) -> bool:
    return query.borrow and protocol.mechanism == "cells" and query.estimator != "gl"


def assess(
    query: Query,
    timezone: str,
    window: Window,
    own: Mapping[Key, Summary],
    shown: Sequence[Summary] | None,
    monitors: Sequence[Any],
    model: Any,
    elapsed: float,
) -> Assessment:
    """Estimate a window's keys, and take each one's monitor a step on.

    Args:
        shown: Running totals to estimate in place of the window's `own` sums.
        model: What to borrow from, or None. It shares no report with this window.
        elapsed: The model's age, in window lengths.
    """
    summaries = list(own.values())
    protocol = summaries[0].protocol
    if protocol.mechanism != "cells":
        alone = (_estimator(protocol).estimate(summary, query) for summary in shown or summaries)
        return Assessment(_in_turns(protocol, ((each, {}) for each in alone)), monitors, None)
    from streamldp._estimate.cells import monitor
    from streamldp._estimate.cells.window import estimates, screened

    # The monitors need no estimate, and spend most of their time in NumPy, which frees the GIL.
    with _on_one_thread(protocol), ThreadPoolExecutor(1) as pool:
        tables = screened(summaries)
        watching = pool.submit(monitor.watch, protocol, query, timezone, window, monitors, *tables)
        findings, model = estimates(
            protocol,
            list(own),
            *(screened(shown) if shown else tables),
            query,
            borrows=borrows(protocol, query),
            model=model,
            elapsed=elapsed,
        )
    watched = watching.result()
    made = (each.beside(found, query) for found, each in zip(findings, watched, strict=True))
    return Assessment(_in_turns(protocol, made), [each.state for each in watched], model)


def changes(previous: Sequence[Summary | None], current: Sequence[Summary]) -> list[Change | None]:
    """For each pair with no report in common, test whether the two have one distribution."""
    pairs = [(old, new) for old, new in zip(previous, current, strict=True) if old is not None]
    if not pairs:
        return [None] * len(current)
    with _on_one_thread(current[0].protocol) as estimator:
        if current[0].protocol.mechanism == "cells":
            from streamldp._estimate.cells.monitor import change_p_values

            found = iter(change_p_values(pairs))
        else:
            found = iter([estimator.change_p_value(*pair) for pair in pairs])
    return [None if before is None else _change(next(found)) for before in previous]


def _change(p_value: float) -> Change:
    # The last digits depend on how many pairs are tested together.
    return {"p_value": float(f"{p_value:.6g}"), "changed": bool(p_value < CHANGE_LEVEL)}


def _in_turns(protocol: Protocol, items: Iterable[Any]) -> Iterator[Any]:
    """Lazy work, done on one thread a few items at a time."""
    remaining = iter(items)
    while True:
        with _on_one_thread(protocol):
            some = list(islice(remaining, _ITEMS_IN_A_TURN))
        yield from some
        if len(some) < _ITEMS_IN_A_TURN:
            return


def _estimator(protocol: Protocol) -> ModuleType:
    return import_module(f"streamldp._estimate.{protocol.mechanism}")


@contextmanager
def _on_one_thread(protocol: Protocol) -> Iterator[ModuleType]:
    """On matrices this small, BLAS's threads cost more than they save, and change last digits."""
    estimator = _estimator(protocol)
    with _blas_lock, _thread_pools(estimator).limit(limits=1, user_api="blas"):
        yield estimator


@cache
def _thread_pools(_: ModuleType) -> ThreadpoolController:
    """Found anew for each estimator, whose import may have loaded another library."""
    return ThreadpoolController()


def _numbers(values: Iterable[float], option: str) -> tuple[float, ...]:
    listed = list(values) if isinstance(values, Iterable) else values
    entries = fields.sequence(listed, option, 1, _MOST_POINTS)
    return tuple(fields.number(value, f"Each entry of {option}") for value in entries)


def _interval(share: Sequence[float]) -> tuple[float, float]:
    """An open end is infinite or, as in records, None."""
    ends = list(share) if isinstance(share, Iterable) else []
    if len(ends) == 2:
        start, stop = (
            open_end
            if end is None or end == open_end
            else fields.number(end, "Each end of --share, but for a first -inf or a last inf,")
            for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if start <= stop:
            return start, stop
    raise StreamLDPError("A share needs an interval: --share LO HI, with LO at most HI.")


def _objectives(texts: Iterable[str] | str | None, protocol: Protocol) -> tuple[Objective, ...]:
    listed = [texts] if isinstance(texts, str) else () if texts is None else texts
    entries = list(listed) if isinstance(listed, Iterable) else listed
    given = fields.sequence(entries, "The objectives", 0, _MOST_OBJECTIVES)
    objectives = tuple(dict.fromkeys(map(Objective.parse, given)))
    low, high = protocol.range
    for objective in objectives:
        if not low <= objective.limit <= high:
            raise StreamLDPError(
                f'The limit of "{objective.text}" is outside the range {low:g} to {high:g}. '
                f'Choose one inside it, as in "p95 <= {(low + high) / 2:g}", or widen --range.'
            )
    return objectives
