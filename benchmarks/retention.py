"""Disk and memory of `init web-vitals`'s collector over time: `python -m benchmarks.retention`.

The whole collector but its HTTP listeners runs in this process, on a simulated clock.
"""

import argparse
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

from streamldp._publish.page import writer
from streamldp._server.web_vitals import CONFIG, VITALS, write_setup
from tests.server.simulated import Simulated, reports

ALPHA, ONE_IN = 2, 20
KEYS = 20
HOUR = 3_600
# Bodies are made once and sent in turn. A prime, so that they do not repeat by the day.
HOURS_OF_TRAFFIC = 13


def traffic(generator: np.random.Generator) -> list[bytes]:
    """One hour's bodies. Pages get from 100 to 2,000 reports of each metric."""
    bodies = []
    for vital in VITALS:
        protocol = vital.protocol(ALPHA, ONE_IN)
        for page in range(KEYS):
            size = generator.poisson(2_000 / (page + 1))
            values = vital.good * generator.lognormal(page / KEYS - 1, 0.7, size)
            bodies.append(reports(protocol, values, f"page {page}"))
    return bodies


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*")) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=int, default=90, help="days")
    parser.add_argument("--days", type=int, default=105)
    arguments = parser.parse_args()
    generator = np.random.default_rng(0)
    hours = [traffic(generator) for _ in range(HOURS_OF_TRAFFIC)]
    # Pages rest by the real clock, and would otherwise take most of the run's time.
    rarely = patch.object(writer, "_SHORTEST_PAUSE", 180)
    with tempfile.TemporaryDirectory() as name, rarely:
        folder = Path(name)
        write_setup(folder, ALPHA, ONE_IN)
        with Simulated(folder / CONFIG, keep=f"{arguments.keep}d") as collector:
            print("day  --out MB  --state MB  memory MB  (each day's most)")
            for day in range(arguments.days):
                sizes = []
                for hour in range(24 * day, 24 * (day + 1)):
                    for body in hours[hour % HOURS_OF_TRAFFIC]:
                        collector.send(body)
                    collector.run_until((hour + 1) * HOUR + 30)
                    memory = psutil.Process().memory_info().rss / 1e6
                    sizes.append((megabytes(folder / "out"), megabytes(folder / "state"), memory))
                out, state, memory = np.max(sizes, axis=0)
                print(f"{day + 1:3}  {out:8.0f}  {state:10.0f}  {memory:9.0f}", flush=True)
            for path in sorted(folder.glob("*/**/lcp/*")):
                print(f"{path.stat().st_size / 1e6:8.1f} MB  {path.relative_to(folder)}")


if __name__ == "__main__":
    main()
