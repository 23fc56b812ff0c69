"""What can 1% of reports do, if they are forged but look valid?

The honest reports are of the flights' air times. The forgers all send the same report, and every
possible one is tried (under laplace, the ends of the grid), so each figure is the worst of those.
Forgers who mix reports, or fit them to the honest data, may do more.
"""

from collections.abc import Iterator
from importlib.resources import files

import numpy as np
import pyarrow.csv

from streamldp import Protocol, Summary, estimate
from streamldp._collect.summary import summary_of_reports
from streamldp._core.arrays import Floats, Ints
from streamldp._device.laplace.mechanism import Laplace
from streamldp._device.protocol import mechanism_of, randomise

N = 100_000
FORGED = N // 100
RANGE = (0, 720)
POINTS = (60, 130, 330)


def air_times() -> Floats:
    flights = pyarrow.csv.read_csv(str(files("streamldp") / "_data" / "flights.csv.gz"))
    return np.random.default_rng(0).choice(flights["air_time"].drop_null().to_numpy(), N - FORGED)


def valid_reports(protocol: Protocol) -> Iterator[Ints]:
    mechanism = mechanism_of(protocol)
    if not isinstance(mechanism, Laplace):
        rows = np.arange(mechanism.size)[:, np.newaxis]
    elif mechanism.paper:
        rows = np.array([[end] * mechanism.width for end in mechanism.noise.ends])
    else:
        rows = np.array(
            [[c, end] for c in range(mechanism.channels) for end in mechanism.noise.ends]
        )
    yield from rows[~np.any(list(mechanism.faults(rows).values()), axis=0)]


def answers(summary: Summary) -> Floats:
    """The densities at `POINTS`, then under cells the median and the mean."""
    record = estimate(summary, at=POINTS)[0]
    found = [point["density"] for point in record["points"]]
    if "mean" in record:
        found += [q["value"] for q in record["quantiles"] if q["q"] == 0.5]
        found.append(record["mean"]["value"])
    return np.array(found)


def print_shifts(label: str, summaries: list[Summary], baseline: Floats, peak: float) -> None:
    worst = np.max([np.abs(answers(summary) - baseline) for summary in summaries], axis=0)
    minutes = "".join(f"{shift:8.1f}" for shift in worst[len(POINTS) :])
    print(f"  {label:<22}{worst[: len(POINTS)].max() / peak:8.1%}{minutes}")


def main() -> None:
    values = air_times()
    peak = np.histogram(values, 72, RANGE, density=True)[0].max()
    print("Largest shift of: a density, as a share of the peak; the median and mean, in minutes")
    for name, protocol in {
        "cells, alpha 1": Protocol.cells(alpha=1, range=RANGE, resolution=1),
        "cells, alpha 4": Protocol.cells(alpha=4, range=RANGE, resolution=1),
        "laplace, alpha 1": Protocol.laplace(alpha=1, range=RANGE, at=POINTS),
        "laplace --paper, alpha 1": Protocol.laplace(alpha=1, range=RANGE, at=POINTS, paper=True),
    }.items():
        honest, again = (
            summary_of_reports(protocol, randomise(protocol, values)) for _ in range(2)
        )
        lies = (randomise(protocol, np.full(FORGED, x)) for x in (*RANGE, *POINTS, 1e9))
        forgeries = (np.tile(row, (FORGED, 1)) for row in valid_reports(protocol))
        baseline = answers(honest)
        print(name)
        print_shifts("fresh noise alone", [again], baseline, peak)
        for label, batches in (("1% false values", lies), ("1% forged reports", forgeries)):
            summaries = [honest + summary_of_reports(protocol, batch) for batch in batches]
            print_shifts(label, summaries, baseline, peak)


if __name__ == "__main__":
    main()
