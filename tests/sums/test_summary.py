import pickle
from collections import Counter
from functools import reduce
from operator import add

import numpy as np
import pytest

from streamldp import Protocol, StreamLDPError, Summary
from streamldp._device.protocol import randomise
from streamldp._sums import sparse
from streamldp._sums.summary import summary_of_reports

CELLS = Protocol.cells(alpha=1, range=(0, 1))
PROTOCOLS = [
    CELLS,
    Protocol.laplace(alpha=1, range=(0, 1), at=[0.2, 0.5]),
    Protocol.laplace(alpha=1, range=(0, 1), at=[0.2, 0.5], paper=True),
]


@pytest.mark.parametrize("size", [50, 10**12], ids=["scattered", "sorted"])
def test_sparse_sums_are_exact_beyond_float_precision(size):
    rng = np.random.default_rng(0)
    index, weights = rng.integers(0, 50, 400), rng.integers(-(2**56), 2**56, 400)
    truth = Counter()
    for position, weight in zip(index.tolist(), weights.tolist(), strict=True):
        truth[position] += weight
    positions, totals = sparse.collect(index, weights, size)
    assert list(zip(positions.tolist(), totals.tolist(), strict=True)) == sorted(truth.items())


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=repr)
@pytest.mark.parametrize("seed", range(5))
def test_any_split_or_order_gives_the_same_sums(protocol, seed):
    rng = np.random.default_rng(seed)
    reports = randomise(protocol, rng.random(3_000))
    pieces = np.split(rng.permutation(reports), np.sort(rng.integers(0, 3_000, 12)))
    total = reduce(add, (summary_of_reports(protocol, piece) for piece in pieces))
    assert total == summary_of_reports(protocol, reports)
    assert total.n == 3_000


@pytest.mark.parametrize("protocol", PROTOCOLS, ids=repr)
def test_a_summary_survives_json_and_pickle(protocol):
    summary = summary_of_reports(protocol, randomise(protocol, np.linspace(0, 1, 500)))
    assert Summary.from_json(summary.to_json()) == summary == pickle.loads(pickle.dumps(summary))
    assert summary != summary + summary
    assert summary == summary + Summary(protocol)


def test_sums_of_different_protocols_never_merge():
    with pytest.raises(StreamLDPError, match="cannot be merged"):
        Summary(CELLS) + Summary(Protocol.cells(alpha=1, range=(0, 2)))
