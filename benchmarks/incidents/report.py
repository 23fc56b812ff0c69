"""Coverage, errors and widths of scored windows, in Markdown tables."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from benchmarks.incidents.trial import FIGURES, Scored
from streamldp._core.arrays import Floats

_ACTED_ON = [FIGURES.index(name) for name in ("p50", "p95", "p99", "mean")]
_PHASES = ("before", "during", "after")

# A miss this small, relative to the truth, is the record's rounding.
_ROUNDING = 1e-5

# Added to errors and widths, relative to the truth, so that two zeros have a ratio of 1.
_NEGLIGIBLE = 1e-3


class Row(NamedTuple):
    column: str
    alpha: float
    n: int
    scored: Scored


def print_tables(rows: Sequence[Row]) -> None:
    _print_table("all", rows, lambda row: "all")
    _print_table("case", rows, lambda row: row.scored.case)
    _print_table("windows of incident", rows, _duration)
    _print_table("α", rows, lambda row: f"{row.alpha:g}")
    _print_table("n", rows, lambda row: f"{row.n:7,}")
    _print_table("column", rows, lambda row: row.column)
    print("\n| phase | measure |", " | ".join(FIGURES), "|\n|" + " --- |" * (len(FIGURES) + 2))
    for phase in _PHASES:
        some = [row for row in rows if row.scored.phase == phase]
        (errors, widths), covered = _ratios(some), _covered(some).mean(axis=0)
        named = {"covered": covered[0], "alone": covered[1], "error": errors, "width": widths}
        for name, numbers in named.items():
            print(f"| {phase} | {name} |", " | ".join(f"{each:.2f}" for each in numbers), "|")


def _duration(row: Row) -> str:
    return next(f"up to {most:2}" for most in (0, 1, 3, 20) if row.scored.duration <= most)


def _print_table(title: str, rows: Sequence[Row], group_of: Callable[[Row], str]) -> None:
    """Errors are over p50, p95, p99 and the mean. The rest is over all figures."""

    def order(row: Row) -> tuple[int, str]:
        return _PHASES.index(row.scored.phase), group_of(row)

    heads = "windows | coverage | worst figure | worst alone | error over alone | width over alone"
    print(f"\n| phase | {title} | {heads} |\n|" + " --- |" * 8)
    for (phase, name), group in groupby(sorted(rows, key=order), order):
        some = list(group)
        covered, (errors, widths) = _covered(some), _ratios(some)
        ours, alone = covered.mean(axis=0)
        worst = int(ours.argmin())
        error = _standard_error(some, covered[:, 0, worst])
        print(
            f"| {_PHASES[phase]} | {name} | {len(some)} | {ours.mean():.1%} "
            f"| {FIGURES[worst]} {ours[worst]:.1%} ± {error:.1%} | {alone.min():.1%} "
            f"| {_geometric_mean(errors[_ACTED_ON]):.2f} | {_geometric_mean(widths):.2f} |"
        )


def _covered(rows: Sequence[Row]) -> Floats:
    """(windows, borrowed and alone, figures)."""
    truth = np.array([row.scored.truth for row in rows])[:, np.newaxis]
    _, lower, upper = np.moveaxis(np.array([row.scored.bands for row in rows]), -1, 0)
    slack = _ROUNDING * np.abs(truth)
    return 1.0 * ((lower - slack <= truth) & (truth <= upper + slack))


def _standard_error(rows: Sequence[Row], covered: Floats) -> float:
    """Clustered by column, α and n, since the windows of one stream share a baseline."""
    streams = np.unique([str(row[:3]) for row in rows], return_inverse=True)[1]
    sums = np.bincount(streams, covered - covered.mean())
    return float(max(np.linalg.norm(sums), np.sqrt(len(rows)) * covered.std()) / len(rows))


def _ratios(rows: Sequence[Row]) -> tuple[Floats, Floats]:
    """By figure: mean error and mean width over alone, as geometric means over the streams."""

    def stream(row: Row) -> tuple[str, float, int, str]:
        return row.column, row.alpha, row.n, row.scored.case

    found = []
    for _, group in groupby(sorted(rows, key=stream), stream):
        scored = [row.scored for row in group]
        truth = np.array([each.truth for each in scored])[:, np.newaxis]
        value, lower, upper = np.moveaxis(np.array([each.bands for each in scored]), -1, 0)
        sizes = np.mean([np.abs(value - truth), upper - lower], axis=1)
        sizes += _NEGLIGIBLE * (np.abs(truth).mean(axis=0) + _NEGLIGIBLE)
        found.append(sizes[:, 0] / sizes[:, 1])
    errors, widths = _geometric_mean(np.array(found))
    return errors, widths


def _geometric_mean(ratios: Floats) -> Floats:
    return np.exp(np.log(ratios).mean(axis=0))
