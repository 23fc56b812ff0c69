"""Seeded windows of cells reports, so that no test of the estimators fails by chance."""

import numpy as np
from scipy import stats

from streamldp._device.protocol import domain_of, randomise
from streamldp._estimate import cells
from streamldp._estimate.cells.channel import channel_for
from streamldp._estimate.cells.record import findings
from streamldp._estimate.query import Query
from streamldp._sums.summary import summary_of_reports


def summarise(protocol, values, seed=0):
    rng = np.random.default_rng([seed, 1])

    def entropy(count, dtype):
        return rng.integers(np.iinfo(dtype).max, size=count, dtype=dtype, endpoint=True)

    return summary_of_reports(protocol, randomise(protocol, values, entropy))


def estimate(protocol, values, seed=0, **query):
    return cells.estimate(summarise(protocol, values, seed), Query(**query))


def windows(protocol, population, n, count, **query):
    """Findings for windows of n values from the population, drawn from the exact law of a report.

    test_channel.py holds that law to the sampler.
    """
    rng, domain, channel = np.random.default_rng(0), domain_of(protocol), channel_for(protocol)
    spread = domain.dither(population, lambda size, _: rng.integers(2**16, size=size))
    law = channel.law_of(domain.to_unit(spread)).clip(0)
    tables = rng.multinomial(n, law / law.sum(), count).astype(float)
    return [findings(domain, channel, table, Query(**{"points": 0, **query})) for table in tables]


def least_coverage(count):
    """Intervals that hold 95% of the time do worse than this in under one set in 10⁶."""
    return stats.binom.ppf(1e-6, count, 0.95) / count


def column(record, name, rows="points"):
    return np.array([row[name] for row in record[rows]])


def warned(record):
    return {warning["code"] for warning in record["warnings"]}


def near(interval, truth):
    """Within about five standard errors, by the interval's own account."""
    reach = max(interval["upper"] - interval["value"], interval["value"] - interval["lower"])
    return abs(interval["value"] - truth) <= 2.5 * reach
