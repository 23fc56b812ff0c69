"""Print the incident tables of docs/benchmarks.md: python -m benchmarks.incidents."""

import argparse
from collections.abc import Iterator, Sequence
from itertools import cycle, product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.incidents import cases
from benchmarks.incidents.report import Row, print_tables
from benchmarks.incidents.trial import DURATIONS, FIGURES, Trial

_ALPHAS = (1, 2, 4)
_SIZES = (300, 2000, 10_000, 100_000)

# Fifty keys with more reports each would spend most of the run in the randomiser.
_MOST_FOR_KEYS = 10_000


def measured(columns: Sequence[cases.Column], streams: int, thresholds: bool) -> Iterator[Row]:
    """Streams take each α and n in turn, and meet a different column each time round."""
    settings = list(product(_ALPHAS, _SIZES))
    for number, (alpha, n) in zip(range(streams), cycle(settings)):
        source = columns[(number % len(settings) + number // len(settings)) % len(columns)]
        incidents = [each for each in cases.INCIDENTS if each.keys == 1 or n <= _MOST_FOR_KEYS]
        trial = Trial(source, alpha, n, np.random.default_rng(number), thresholds)
        yield from (Row(source.name, alpha, n, each) for each in trial.run(incidents, DURATIONS))


def print_readme_case(runs: int) -> None:
    """p99 in the first window of the README's incident."""
    p99, found = FIGURES.index("p99"), []
    for run in range(runs):
        trial = Trial(cases.README_COLUMN, 2, 5000, np.random.default_rng(run))
        scored = trial.run([cases.README_INCIDENT], [1])
        found.append(next(each for each in scored if each.phase == "during"))
    truth = np.array([each.truth[p99] for each in found])
    print(f"True p99: {np.median(truth):,.0f}")
    for method, name in enumerate(("borrowed", "alone")):
        value, lower, upper = np.transpose([each.bands[method, p99] for each in found])
        held = np.sum((lower <= truth) & (truth <= upper))
        print(
            f"{name}: median estimate {np.median(value):,.0f}, interval {np.median(lower):,.0f} "
            f"to {np.median(upper):,.0f}, which held the truth in {held} of {runs} runs"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=48, help="96 are every column, α and n")
    parser.add_argument("--tuning", action="store_true", help="the columns that chose constants")
    parser.add_argument("--thresholds", action="store_true", help="protocols with two of them")
    parser.add_argument("--readme", type=int, metavar="RUNS", help="only the README's case")
    given = parser.parse_args()
    if given.readme:
        print_readme_case(given.readme)
    else:
        columns = cases.TUNING if given.tuning else cases.HELD_OUT
        print_tables(list(measured(columns, given.streams, given.thresholds)))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
