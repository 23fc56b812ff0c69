"""Print the tables of docs/benchmarks.md: python -m benchmarks.streams [--cost]."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.streams import real, scores, simulated
from benchmarks.streams.cost import print_costs
from benchmarks.streams.stream import Stream
from streamldp._core.arrays import Floats, Mask

_SIZES = (400, 5000)

# Added to errors, as shares of the range, so that two errors of zero have a ratio of 1.
_EXACT = 1e-6


class Result(NamedTuple):
    over_alone: Floats
    """The ratio of each of `scores.MEASURES`."""
    hits: Floats
    """By estimate, the share of its intervals that hold."""
    hard: Mask


def measured(stream: Stream, alpha: float, runs: int) -> Result:
    """With and without borrowing, from the same reports."""
    errors, hits, hard = [], [], []
    for run in range(runs):
        protocol, windows, summaries = stream.drawn(alpha, run)
        query = scores.query_for(protocol, windows)
        scored = [
            scores.scored(protocol, windows, scores.records_of(protocol, summaries, each))
            for each in (query, replace(query, borrow=False))
        ]
        errors.append([each.mean(axis=0) for each, _ in scored])
        hits.append(scored[0][1].mean(axis=1))
        hard += [stream.hard(number, key) for number, keys in enumerate(windows) for key in keys]
    ours, alone = np.mean(errors, axis=0) + _EXACT
    return Result(ours / alone, np.concatenate(hits), np.array(hard))


def _print_row(name: str, results: Sequence[Result]) -> None:
    """Ratios are geometric means over the streams, and coverage is a plain mean."""
    ratios = np.log([each.over_alone for each in results])
    hard = [each.hits[each.hard].mean() for each in results if each.hard.any()]
    cells = [
        name,
        *(f"{ratio:.3f}" for ratio in np.exp(ratios.mean(axis=0))),
        f"{np.mean([each.hits.mean() for each in results]):.1%}",
        f"{np.mean(hard):.1%}" if hard else "",
    ]
    print("|", " | ".join(cells), "|", flush=True)


def _print_table(groups: dict[str, list[Stream]], alpha: float, runs: dict[str, int]) -> None:
    columns = [f"α = {alpha:g}"]
    columns += [f"{name} over alone" for name in scores.MEASURES] + ["coverage", "jump or odd key"]
    print("\n|", " | ".join(columns), "|\n|" + " --- |" * len(columns))
    everything = []
    for group, streams in groups.items():
        results = []
        for stream in streams:
            results.append(measured(stream, alpha, runs[group]))
            _print_row(stream.name, results[-1:])
        if results:
            _print_row(f"**{group}**", results)
        everything += results
    _print_row("**all**", everything)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alpha", type=float, nargs="+", default=[1, 4])
    parser.add_argument("--runs", type=int, default=1, help="a simulated stream gets twice as many")
    parser.add_argument("--only", default="", help="streams whose name holds this text")
    parser.add_argument(
        "--tuning", action="store_true", help="the streams that chose the constants"
    )
    parser.add_argument("--real", action="store_true", help="leave out the simulated streams")
    parser.add_argument("--cost", action="store_true", help="measure time and not errors")
    given = parser.parse_args()
    if given.cost:
        print_costs()
        return
    held_out = not given.tuning
    groups = {"real": real.streams(held_out)}
    if not given.real:
        groups["simulated"] = simulated.streams(held_out, _SIZES)
    chosen = {
        name: [s for s in streams if given.only in s.name] for name, streams in groups.items()
    }
    if not any(chosen.values()):
        parser.error("no stream has that name")
    for alpha in given.alpha:
        _print_table(chosen, alpha, {"real": given.runs, "simulated": 2 * given.runs})


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
