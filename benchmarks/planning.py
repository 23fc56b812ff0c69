"""The real sampler's errors over those that `plan` predicts. See docs/benchmarks.md."""

import itertools
from importlib.resources import files

import numpy as np
import pyarrow.csv
from scipy import stats

from streamldp import Protocol, estimate
from streamldp._cli.planner import PlanSettings, make_plan
from streamldp._core.arrays import Floats
from streamldp._device.protocol import domain_of
from streamldp._device.sampling import period_seconds
from streamldp._estimate.cells.plan import predict
from streamldp._estimate.cells.simulation import Simulation
from streamldp._pipeline.settings import DesignSettings

SETTINGS = list(itertools.product((1, 4), (3_000, 100_000)))
LEVELS = (0.5, 0.95, 0.99)
SAMPLE = 2_000

# Each has nearly all its mass in 0 to 1.
DENSITIES = {
    "beta": stats.beta(3, 6),
    "normal": stats.norm(0.5, 0.1),
    "log-normal": stats.lognorm(0.5, 0, 0.22),
    "exponential": stats.expon(0, 0.15),
}

rng = np.random.default_rng(0)


def spans(ratios: list[Floats]) -> str:
    return " | ".join(
        f"{stats.gmean(r):.2f} ({r.min():.2f} to {r.max():.2f})" for r in np.transpose(ratios)
    )


def curves(runs: int = 12) -> None:
    print("| density | relative error | quantile error | ISE |")
    for name, law in DENSITIES.items():
        ratios = []
        for alpha, n in [*SETTINGS, (1, 10**6)]:
            protocol, errors = Protocol.cells(alpha=alpha, range=(0, 1), expected_n=n), []
            for _ in range(runs):
                (record,) = estimate(law.rvs(n, random_state=rng), protocol)
                t, density = np.array([(p["t"], p["density"]) for p in record["points"]]).T
                gaps = [abs(q["value"] - law.ppf(q["q"])) for q in record["quantiles"]]
                errors.append((np.mean((density - law.pdf(t)) ** 2), np.mean(gaps)))
            (ise, quantile), plan = np.mean(errors, axis=0), predict(alpha, n)
            measured = np.sqrt(ise / np.mean(law.pdf(t) ** 2)), quantile, ise
            ratios.append(np.divide(measured, (plan.relative_error, plan.quantile_error, plan.ise)))
        print(f"| {name} | {spans(ratios)} |", flush=True)


def figures(runs: int = 60) -> None:
    """The sample is of the first half of the year, and the windows of the second."""
    flights = pyarrow.csv.read_csv(str(files("streamldp") / "_data" / "flights.csv.gz")).drop_null()
    flights = flights.sort_by("time_hour")
    print("| values | sample | median | p95 | p99 | mean |")
    for column, ends in {"air_time": (0, 720), "arr_delay": (-90, 600)}.items():
        earlier, later = np.array_split(flights[column].to_numpy().astype(np.float64), 2)
        truths = [*np.quantile(later, LEVELS, method="inverted_cdf"), later.clip(*ends).mean()]
        samples = {"public": rng.choice(earlier, SAMPLE), "none": None}
        ratios: dict[str, list[Floats]] = {name: [] for name in samples}
        for alpha, n in SETTINGS:
            protocol = Protocol.cells(alpha=alpha, range=ends, resolution=1, expected_n=n)
            found = []
            for _ in range(runs):
                (record,) = estimate(rng.choice(later, n), protocol, quantiles=LEVELS, points=0)
                found.append([each["value"] for each in (*record["quantiles"], record["mean"])])
            measured = np.abs(np.subtract(found, truths)).mean(axis=0)
            for name, sample in samples.items():
                predicted = Simulation(domain_of(protocol), alpha, LEVELS, sample).errors(n).typical
                # Quantiles are whole minutes, so either error can be 0.
                ratios[name].append(np.maximum(measured, 0.25) / np.maximum(predicted, 0.25))
        for name, rows in ratios.items():
            print(f"| {column} | {name} | {spans(rows)} |", flush=True)


def people() -> None:
    """Aircraft stand for people. The plan is told only their number and their mean flights."""
    flights = pyarrow.csv.read_csv(str(files("streamldp") / "_data" / "flights.csv.gz")).drop_null()
    print("| period | M | reports, planned | got | unrepresented, planned | true |")
    seconds = flights["time_hour"].cast("int64").to_numpy()
    aircraft = flights["tailnum"].combine_chunks().dictionary_encode().indices.to_numpy()
    for per in ("1d", "1w", "4w"):
        periods = seconds // period_seconds(per, "per")
        _, events = np.unique([periods, aircraft], axis=1, return_counts=True)
        count = len(np.unique(periods))
        asked = PlanSettings(events=float(events.mean()), people=round(len(events) / count))
        plan, _ = make_plan(DesignSettings(alpha=2, per=per), asked, None)
        one_in, planned = plan["sampling"]["one_in"], plan["sampling"]["unrepresented"]
        got = (rng.integers(one_in, size=len(events)) < events).sum() / count
        true = np.maximum(events - one_in, 0).sum() / events.sum()
        print(f"| {per} | {one_in} | {plan['n']} | {got:.0f} | {planned:.1%} | {true:.1%} |")


if __name__ == "__main__":
    people()
    curves()
    figures()
