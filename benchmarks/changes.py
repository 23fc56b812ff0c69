"""The change test, the drift alarm and comparisons, on real columns and streams.

python -m benchmarks.changes [trends] [seasons] [streams] [comparisons]
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.columns import column
from benchmarks.streams.real import streams as real_streams
from streamldp import Protocol, compare
from streamldp._core.arrays import Floats
from streamldp._core.times import DAY, HOUR
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells import change, channel_for, monitor
from streamldp._estimate.cells.window import screened
from streamldp._estimate.estimate import checked_query
from streamldp._sums.summary import Summary, summary_from_dict
from streamldp._sums.windows import Window

# Each column's range, as someone who knew it roughly would choose it.
RANGES = {"item price": 50, "medical cost": 30_000, "diamond price": 30_000, "weekly wage": 10_000}
WEEK = (1.0, 1.05, 1.1, 1.0, 0.95, 1.4, 1.3)

rng = np.random.default_rng(0)


def watched(
    protocol: Protocol, tables: Iterable[Floats], length: int = DAY, **options: Any
) -> Iterator[list[monitor.Watched]]:
    """Window by window, what the monitor makes of independent streams, one in each row."""
    query = checked_query(protocol, **options)
    states: list[Any] = []
    for number, counts in enumerate(tables):
        window = Window((number + 1) * length, number * length)
        known = states or [None] * len(counts)
        found = monitor.watch(protocol, query, "UTC", window, known, counts, 0 * counts[:, 0])
        states = [each.state for each in found]
        yield found


def drawn(n: int, chances: Floats, runs: int) -> Floats:
    return rng.multinomial(n, chances, runs).astype(np.float64)


def law(protocol: Protocol, values: Floats) -> Floats:
    chances = channel_for(protocol).law_of(domain_of(protocol).to_unit(values))
    return chances / chances.sum()


@cache
def _grown(protocol: Protocol, name: str, factor: float) -> Floats:
    return law(protocol, factor * np.random.default_rng(0).choice(column(name), 30_000))


def _alarms(
    protocol: Protocol, name: str, factors: Sequence[float], n: int, runs: int, **options: Any
) -> Floats:
    """(windows, runs): 1 for an alarm, -1 for a recovery and 0 for neither."""
    tables = (drawn(n, _grown(protocol, name, f), runs) for f in factors)
    return np.array(
        [
            [0 if not each.alarm else -1 if each.alarm.recovery else 1 for each in found]
            for found in watched(protocol, tables, **options)
        ]
    )


def trends() -> None:
    """3,000 reports a week, which rise by half over a year, by a fifth at once, or not at all."""
    print("column | α | rise flagged by week 20 | false in 1,000 | changed: steady | 20% up")
    for alpha in (4, 1):
        for name, top in RANGES.items():
            protocol = Protocol.cells(alpha=alpha, range=(0, top), expected_n=3_000)
            rising = _alarms(protocol, name, list(1 + np.arange(20) / 102), 3_000, 200)
            steady = _alarms(protocol, name, [1] * 200, 3_000, 100)
            before, *others = (
                drawn(3_000, _grown(protocol, name, factor), 2_000) for factor in (1, 1, 1.2)
            )
            same, up = (change.p_values(channel_for(protocol), before, t) < 0.05 for t in others)
            print(
                f"{name} | {alpha} | {rising.any(axis=0).mean():.0%} | "
                f"{1_000 * np.mean(steady != 0):.2f} | {same.mean():.0%} | {up.mean():.0%}"
            )


def _step(
    protocol: Protocol, name: str, size: float, days: int, runs: int, **options: str
) -> Floats:
    """(days, runs): the alarms after a step on each day of the fifth week."""
    found = []
    for start in range(28, 35):
        factors = [WEEK[day % 7] * size ** (day >= start) for day in range(start + days)]
        found.append(_alarms(protocol, name, factors, 6_000, runs, season="1w", **options)[start:])
    return np.abs(np.hstack(found))


def seasons() -> None:
    """α = 3 and 6,000 reports a day on a weekly cycle."""
    print(
        "column | alarms in 1,000 days: no season | 1w | in 1,000 hours | 25% step in 3 days | "
        "alarms for it in 3 weeks | with 10%: 25% step in 3 days | 5% step in 2 weeks"
    )
    for name, top in RANGES.items():
        protocol = Protocol.cells(alpha=3, range=(0, top), expected_n=6_000)

        hours = [f * (1 + 0.2 * (9 <= hour < 18)) for f in WEEK for hour in range(24)]
        steady = (
            _alarms(protocol, name, WEEK * 26, 6_000, 5),
            _alarms(protocol, name, WEEK * 26, 6_000, 50, season="1w")[7:],
            _alarms(protocol, name, hours * 5, 6_000, 6, length=HOUR, season="1w")[168:],
        )
        lasting = _step(protocol, name, 1.25, 21, 10)
        large, small = (
            _step(protocol, name, 1.25, 3, 5, min_shift="10%"),
            _step(protocol, name, 1.05, 14, 3, min_shift="10%"),
        )
        print(
            f"{name} | {' | '.join(f'{1_000 * np.mean(each != 0):.1f}' for each in steady)} | "
            f"{lasting[:3].any(axis=0).mean():.0%} | {lasting.sum(axis=0).mean():.2f} | "
            f"{large.any(axis=0).mean():.0%} | {small.any(axis=0).mean():.0%}"
        )


def streams() -> None:
    """The share of days with an alarm that is no recovery, at α = 3."""
    choices = [{}, {"season": "1w"}, *({"season": "1w", "min_shift": s} for s in ("10%", "25%"))]
    print("stream | default | 1w | 1w and 10% | 1w and 25% | --season suggested")
    for stream in real_streams(held_out=False) + real_streams(held_out=True):
        if stream.name.endswith(", 1d"):
            protocol, _, summaries = stream.drawn(3, 0)
            tables = [screened(list(window.values()))[0] for window in summaries]
            runs = [[key for (key,) in watched(protocol, tables, DAY, **each)] for each in choices]
            rates = (np.mean([bool(w.alarm and not w.alarm.recovery) for w in r]) for r in runs)
            remarked = any(each.remark for each in runs[0])
            print(f"{stream.name} | {' | '.join(f'{rate:.0%}' for rate in rates)} | {remarked}")


def comparisons() -> None:
    """How often the intervals of `compare` hold a difference of 20%, with 3,000 reports a side."""

    def summaries(protocol: Protocol, values: Floats) -> Iterator[Summary]:
        for counts in rng.multinomial(3_000, law(protocol, values), 50).tolist():
            yield summary_from_dict(protocol, {"index": list(range(len(counts))), "sums": counts})

    print("column | α | median | p95 | mean")
    for name, top in RANGES.items():
        sides = [factor * column(name)[:100_000] for factor in (1, 1.2)]
        clipped = (np.clip(side, 0, top) for side in sides)
        old, new = (np.array([*np.quantile(side, [0.5, 0.95]), side.mean()]) for side in clipped)
        for alpha in (4, 1):
            protocol, held = Protocol.cells(alpha=alpha, range=(0, top), expected_n=3_000), []
            for a, b in zip(*(summaries(protocol, side) for side in sides), strict=True):
                found = compare(a, b, points=0, quantiles=[0.5, 0.95])
                figures = [*found["quantiles"], found["mean"]]
                lower, upper = np.transpose([(each["lower"], each["upper"]) for each in figures])
                held.append((lower <= new - old) & (new - old <= upper))
            print(f"{name} | {alpha} | {' | '.join(f'{s:.0%}' for s in np.mean(held, axis=0))}")


if __name__ == "__main__":
    with threadpool_limits(1):
        for part in (trends, seasons, streams, comparisons):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
