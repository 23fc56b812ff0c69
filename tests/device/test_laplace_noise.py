import numpy as np
import pytest
from scipy import stats

from streamldp._device.entropy import secure_words
from streamldp._device.laplace.noise import LEAST_ALPHA, GridLaplace
from tests.device.noise_law import loss, release_law, scripted

ALPHAS = [LEAST_ALPHA, 0.001, 1 / 66, 0.3, 1, 4, 50]


@pytest.mark.parametrize("alpha", [*ALPHAS, 1e4])
def test_each_word_gives_the_step_that_the_law_counts(alpha):
    noise = GridLaplace(alpha)
    edges = np.concatenate([noise.thresholds, np.arange(1, 2**16) << 47])
    words = np.concatenate([[0, 2**63 - 1], edges - 1, edges]).astype(np.uint64)
    sizes = noise.thresholds.searchsorted(words.astype(np.int64), "right")
    signal = np.zeros(len(words))
    assert np.array_equal(noise.release(signal, scripted(0, words)), sizes)
    assert np.array_equal(noise.release(signal, scripted(0, words + np.uint64(2**63))), -1 - sizes)


def test_a_word_past_the_table_asks_for_more_until_the_clamp():
    noise = GridLaplace(1)
    last, table = 2**63 - 1, len(noise.thresholds)
    words = scripted(0, last, last, noise.thresholds[4])
    assert noise.release(np.zeros(1), words)[0] == 2 * table + 5
    assert noise.release(np.zeros(1), scripted(0, *[last] * 9))[0] == noise.ends[1]
    assert noise.release(np.ones(1), scripted(0, *[2**64 - 1] * 9))[0] == noise.ends[0]


@pytest.mark.parametrize("alpha", ALPHAS)
def test_the_loss_is_just_under_alpha(alpha):
    noise = GridLaplace(alpha)
    assert alpha * (1 - 1e-5) < loss(noise, range(noise.steps + 1)) <= alpha


@pytest.mark.parametrize("alpha", ALPHAS)
def test_mean_and_variance_are_those_of_laplace_noise(alpha):
    noise = GridLaplace(alpha)
    released = (np.arange(noise.ends[0], noise.ends[1] + 1) + 0.5) / noise.steps
    for step in {0, noise.steps // 3, noise.steps}:
        law, errors = release_law(noise, step), released - step / noise.steps
        assert law.sum() == pytest.approx(1, abs=1e-9)
        assert abs(law @ errors) < 6e-8 / alpha
        assert law @ errors**2 == pytest.approx(2 / alpha**2, rel=1e-4)


def test_rounding_to_the_grid_is_unbiased():
    noise = GridLaplace(1)
    words = np.arange(2**16) << 16
    steps = noise.release(np.full(2**16, 0.123), scripted(words))
    assert steps.mean() == pytest.approx(0.123 * noise.steps, abs=2**-16)


def test_any_signal_is_held_to_the_grid():
    noise = GridLaplace(1)
    signal = np.array([np.nan, -np.inf, -3, 1, 7, np.inf])
    assert noise.release(signal, scripted(2**32 - 1)).tolist() == [0] * 3 + [noise.steps] * 3


def test_real_randomness_follows_the_law():
    noise, n = GridLaplace(1), 2_000_000
    expected = n * release_law(noise, noise.steps)
    released = noise.release(np.ones(n), secure_words) - noise.ends[0]
    seen = np.bincount(released, minlength=len(expected))
    # An exact binomial test per step, with a false failure in under 10⁷ runs in all.
    least, most = stats.binom.interval(1 - 1e-7 / len(expected), n, expected / n)
    assert ((least <= seen) & (seen <= most)).all()
