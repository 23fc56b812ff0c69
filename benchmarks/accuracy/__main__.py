"""Print the tables of docs/benchmarks.md and draw its picture. Name sections to run only those.

The section `tuned` prints the same tables for the populations that the estimator was tuned on.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import baselines, plot, product
from benchmarks.accuracy.coverage import heaps, incidents
from benchmarks.accuracy.populations import GROUPS
from benchmarks.accuracy.scores import FLOOR, MEASURES, SHARES, Scores, table
from benchmarks.accuracy.settings import ALPHAS, SIZES, Setting, geometric_mean, grid
from streamldp._device.protocol import DEFAULT_EXPECTED_N, Protocol

ERRORS = ("median", "p95", "p99", "mean", "tail share", "curve")
WARNINGS = ("little_information", "spike", "outside_range")

Results = Mapping[Setting, Scores]

measured = cache(product.measure)


def ours(settings: Sequence[Setting]) -> Results:
    return {setting: measured(setting) for setting in settings}


def ratio(first: Results, second: Results, name: str, among: Iterable[Setting]) -> str:
    ratios = ((first[s][name] + FLOOR) / (second[s][name] + FLOOR) for s in among)
    return f"{geometric_mean(ratios):.2f}"


def average(results: Results, name: str, among: Iterable[Setting]) -> float:
    return float(np.mean([results[setting][name] for setting in among]))


def subsets(settings: Sequence[Setting]) -> dict[str, Sequence[Setting]]:
    return {
        "all": settings,
        **{f"n = {n:,}": [s for s in settings if s.n == n] for n in SIZES},
        **{f"α = {alpha:g}": [s for s in settings if s.alpha == alpha] for alpha in ALPHAS},
        **{each.name: [s for s in settings if s.name == each.name] for each in settings},
    }


def errors(*groups: str) -> None:
    for group in groups or ("skewed", "far mode", "shapes"):
        settings = grid(GROUPS[group])
        found, names = ours(settings), [f"{error} error" for error in ERRORS]
        peers: dict[str, Mapping[str, Results]] = {
            "Square Wave": {
                n: baselines.tuned(baselines.square_wave_ems, settings, n) for n in names
            },
            "OUE histogram": {
                n: baselines.tuned(baselines.oue_histogram, settings, n) for n in names
            },
        }
        for peer, by_name in peers.items():
            rows = (
                [label, *(ratio(found, by_name[name], name, among) for name in names)]
                for label, among in subsets(settings).items()
            )
            table(f"{group}: our error over that of {peer}", ["", *ERRORS], rows)
        piecewise = {setting: baselines.piecewise(setting) for setting in settings}
        print("\nThe mean's error over that of the piecewise mechanism:")
        for label, among in subsets(settings).items():
            print(f"{label} {ratio(found, piecewise, 'mean error', among)}", end="; ")
        print(f"\nCPU for one estimate: {average(found, 'ms', settings):.1f} ms")


def intervals(*groups: str) -> None:
    for group in groups or ("skewed", "far mode", "shapes", "ratings"):
        settings = grid(GROUPS[group])
        found = ours(settings)
        for kind, form, names in (
            ("coverage", ".1%", (*MEASURES, "curve")),
            ("bias", "+.2%", MEASURES),
        ):
            rows = (
                [
                    label,
                    *(format(average(found, f"{name} {kind}", among), form) for name in names),
                ]
                for label, among in subsets(settings).items()
            )
            table(f"{group}: {kind}", ["", *names], rows)
        names = (*WARNINGS, *(f"{name} vague" for name in ("median", "p99", "mean", SHARES[-1])))
        rows = (
            [label, *(f"{average(found, name, among):.1%}" for name in names)]
            for label, among in subsets(settings).items()
        )
        table(f"{group}: warnings and marks", ["", *names], rows)


def ratings(group: str = "ratings") -> None:
    settings = grid(GROUPS[group])
    best = {setting: baselines.categorical(setting) for setting in settings}
    table(
        f"{group}: the error of the steps' shares over the better of k-RR's and OUE's",
        ["", "ratio"],
        (
            [label, ratio(ours(settings), best, "steps error", among)]
            for label, among in subsets(settings).items()
        ),
    )


def conditions() -> None:
    settings = grid(GROUPS["skewed"], alphas=(1.0, 4.0), sizes=SIZES[1:3])

    def expecting(setting: Setting, n: int) -> Scores:
        return product.measure(setting, Protocol.cells(**{**setting.arguments(), "expected_n": n}))

    changed = {
        "expected n left at its default": {s: expecting(s, DEFAULT_EXPECTED_N) for s in settings},
        "expected n 10× too small": {s: expecting(s, s.n // 10) for s in settings},
        "`--estimator gl`": {s: product.measure(s, estimator="gl") for s in settings},
    }
    rows = (
        [label, *(ratio(found, ours(settings), f"{error} error", settings) for error in ERRORS)]
        for label, found in changed.items()
    )
    table("skewed, α of 1 and 4, n of 3,000 and 30,000: error over the usual", ["", *ERRORS], rows)


def picture() -> None:
    plot.draw([*GROUPS["skewed"], *GROUPS["far mode"]])


def tuned() -> None:
    groups = [group for group in GROUPS if group.startswith("tuned")]
    errors(*groups)
    intervals(*groups)
    ratings("tuned ratings")


USUAL = (errors, intervals, incidents, heaps, ratings, conditions, picture)
SECTIONS = {section.__name__: section for section in (*USUAL, tuned)}

if __name__ == "__main__":
    wanted = sys.argv[1:] or [section.__name__ for section in USUAL]
    if not set(wanted) <= set(SECTIONS):
        sys.exit(f"The sections are {', '.join(SECTIONS)}.")
    with threadpool_limits(1):
        for name in wanted:
            SECTIONS[name]()
