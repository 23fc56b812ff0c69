"""Seeded windows of cells reports, so that no test of the estimators fails by chance."""

import numpy as np

from streamldp._device.protocol import randomise
from streamldp._estimate import cells
from streamldp._estimate.query import Query
from streamldp._sums.summary import summary_of_reports


def summarise(protocol, values, seed=0):
    rng = np.random.default_rng([seed, 1])

    def entropy(count, dtype):
        return rng.integers(np.iinfo(dtype).max, size=count, dtype=dtype, endpoint=True)

    return summary_of_reports(protocol, randomise(protocol, values, entropy))


def estimate(protocol, values, seed=0, **query):
    return cells.estimate(summarise(protocol, values, seed), Query(**query))


def column(record, name, rows="points"):
    return np.array([row[name] for row in record[rows]])


def warned(record):
    return {warning["code"] for warning in record["warnings"]}


def near(interval, truth):
    """Within about five standard errors, by the interval's own account."""
    reach = max(interval["upper"] - interval["value"], interval["value"] - interval["lower"])
    return abs(interval["value"] - truth) <= 2.5 * reach
