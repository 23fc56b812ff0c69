"""Errors and coverage of `cells`, from the records that a user would get."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.accuracy.baselines import Results
from benchmarks.accuracy.densities import BINS, CENTRES, EDGES, Truth
from benchmarks.accuracy.errors import QUANTILES, Scores, averaged, cdf_of, errors, quantiles_of
from benchmarks.accuracy.settings import Setting, summarise
from streamldp._core.arrays import Floats
from streamldp._device.protocol import Protocol, domain_of
from streamldp._estimate import cells
from streamldp._estimate.query import Query

_SHARES = np.array([(0.1, 0.3), (0.3, 0.6), (0.6, 1.0)])

# An interval that misses by less than this, on the unit scale, is a matter of rounding.
_ROUNDING = 1e-6


def protocol_for(setting: Setting, expected_n: int | None = None) -> Protocol:
    return Protocol.cells(
        alpha=setting.alpha,
        range=setting.truth.range,
        resolution=setting.truth.resolution,
        expected_n=expected_n or setting.n,
    )


def measure(
    settings: Sequence[Setting],
    estimators: Sequence[str] = ("smooth",),
    expected_n: Callable[[int], int] = lambda n: n,
) -> list[Results]:
    """For each estimator, on the same reports."""
    results: list[Results] = [{} for _ in estimators]
    for setting in sorted(settings, key=lambda each: (each.alpha, each.n)):
        truth, protocol = setting.truth, protocol_for(setting, expected_n(setting.n))
        summaries = [summarise(protocol, truth.observe(u), rng) for u, rng in setting.samples()]
        shares = tuple(map(tuple, domain_of(protocol).from_unit(_SHARES).tolist()))
        for estimator, found in zip(estimators, results, strict=True):
            query = Query(estimator, quantiles=QUANTILES, shares=shares)
            cells.estimate(summaries[0], query)  # Leaves the protocol's set-up out of the time.
            start = time.process_time()
            records = [cells.estimate(summary, query) for summary in summaries]
            milliseconds = (time.process_time() - start) / len(records) * 1000
            found[setting] = averaged([score(truth, each) for each in records])
            found[setting]["ms"] = milliseconds
    return results


def score(truth: Truth, record: dict[str, Any]) -> Scores:
    """Errors of the emitted points joined by straight lines, and each kind of interval's hits."""
    low, width = truth.range[0], truth.range[1] - truth.range[0]

    def column(rows: str, name: str) -> Floats:
        listed = record[rows] if isinstance(record[rows], list) else [record[rows]]
        return np.array([row[name] for row in listed])

    def hits(rows: str, true: Floats | float, unit: float = 1.0, prefix: str = "") -> float:
        lower, upper = (column(rows, prefix + bound) for bound in ("lower", "upper"))
        slack = _ROUNDING * unit
        return float(np.mean((lower - slack <= true) & (true <= upper + slack)))

    t = (column("points", "t") - low) / width
    cdf = cdf_of(truth.masses, truth.below)
    mean = truth.masses @ CENTRES + truth.above
    warned = {warning["code"] for warning in record["warnings"]}
    return errors(
        truth,
        np.interp(CENTRES, t, column("points", "density") * width),
        np.interp(EDGES, t, column("points", "cdf")),
        (column("quantiles", "value") - low) / width,
    ) | {
        "band": hits("points", np.interp(t, CENTRES, truth.masses * BINS) / width, 1 / width),
        "cdf": hits("points", np.interp(t, EDGES, cdf), prefix="cdf_"),
        "quantiles": hits("quantiles", low + width * quantiles_of(cdf), width),
        "mean": hits("mean", low + width * mean, width),
        "shares": hits("shares", np.diff(np.interp(_SHARES, EDGES, cdf))[:, 0]),
        "outside": (hits("below", truth.below) + hits("above", truth.above)) / 2,
        "outside error": abs(record["above"]["value"] - truth.above),
        "outside_range": "outside_range" in warned,
        "little_information": "little_information" in warned,
    }
