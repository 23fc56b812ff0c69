"""Verdicts on "p95 <= T" through a breach and its end, with α = 2 and 5,000 reports a window.

python -m benchmarks.objectives

T is a real column's p95. The values on each side of it are reweighted to give each phase's share.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.columns import column
from benchmarks.changes import RANGES, drawn, law, rng, watched
from streamldp import Protocol
from streamldp._core.arrays import Floats
from streamldp._estimate.cells.objective import reports_to_tell
from streamldp._estimate.query import Objective

RUNS = 100

# The share beyond the limit in each window: at the boundary, then breaches of 2 and 20 windows that
# each end at the boundary, and at last well within it.
SHARES = np.repeat([0.05, 0.1, 0.05, 0.1, 0.05, 0.025], [100, 2, 20, 20, 20, 2])


def verdicts(protocol: Protocol, values: Floats, limit: float) -> np.ndarray:
    within, beyond = law(protocol, values[values <= limit]), law(protocol, values[values > limit])
    tables = (drawn(5_000, (1 - s) * within + s * beyond, RUNS) for s in SHARES)
    windows = watched(protocol, tables, objectives=f"p95 <= {limit}")
    return np.array([[each.verdicts[0]["status"] for each in found] for found in windows])


def main() -> None:
    print(
        "column | thresholds | missed in 1,000 at the boundary | missed within 2 windows | "
        "missed from window 3 of a breach | no longer by window 3 after | missed in 1,000 from "
        "then on | met within 2 windows at 2.5% | planned reports"
    )
    for name, top in RANGES.items():
        values = rng.choice(column(name), 50_000)
        limit, higher = np.quantile(values, [0.95, 0.99], method="lower").tolist()
        choices = {"at T": [limit], "at T and p99": [limit, min(higher, top)], "none": []}
        for label, thresholds in choices.items():
            protocol = Protocol.cells(
                alpha=2, range=(0, top), expected_n=5_000, thresholds=thresholds
            )
            found = verdicts(protocol, values, limit)
            missed = found == "missed"
            planned = reports_to_tell(protocol, Objective.parse(f"p95 <= {limit}"), 0.1)
            print(
                f"{name} | {label} | {1_000 * missed[:100].mean():.1f} | "
                f"{missed[[[100, 122], [101, 123]]].any(axis=0).mean():.1%} | "
                f"{missed[124:142].mean():.1%} | {1 - missed[[104, 144]].mean():.1%} | "
                f"{1_000 * missed[np.r_[104:122, 144:162]].mean():.1f} | "
                f"{(found[162:] == 'met').any(axis=0).mean():.0%} | {planned}"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
