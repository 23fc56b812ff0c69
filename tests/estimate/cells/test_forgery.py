"""The screen, on tables drawn from the sampler's exact law. All draws are seeded."""

import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol
from streamldp._device.cells import Cells
from streamldp._device.protocol import domain_of
from streamldp._estimate.cells.channel import channel_for, channel_of
from streamldp._estimate.cells.forgery import caveat, screen
from streamldp._estimate.cells.forgery.honest import honest_of
from streamldp._estimate.cells.record import findings
from streamldp._estimate.forgery import count_limit
from streamldp._estimate.query import Query
from tests.device.cells_law import words_by_code
from tests.estimate.cells.windows import column

N = 100_000
POPULATIONS = {
    "smooth": np.random.default_rng(0).beta(2, 8, 200),
    "constant": [0.3],
    "constant at the top": [1.0],
    "all above": [2.0],
    "ratings": [0.1, 0.3, 0.5, 0.7, 0.7, 0.9, 0.9, 0.9],
    "half zeros": [0.0] * 50 + list(np.random.default_rng(1).beta(2, 5, 50)),
}


def law_of(cells, units):
    law = np.mean([np.array(words_by_code(cells.parameters(), u), float) for u in units], axis=0)
    return law[law > 0] / 2**48


def tables(cells, population, n, count):
    law = law_of(cells, POPULATIONS[population])
    return np.random.default_rng(n).multinomial(n, law, count).astype(float)


def test_mean_scores_are_those_of_every_value():
    cells = Cells(positions=8, arc=3, span=3 << 30, threshold=24 << 26, weights=(40000, 0, 25536))
    scores = np.random.default_rng(0).normal(size=16)
    units = [-1, 2, *np.linspace(0, 1, 501)]
    expected = {round(law_of(cells, [unit]) @ scores, 9) for unit in units}
    assert {round(mean, 9) for mean in honest_of(cells).means(scores)} == expected


@pytest.mark.parametrize("alpha", [0.5, 1, 4, 12])
@pytest.mark.parametrize("population", POPULATIONS)
def test_honest_windows_come_back_untouched(alpha, population):
    cells = Cells.design(alpha, N)
    counts = np.concatenate([tables(cells, population, n, 60) for n in (0, 1, 30, 900, N, 10**9)])
    cleaned, shares = screen(channel_of(cells), counts)
    assert np.count_nonzero(shares) <= 1
    assert np.array_equal(cleaned[shares == 0], counts[shares == 0])


@pytest.mark.parametrize("alpha", [1, 4])
@pytest.mark.parametrize("population", ["smooth", "ratings"])
def test_one_percent_on_any_one_code_is_found_and_removed(alpha, population):
    cells = Cells.design(alpha, N)
    codes = np.arange(0, cells.size, 7)
    honest = tables(cells, population, N - 1000, len(codes))
    forged = honest + 1000 * np.eye(cells.size)[codes]
    before = forged.copy()
    cleaned, shares = screen(channel_of(cells), forged)
    assert np.array_equal(forged, before)
    assert shares.min() > 0 and shares.max() <= 0.01
    assert (cleaned >= 0).all() and (cleaned <= forged).all()
    assert np.abs(cleaned - honest)[np.arange(len(codes)), codes].max() < 300


def test_forgeries_spread_thinly_over_rare_levels_are_found():
    cells = Cells.design(1, N)
    counts = tables(cells, "smooth", N - 1000, 20)
    rare = counts[:, 10 * cells.positions :]
    rare += np.random.default_rng(0).multinomial(1000, np.ones(480) / 480, 20)
    _, shares = screen(channel_of(cells), counts)
    assert shares.min() > 0 and shares.max() <= 0.01


def test_a_few_forgeries_do_not_cost_a_real_heap():
    cells = Cells.design(1, N)
    honest = tables(cells, "constant", 10**7, 1)
    forged = honest + 2000 * np.eye(cells.size)[-1]
    cleaned, shares = screen(channel_of(cells), forged)
    assert shares[0] > 0
    assert np.abs(cleaned - honest).sum() < 0.002 * 10**7


@pytest.mark.parametrize("n", [100, 5000, 10**12])
@pytest.mark.parametrize(
    "cells",
    [
        Cells.design(1, N),
        Cells(positions=4, arc=1, span=3 << 30, threshold=1 << 30, weights=(2**16,)),
        Cells(positions=8192, arc=2048, span=3 << 30, threshold=1 << 30, weights=(2**16,)),
    ],
)
def test_a_window_of_one_report_repeated_is_mostly_false(cells, n):
    cleaned, shares = screen(channel_of(cells), n * np.eye(1, cells.size, 2))
    assert 0.1 < shares[0] <= 1
    assert np.isfinite(cleaned).all() and 0 <= cleaned.sum() < n


def test_a_window_is_judged_alike_alone_and_among_others():
    cells = Cells.design(1, N)
    counts = np.concatenate([tables(cells, "smooth", n, 2) for n in (500, 5000, N)])
    counts[::2, 100] += 400
    cleaned, shares = screen(channel_of(cells), counts)
    assert (shares > 0).tolist() == [True, False] * 3
    for window, table in enumerate(counts):
        alone, share = screen(channel_of(cells), table[np.newaxis])
        assert np.array_equal(alone[0], cleaned[window]) and share[0] == shares[window]


@pytest.mark.parametrize(
    ("share", "stated", "words"), [(0.00739, 0.0073, "0.73%"), (0.29, 0.29, "29%"), (1, 1, "100%")]
)
def test_the_stated_share_is_rounded_down(share, stated, words):
    found = caveat(share)
    assert (found["code"], found["least_share"]) == ("forged", stated)
    assert f"At least {words} of the reports" in found["message"]


@pytest.mark.parametrize("level", [2, 7, 12, 31])
@pytest.mark.parametrize("width", [1, 5, 16])
def test_the_curve_survives_one_percent_in_a_code_a_cell_or_a_level(level, width):
    protocol = Protocol.cells(alpha=1, range=(0, 1), expected_n=N)
    channel = channel_for(protocol)
    law = channel.law_of(np.random.default_rng(0).beta(2, 8, 20_000))
    honest = np.random.default_rng(level).multinomial(N - 1000, law).astype(float)
    forged = honest.copy()
    forged[(level - 1) * channel.cells.positions + np.arange(width)] += 1000 / width
    (cleaned,), (share,) = screen(channel, forged[np.newaxis])
    before, after = (
        column(findings(domain_of(protocol), channel, counts, Query()), "density")
        for counts in (honest, cleaned)
    )
    assert share > 0 and np.abs(after - before).max() < 0.25 * before.max()


def test_the_law_of_a_population_is_the_samplers():
    cells, units = Cells.design(2, N), [-0.1, 0, 0.123, 0.123, 0.8, 1, 3]
    assert channel_of(cells).law_of(np.array(units)) == pytest.approx(law_of(cells, units))


@pytest.mark.parametrize("n", [1, 10, 300, 10**6])
def test_counts_pass_their_limit_no_more_often_than_promised(n):
    chances = np.geomspace(1e-5, 1, 200)
    assert stats.binom.sf(count_limit(n, chances, 60), n, chances).max() <= 2.5e-5 / 60


@pytest.mark.parametrize("population", POPULATIONS)
def test_honest_answers_to_the_threshold_question_are_untouched(population):
    channel = channel_for(Protocol.cells(alpha=2, range=(0, 1), thresholds=[0, 0.3]))
    law = channel.law_of(np.array(POPULATIONS[population]))
    counts = np.random.default_rng(0).multinomial(np.repeat([0, 1, 30, 900, 10**9], 60), law)
    cleaned, shares = screen(channel, counts.astype(float))
    assert np.count_nonzero(shares) <= 1
    assert np.array_equal(cleaned[shares == 0], counts[shares == 0])


@pytest.mark.parametrize("code", [5, -3, -2, -1])
def test_a_report_of_either_kind_that_is_repeated_is_found_and_removed(code):
    channel = channel_for(Protocol.cells(alpha=1, range=(0, 1), thresholds=[0.2, 0.4]))
    honest = np.random.default_rng(0).multinomial(N, channel.law_of(POPULATIONS["smooth"]), 10)
    forged = honest + 3000 * np.eye(honest.shape[1])[code]
    cleaned, shares = screen(channel, forged)
    assert shares.min() > 0 and shares.max() <= 0.03
    assert np.abs(cleaned - honest).max() < 1000
