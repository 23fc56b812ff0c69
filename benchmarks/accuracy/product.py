"""The scores of the records that a user would get."""

import time
from typing import Any

import numpy as np

from benchmarks.accuracy import scores
from benchmarks.accuracy.scores import QUANTILES, Scores
from benchmarks.accuracy.settings import Setting
from streamldp._device.protocol import Protocol
from streamldp._estimate import cells
from streamldp._estimate.query import Query
from streamldp._sums.summary import summary_of_entries


def query_for(setting: Setting) -> dict[str, Any]:
    return {
        "quantiles": tuple(QUANTILES.values()),
        "shares": scores.asked_shares(setting.population),
    }


def records(setting: Setting, protocol: Protocol, **asked: Any) -> list[Any]:
    query = Query(**query_for(setting) | asked)
    return [
        cells.estimate(summary_of_entries(protocol, (table.nonzero()[0], table[table > 0])), query)
        for table in setting.tables(protocol)
    ]


def measure(
    setting: Setting, protocol: Protocol | None = None, estimator: str = "smooth"
) -> Scores:
    """By default, under the protocol that is made for the setting."""
    protocol = protocol or Protocol.cells(**setting.arguments())
    records(
        setting._replace(runs=1), protocol, estimator=estimator
    )  # Leaves the set-up out of the time.
    start = time.process_time()
    found = records(setting, protocol, estimator=estimator)
    milliseconds = (time.process_time() - start) / len(found) * 1000
    result = scores.of_records(setting.population, found) | {"ms": milliseconds}
    if "steps" in found[0]:
        shares = np.array([[step["value"] for step in each["steps"]] for each in found])
        result["steps error"] = scores.steps_error(setting.population, shares)
    return result
