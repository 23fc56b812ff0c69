import numpy as np
import pytest
from scipy import stats

from streamldp import Protocol, StreamLDPError
from streamldp._estimate.cells.plan import predict, reports_needed
from tests.estimate.cells.windows import column, estimate


@pytest.mark.parametrize(("alpha", "n"), [(0.5, 20_000), (1, 100_000), (4, 10_000)])
def test_predictions_are_within_a_factor_of_two(alpha, n):
    law, protocol = stats.beta(3, 6), Protocol.cells(alpha=alpha, range=(0, 1), expected_n=n)
    relative, quantile = [], []
    for seed in range(20):
        record = estimate(protocol, law.rvs(n, random_state=seed), seed)
        truth = law.pdf(column(record, "t"))
        relative.append(np.sum((column(record, "density") - truth) ** 2) / np.sum(truth**2))
        quantile += [abs(each["value"] - law.ppf(each["q"])) for each in record["quantiles"]]
    prediction = predict(alpha, n)
    assert 0.5 < np.sqrt(np.mean(relative)) / prediction.relative_error < 2
    assert 0.5 < np.mean(quantile) / prediction.quantile_error < 2


def test_error_falls_with_reports_and_alpha():
    errors = [[predict(alpha, n).ise for n in (1, 10**3, 10**6)] for alpha in (0.1, 1, 10)]
    assert (np.diff(errors, axis=0) < 0).all()
    assert (np.diff(errors, axis=1) < 0).all()


@pytest.mark.parametrize("expected_n", [10**4, 10**6])
def test_a_wrong_expected_n_matters_little(expected_n):
    assert 0 < abs(predict(1, 10**5, expected_n).ise / predict(1, 10**5).ise - 1) < 0.25


@pytest.mark.parametrize(("alpha", "error"), [(0.1, 0.3), (1, 0.05), (10, 0.01)])
def test_reports_needed_inverts_the_prediction(alpha, error):
    n = reports_needed(alpha, error)
    assert predict(alpha, n).relative_error <= error < predict(alpha, n * 4 // 5).relative_error


@pytest.mark.parametrize("error", [0, -1, float("nan"), 1e-9])
def test_an_error_out_of_reach_is_refused(error):
    with pytest.raises(StreamLDPError, match="error"):
        reports_needed(1, error)
