"""The privacy loss, from the number of random words behind each report of the real samplers."""

import math
from dataclasses import replace

import numpy as np
import pytest

from streamldp import Kernel, Protocol
from streamldp._device.laplace.mechanism import Laplace
from streamldp._device.protocol import mechanism_of, randomise
from tests.device.noise_law import loss, scripted
from tests.device.paper_formulas import FAMILIES, options

# Few enough that the sampler takes them in one block, and so draws each kind of word once.
VALUES = np.append(np.linspace(-0.5, 1.5, 1001), [-1e308, -1e-300, 1e308])


def laplace_loss(mechanism):
    """Every step that rounding can reach in each channel, and the noise's law around those."""
    losses = []
    for channel in range(mechanism.channels):
        choice = [] if mechanism.paper else [(2 * channel + 1) * 2**31 // mechanism.channels]
        reached = set()
        for rounding in (0, 2**32 - 1):
            reports = mechanism.randomise(VALUES, scripted(*choice, rounding))
            assert mechanism.paper or (reports[:, 0] == channel).all()
            reached.update(reports[:, channel if mechanism.paper else 1].tolist())
        losses.append(loss(mechanism.noise, reached))
    return sum(losses) if mechanism.paper else max(losses)


@pytest.mark.parametrize("alpha", [0.1, 3])
@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_laplace(family, paper, alpha):
    protocol = Protocol.laplace(
        alpha=alpha, range=(0, 1), at=[0, 0.4], paper=paper, **options(family)
    )
    # The paper's bound on the sensitivity is several times the true one for some bases.
    assert alpha * (0.1 if paper else 0.99) < laplace_loss(mechanism_of(protocol)) <= alpha


@pytest.mark.parametrize("paper", [False, True])
def test_a_function_that_breaks_its_bounds_leaks_no_more(paper):
    honest = Protocol.laplace(alpha=1, range=(0, 1), at=[0.5], paper=paper)._mechanism
    liar = Kernel(lambda u: np.where(u < 0.5, 1e6 * u, np.nan), (0, 0.75))
    assert 0.99 < laplace_loss(Laplace(replace(honest.signals, kernel=liar), honest.noise)) <= 1


def cells_words(cells, value, level_word):
    """How many of the 2³² noise words give each code."""

    def codes(words):
        reports = cells.randomise(np.full(len(words), value), scripted(level_word, words))
        return reports[:, 0].astype(np.int64)

    # Below the threshold, runs of words share a code. Above it the codes repeat in a cycle.
    run, cycle = cells.threshold // cells.arc, cells.positions
    starts, turn = np.arange(cells.arc) * run, np.arange(cycle)
    cycles, left_over = divmod(2**32 - cells.threshold, cycle)
    assert left_over == 0
    for share in (0.37, 0.5, 1):
        assert np.array_equal(codes(starts), codes(starts + int(share * (run - 1))))
        later = cells.threshold + int(share * (cycles - 1)) * cycle
        assert np.array_equal(codes(cells.threshold + turn), codes(later + turn))
    in_runs, in_cycle = (
        np.bincount(codes(words), minlength=cells.size)
        for words in (starts, cells.threshold + turn)
    )
    return run * in_runs + cycles * in_cycle


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1, 2, 4, 10])
def test_cells(alpha):
    cells = Protocol.cells(alpha=alpha, range=(0, 1))._mechanism
    values = [-np.inf, -0.1, *np.linspace(0, 1, 8), 1.1, np.inf]
    worst = 0.0
    # The level comes from its own word, so the loss is the largest within a level.
    for level_word in np.unique(np.cumsum(cells.weights).clip(1) - 1):
        words = np.array([cells_words(cells, value, level_word) for value in values])
        assert (words.sum(axis=1) == 2**32).all()
        words = words[:, words.any(axis=0)]
        worst = max(worst, math.log((words.max(axis=0) / words.min(axis=0)).max()))
    assert 0.99 * alpha < worst <= alpha


@pytest.mark.parametrize("alpha", [0.05, 1, 4, 10])
@pytest.mark.parametrize("count", [1, 2, 8])
def test_thresholds(alpha, count):
    protocol = Protocol.cells(alpha=alpha, range=(0, 1), thresholds=np.linspace(0, 1, count))
    cells, response = protocol._mechanism, protocol._mechanism.threshold_response
    values = [-1e308, 1e308, *protocol.thresholds, *np.nextafter(protocol.thresholds, 2)]

    def codes(value, words, kind_words=0):
        entropy = scripted(0, 0, words, kind_words)
        return randomise(protocol, np.full(len(words), value), entropy)[:, 0].astype(np.int64)

    # The kind of report depends on its own word alone, and the circle's law is as without it.
    plain, every_kind = replace(cells, threshold_response=None), np.arange(2**16)
    for value in values[:4]:
        made = codes(value, np.zeros(2**16), every_kind)
        assert np.array_equal(made >= cells.circle_size, every_kind < response.weight)
        assert (made[response.weight :] == plain.randomise(np.array([value]), scripted())).all()
    assert plain == Protocol.cells(alpha=alpha, range=(0, 1))._mechanism

    # Below the cutoff all words share a code. Above it the codes repeat in a cycle.
    cycles, left_over = divmod(2**32 - response.cutoff, count + 1)
    assert left_over == 0
    turn, words = response.cutoff + np.arange(count + 1), []
    for value in values:
        (true,) = set(codes(value, np.linspace(0, response.cutoff - 1, 9).astype(np.int64)))
        assert true - cells.circle_size == sum(value > each for each in protocol.thresholds)
        for later in (cycles // 3, cycles - 1):
            assert np.array_equal(codes(value, turn), codes(value, turn + later * (count + 1)))
        counts = cycles * np.bincount(codes(value, turn), minlength=cells.size)
        counts[true] += response.cutoff
        words.append(counts[cells.circle_size :])
    words = np.array(words)
    assert (words.sum(axis=1) == 2**32).all()
    assert 0.99 * alpha < math.log((words.max(axis=0) / words.min(axis=0)).max()) <= alpha
