"""Print the tables of docs/accuracy.md and draw its picture. Name sections to run only those."""

import itertools
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import baselines, changes, oue, plot, product
from benchmarks.accuracy.baselines import Results
from benchmarks.accuracy.densities import BINS, HELD_OUT, MAIN, SMOOTH
from benchmarks.accuracy.settings import ALPHAS, SIZES, Setting, geometric_mean, grid
from streamldp._device.protocol import DEFAULT_EXPECTED_N
from streamldp._estimate.cells.plan import predict

ERRORS = ("ise", "wasserstein", "quantile")
INTERVALS = ("band", "quantiles", "cdf", "mean", "shares", "outside")


@cache
def measured(densities: tuple[str, ...]) -> list[Results]:
    return product.measure(grid(densities), ("smooth", "gl"))


def best_square_wave(settings: Sequence[Setting], error: str = "ise") -> tuple[int, Results]:
    """The one bin count that does best on these settings."""
    found = {bins: baselines.square_wave_ems(settings, bins) for bins in baselines.SQUARE_WAVE_BINS}
    return min(found.items(), key=lambda item: geometric_mean(s[error] for s in item[1].values()))


def ratio(results: Results, settings: Sequence[Setting], error: str = "ise") -> str:
    baseline = best_square_wave(settings, error)[1]
    return f"{geometric_mean(results[s][error] / baseline[s][error] for s in settings):.2f}"


def average(results: Results, settings: Iterable[Setting], name: str) -> float:
    return float(np.mean([results[setting][name] for setting in settings]))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)


def methods() -> None:
    settings = grid(MAIN)
    smooth, gl = measured(MAIN)
    compared = {
        "`cells`, `smooth`": smooth,
        "`cells`, `gl`": gl,
        **{
            f"Square Wave + EMS, {bins:,} bins": baselines.square_wave_ems(settings, bins)
            for bins in baselines.SQUARE_WAVE_BINS
        },
        "OUE histogram": baselines.oue_in_hindsight(settings),
        "`laplace`": baselines.paper_method(settings, to_the_letter=False),
    }
    columns = [(settings, "ise"), *((grid(MAIN, sizes=[n]), "ise") for n in SIZES)]
    columns += [(settings, error) for error in ERRORS[1:]]
    table(
        "Error over that of Square Wave + EMS at the column's best bin count",
        ["method", "ISE", *(f"ISE, n = {n:,}" for n in SIZES), "Wasserstein", "quantiles"],
        ([name, *(ratio(found, *each) for each in columns)] for name, found in compared.items()),
    )
    print("\nBest bin counts:", *(best_square_wave(*each)[0] for each in columns))
    smallest = grid(MAIN, sizes=SIZES[:1])
    letter = baselines.paper_method(smallest, to_the_letter=True)
    print(f"`laplace --paper` at n = {SIZES[0]:,}: ISE ratio {ratio(letter, smallest)}")
    print(f"OUE's squared error, simulated over pure-ldp's: {oue.against_pure_ldp():.2f}")
    for name, found in (("smooth", smooth), ("gl", gl)):
        times = [average(found, grid(MAIN, sizes=[n]), "ms") for n in SIZES]
        print(f"CPU ms for one {name} estimate, by n:", *(f"{each:.1f}" for each in times))


def densities() -> None:
    for title, names in (("Main", MAIN), ("Held-out", HELD_OUT)):
        smooth, gl = measured(names)
        groups = {name: grid([name]) for name in names} | {"all": grid(names)}
        table(
            f"{title} densities: error over Square Wave + EMS at the row's best, and coverage",
            ["density", "ISE", "Wasserstein", "quantile error", *INTERVALS, "`gl` band"],
            (
                [
                    name,
                    *(ratio(smooth, settings, error) for error in ERRORS),
                    *(f"{average(smooth, settings, kind):.1%}" for kind in INTERVALS),
                    f"{average(gl, settings, 'band'):.1%}",
                ]
                for name, settings in groups.items()
            ),
        )
        for error in ERRORS[:2]:
            bins, baseline = best_square_wave(grid(names), error)
            ratios = {s: smooth[s][error] / baseline[s][error] for s in baseline}
            losses = sorted((s for s in ratios if ratios[s] > 1), key=lambda s: -ratios[s])
            print(f"\nLost on {error} to {bins} bins in {len(losses)} of {len(ratios)} settings:")
            print(*(f"{s[:3]} {ratios[s]:.2f}" for s in losses), sep="; ")
        worst = sorted(smooth, key=lambda s: smooth[s]["band"])[:4]
        print("Least band coverage:", *(f"{s[:3]} {smooth[s]['band']:.0%}" for s in worst))


def conditions() -> None:
    def row(name: str, settings: list[Setting], expected_n: Callable[[int], int]) -> list[str]:
        (found,) = product.measure(settings, expected_n=expected_n)
        coverage = (f"{average(found, settings, kind):.1%}" for kind in INTERVALS[:2])
        return [name, *(ratio(found, settings, error) for error in ERRORS[:2]), *coverage]

    table(
        "Main densities under other conditions",
        ["condition", "ISE", "Wasserstein", *INTERVALS[:2]],
        [
            row("expected n 10× too small", grid(MAIN), lambda n: n // 10),
            row("expected n 10× too large", grid(MAIN), lambda n: n * 10),
            row("expected n left at its default", grid(MAIN), lambda _: DEFAULT_EXPECTED_N),
            row("α = 0.1, n = 100,000", grid(MAIN, [0.1], [100_000]), lambda n: n),
            row("α = 10, n = 100,000", grid(MAIN, [10.0], [100_000]), lambda n: n),
        ],
    )


def outside() -> None:
    inside = grid(MAIN[:6], sizes=[100_000])
    plain = geometric_mean(each["ise"] for each in product.measure(inside)[0].values())
    rows = []
    for shares in ((0.0, 0.0), (0.0, 0.01), (0.0, 0.04), (0.1, 0.2)):
        (found,) = product.measure([setting._replace(outside=shares) for setting in inside])
        ise = geometric_mean(each["ise"] for each in found.values()) / plain
        kinds = ("outside", "band", "quantiles", "outside_range")
        error = f"{average(found, found, 'outside error'):.4f}"
        rates = (f"{average(found, found, kind):.1%}" for kind in kinds)
        rows.append([f"{shares[0]:.0%}, {shares[1]:.0%}", f"{ise:.2f}", error, *rates])
    header = ["below, above", "ISE", "error of `above`", "outside", "band", "quantiles", "warned"]
    table("Values outside the range, at n = 100,000; ISE is over that with none", header, rows)


def change() -> None:
    sizes = ((30, 30), (100, 10_000), (10_000, 10_000))
    alphas = (0.1, 1.0, 4.0, 10.0)
    rates = {
        (alpha, pair): np.mean([changes.alarm_rate(d, alpha, pair, 250) for d in MAIN[::2]])
        for alpha, pair in itertools.product(alphas, sizes)
    }
    table(
        "Alarms at level 5%: false ones in 1,000 pairs, and true ones in 200",
        ["α", *(f"no change, n = {a:,} and {b:,}" for a, b in sizes), "shift of 2%, n = 10,000"],
        (
            [
                f"{alpha:g}",
                *(f"{rates[alpha, pair]:.1%}" for pair in sizes),
                f"{changes.alarm_rate('two normals', alpha, sizes[-1], 200, shift=0.02):.0%}",
            ]
            for alpha in alphas
        ),
    )


def plan() -> None:
    (found,) = product.measure(grid(SMOOTH))
    predicted = {(alpha, n): predict(alpha, n) for alpha in ALPHAS for n in SIZES}
    rows = []
    for name in SMOOTH:
        ratios = []
        for setting in grid([name]):
            scores, prediction = found[setting], predicted[setting.alpha, setting.n]
            relative = np.sqrt(scores["ise"] / np.mean((setting.truth.masses * BINS) ** 2))
            ratios.append(
                [
                    relative / prediction.relative_error,
                    scores["quantile"] / prediction.quantile_error,
                    scores["ise"] / prediction.ise,
                ]
            )
        spans = (
            f"{geometric_mean(r):.2f} ({min(r):.2f} to {max(r):.2f})" for r in np.array(ratios).T
        )
        rows.append([name, *spans])
    table("Measured over predicted", ["density", "relative error", "quantile error", "ISE"], rows)


def picture() -> None:
    plot.draw((*MAIN, *HELD_OUT), best_square_wave(grid(MAIN, sizes=[100_000]))[0])


SECTIONS = {
    section.__name__: section
    for section in (methods, densities, conditions, outside, change, plan, picture)
}

if __name__ == "__main__":
    wanted = sys.argv[1:] or list(SECTIONS)
    if not set(wanted) <= set(SECTIONS):
        sys.exit(f"The sections are {', '.join(SECTIONS)}.")
    with threadpool_limits(1):
        for name in wanted:
            SECTIONS[name]()
