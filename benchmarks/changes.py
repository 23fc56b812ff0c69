"""The change test, the drift monitor and comparisons, on real columns that they were not tuned on.

python -m benchmarks.changes
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.accuracy.columns import column
from benchmarks.accuracy.settings import report_law
from streamldp import Protocol, compare
from streamldp._core.arrays import Floats
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells import change, channel_for, drift
from streamldp._sums.summary import Summary, summary_from_dict
from streamldp._sums.windows import Window

# Each column's range, as someone who knew it roughly would choose it.
RANGES = {"item price": 50, "medical cost": 30_000, "diamond price": 30_000, "weekly wage": 10_000}
WEEKLY = 3_000
STREAMS = 500
PAIRS = 200

rng = np.random.default_rng(0)


def law(protocol: Protocol, values: Floats) -> Floats:
    unit = domain_of(protocol).to_unit(values)
    return report_law(channel_for(protocol).cells, unit, np.full(len(unit), 1 / len(unit)))


def alarms(protocol: Protocol, laws: list[Floats], streams: int) -> Iterator[list[bool]]:
    trails: list[drift.Trail | None] = [None] * streams
    for week, chances in enumerate(laws):
        counts = rng.multinomial(WEEKLY, chances, streams).astype(np.float64)
        found, followed = drift.watch(
            domain_of(protocol), channel_for(protocol), trails, Window(week + 1, week), counts
        )
        trails = list(followed)
        yield [alarm is not None for alarm in found]


def monitor(protocol: Protocol, values: Floats) -> str:
    rising = [law(protocol, values * (1 + 0.5 * week / 51)) for week in range(52)]
    first = np.argmax([*alarms(protocol, rising, STREAMS), [True] * STREAMS], axis=0) + 1
    steady = np.mean(list(alarms(protocol, rising[:1] * 500, 100)))
    return f"{np.mean(first <= 20):.0%} | {np.median(first):.0f} | {1_000 * steady:.2f}"


def tests(protocol: Protocol, values: Floats) -> str:
    before, same, after = (
        rng.multinomial(WEEKLY, law(protocol, values * factor), 4 * STREAMS).astype(np.float64)
        for factor in (1, 1, 1.2)
    )
    rates = (change.p_values(channel_for(protocol), before, each) < 0.05 for each in (same, after))
    return " | ".join(f"{np.mean(rate):.0%}" for rate in rates)


def summaries(protocol: Protocol, values: Floats) -> Iterator[Summary]:
    for counts in rng.multinomial(WEEKLY, law(protocol, values), PAIRS).tolist():
        yield summary_from_dict(protocol, {"index": list(range(len(counts))), "sums": counts})


def coverage(protocol: Protocol, values: Floats) -> str:
    sides = [np.clip(values * factor, *protocol.range) for factor in (1, 1.2)]
    old, new = (np.array([*np.quantile(side, [0.5, 0.95]), side.mean()]) for side in sides)
    held = []
    for a, b in zip(summaries(protocol, values), summaries(protocol, 1.2 * values), strict=True):
        found = compare(a, b, points=0, quantiles=[0.5, 0.95])
        bounds = np.array([(d["lower"], d["upper"]) for d in [*found["quantiles"], found["mean"]]])
        held.append((bounds[:, 0] <= new - old) & (new - old <= bounds[:, 1]))
    return " | ".join(f"{share:.0%}" for share in np.mean(held, axis=0))


def main() -> None:
    print("column | α | by week 20 | median week | false in 1,000 | changed: steady | 20% rise |")
    print("  differences covered: median | p95 | mean")
    for name, top in RANGES.items():
        values = rng.choice(column(name), 100_000)
        for alpha in (4, 1):
            protocol = Protocol.cells(alpha=alpha, range=(0, top), expected_n=WEEKLY)
            figures = (measure(protocol, values) for measure in (monitor, tests, coverage))
            print(f"| {name}, 0 to {top:,} | {alpha} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
