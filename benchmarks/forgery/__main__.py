"""Print the tables of docs/benchmarks.md: all, or those named (plain, search, honest, laplace)."""

import itertools
import sys

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.forgery import attacks
from benchmarks.forgery.window import QUERY, RANGE, HonestWindow, N, air_times
from streamldp import Protocol, Summary
from streamldp._core.arrays import Floats
from streamldp._device.laplace.mechanism import Laplace
from streamldp._device.protocol import domain_of, mechanism_of, randomise
from streamldp._estimate import laplace as laplace_estimator
from streamldp._estimate.cells import channel_for
from streamldp._estimate.cells.forgery import screen
from streamldp._estimate.cells.record import findings
from streamldp._estimate.query import Query
from streamldp._sums.summary import summary_of_reports

SEEDS = 3
FIRST_SEED = 100  # The defence's constants were chosen on smaller ones.
HONEST_WINDOWS = 1000
# A heap is often found exactly, so growth is measured against at least this share of the range.
LEAST_ERROR = 1e-4
POINTS = (60, 130, 330)


def _moves(moves: Floats) -> str:
    return f"{moves[0]:7.0%}{moves[1]:8.1f}{moves[2]:7.0f}"


def _errors(protocol: Protocol, tables: Floats, values: Floats) -> Floats:
    """The mean absolute error of the cdf, the median, p99 and the mean, as shares of the range."""
    values, gaps = np.sort(values), []
    truths = np.append(np.quantile(values, (0.5, 0.99)).clip(*RANGE), values.clip(*RANGE).mean())
    for table in tables:
        found = findings(domain_of(protocol), channel_for(protocol), table, QUERY)
        t, cdf = np.array([(point["t"], point["cdf"]) for point in found["points"]]).T
        places = [each["value"] for each in (*found["quantiles"], found["mean"])]
        off = np.abs(cdf - values.searchsorted(t, "right") / len(values)).mean()
        gaps.append([off, *np.abs(places - truths) / RANGE[1]])
    return np.mean(gaps, axis=0)


def plain() -> None:
    print("1% forged. Worst move of the curve, median and p99: undefended (100 at most), defended")
    for alpha in (1, 4):
        windows = [HonestWindow(alpha, 0.01, FIRST_SEED + seed) for seed in range(SEEDS)]
        fresh = [w.attacked(w.redrawn() - w.counts).moves for w in windows for _ in range(20)]
        print(f"alpha {alpha}\n  fresh noise, typical {_moves(np.median(fresh, axis=0))}")
        families = [attacks.plain(window) for window in windows]
        for name in families[0]:
            # The windows share the attacks out, so that each is tried once.
            tried = [
                (window, forged)
                for seed, window in enumerate(windows)
                for forged in families[seed][name][seed::SEEDS]
            ]
            some = tried[:: 1 + len(tried) // 100]
            bare = np.max([w.attacked(forged, False).moves for w, forged in some], axis=0)
            moves, shares = zip(*(w.attacked(forged) for w, forged in tried), strict=True)
            proven = np.median([share for share in shares if share] or [0])
            print(
                f"  {name:<18}{len(tried):>6} {_moves(bare)} |{_moves(np.max(moves, axis=0))}"
                f"   warned {np.mean(np.array(shares) > 0):.1%}, of {proven:.2%}"
                f"; over 25%: {np.mean(np.array(moves)[:, 0] > 0.25):.1%}"
            )


def search() -> None:
    print("The best attack found. Curve, median and p99: with no warning, then with or without")
    for alpha, share in ((1, 0.001), (1, 0.01)):
        found = attacks.searched(HonestWindow(alpha, share, FIRST_SEED))
        silent, any_ = (np.array([found[k, quiet] for k in range(3)]) for quiet in (True, False))
        print(f"  alpha {alpha}, {share:<6.1%}{_moves(silent)} |{_moves(any_)}", flush=True)


def honest() -> None:
    print("Honest windows: the share warned, and the growth of the worst figure's mean error")
    rng, air = np.random.default_rng(0), air_times()[: 2**14]
    populations = {
        "air times": air,
        "constant": np.full(1, 130.0),
        "half zeros": air * (rng.random(len(air)) < 0.5),
        "five heaps": rng.choice([60.0, 120, 180, 240, 300], 500, p=[0.05, 0.05, 0.1, 0.3, 0.5]),
        "mostly above": 5 * air + 400,
    }
    for name, values in populations.items():
        warned, growths = [], []
        for alpha, n in itertools.product((1, 4, 8), (300, 3000, N, 10**7)):
            protocol = Protocol.cells(alpha=alpha, range=RANGE, expected_n=n)
            channel = channel_for(protocol)
            law = channel.law_of(values / RANGE[1])
            counts = rng.multinomial(n, law, HONEST_WINDOWS).astype(np.float64)
            cleaned, shares = screen(channel, counts)
            warned.append(np.mean(shares > 0))
            if len(rows := np.flatnonzero(shares)):
                # Only warned windows change, so a few others give the scale of the error.
                usual, before, after = (
                    _errors(protocol, tables, values)
                    for tables in (counts[:20], counts[rows], cleaned[rows])
                )
                growths.append(
                    np.max((after - before) * warned[-1] / np.maximum(usual, LEAST_ERROR))
                )
        print(
            f"  {name:<14}warned {np.mean(warned):.2%}, at worst {max(warned):.1%}; "
            f"error at worst {max(growths, default=0):+.2%}"
        )


def laplace() -> None:
    print("laplace at alpha 1, 1% forged: worst move of a density, over the peak")
    values = air_times()
    peak = np.histogram(values, 72, RANGE, density=True)[0].max()

    def read(summary: Summary) -> tuple[Floats, bool]:
        found = laplace_estimator.estimate(summary, Query())
        warned = any(warning["code"] == "forged" for warning in found["warnings"])
        return np.array([point["density"] for point in found["points"]]), warned

    for paper in (False, True):
        protocol = Protocol.laplace(alpha=1, range=RANGE, at=POINTS, paper=paper)
        mechanism = mechanism_of(protocol)
        assert isinstance(mechanism, Laplace)
        summary = summary_of_reports(protocol, randomise(protocol, values[N // 100 :]))
        clean, worst = read(summary)[0], {False: 0.0, True: 0.0}
        steps = np.linspace(*mechanism.noise.ends, 67).astype(int)
        for step, channel, count in itertools.product(
            steps,
            range(1 if paper else mechanism.channels),
            (30, 100, 200, 300, 400, 600, N // 100),
        ):
            report = [step] * mechanism.width if paper else [channel, step]
            moved, warned = read(
                summary + summary_of_reports(protocol, np.tile(report, (count, 1)))
            )
            worst[warned] = max(worst[warned], np.abs(moved - clean).max() / peak)
        print(
            f"  {'--paper' if paper else 'default'}: {worst[False]:.0%}, warned {worst[True]:.0%}"
        )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (plain, search, honest, laplace)}
    with threadpool_limits(1):
        for name in sys.argv[1:] or tables:
            tables[name]()
