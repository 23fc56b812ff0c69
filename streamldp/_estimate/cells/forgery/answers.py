"""Forged answers to the threshold question: too many in all, or of one kind.

The circle cannot vouch for them, since it does not tell a value at a threshold from one just above.
"""

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._estimate.cells.channel import STEPS, Channel, node_weights
from streamldp._estimate.cells.forgery.honest import honest_of
from streamldp._estimate.cells.pilot import pilot
from streamldp._estimate.forgery import count_limit


def least_false(channel: Channel, counts: Floats) -> Floats:
    """For each window, how many reports these tests prove false."""
    response = channel.cells.threshold_response
    assert response
    answers, n = counts[:, channel.circle_codes :], counts.sum(axis=1, keepdims=True)
    answered, lie = answers.sum(axis=1, keepdims=True), (1 - response.truthful) / response.size
    # All the answers, each one, and all but each one, with the most chance that any value gives.
    totals = np.hstack([answered, answers, answered - answers])
    most = np.repeat([1, response.truthful + lie, 1 - lie], [1, response.size, response.size])
    chances = response.share * most
    surplus = totals - count_limit(n, chances, len(chances))
    # A false report also raises n, and with it the honest share.
    return (surplus / (1 - chances)).max(axis=1, initial=0)


def repaired(channel: Channel, counts: Floats) -> Floats:
    """The answers, less as many as exceed their public share of the reports.

    They are taken from those that stand highest above what the circle's reports predict.
    """
    circle, answers = np.split(counts, [channel.circle_codes])
    share = channel.uniform[channel.circle_codes :].sum()
    due = circle.sum() * share / (1 - share)
    first = pilot(honest_of(channel.cells).channel, circle)
    nodes = np.arange(STEPS + 1)
    masses = np.maximum(np.append(first.density * node_weights(nodes / STEPS), first.outside), 0)
    predicted = masses @ channel.laws(nodes)[:, channel.circle_codes :]
    excess = np.maximum(answers - due * predicted / predicted.sum(), 0)
    surplus = max(answers.sum() - due, 0)
    level = np.max((np.sort(excess)[::-1].cumsum() - surplus) / np.arange(1, len(excess) + 1))
    return answers - np.maximum(excess - max(level, 0), 0)
