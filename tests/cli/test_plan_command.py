"""`plan`. Its simulations are seeded, and so are the windows that check them."""

import numpy as np
import pytest
from click.testing import CliRunner

from streamldp import Protocol, StreamLDPError, theory
from streamldp._cli.commands import cli
from tests.command import invoke, records
from tests.estimate.cells.windows import estimate

PRICES = np.random.default_rng(0).lognormal(4, 0.5, 5000).round(2)


@pytest.fixture
def sample(tmp_path):
    path = tmp_path / "public.csv"
    path.write_text("price,shop\n" + "".join(f"{price},a\n" for price in [*PRICES, "dear"]))
    return "--sample", path, "--value", "price"


def test_the_n_that_is_found_delivers_with_the_real_sampler(sample, tmp_path):
    asked = "--alpha", 3, "--range", 0, 400, "--quantiles", "0.5,0.9", "--within", 4
    (plan,) = records("plan", *asked, *sample, "--save", tmp_path / "protocol.json")
    truths = np.quantile(PRICES, [0.5, 0.9], method="inverted_cdf")
    assert [row["value"] for row in plan["quantiles"]] == pytest.approx(truths, abs=0.1)
    assert plan["sample_n"] == len(PRICES)

    protocol = Protocol.load(tmp_path / "protocol.json")
    assert protocol == Protocol.cells(alpha=3, range=(0, 400), expected_n=plan["n"])
    errors = []
    for seed in range(40):
        values = np.random.default_rng(seed).choice(PRICES, plan["n"])
        found = estimate(protocol, values, seed, quantiles=(0.5, 0.9), points=0)
        errors.append(np.abs([row["value"] for row in found["quantiles"]] - truths))
    typical = [row["error"] for row in plan["quantiles"]]
    assert np.mean(errors, axis=0) == pytest.approx(typical, rel=0.5)
    assert np.mean(np.less_equal(errors, 4), axis=0).min() >= 0.75


def test_a_sample_is_called_public_and_its_rows_are_counted(sample):
    result = invoke("plan", "--alpha", 2, "--range", 0, 100, "--quantiles", 0.99, *sample)
    assert "must be public" in result.stderr and "5,000 used, 1 rejected" in result.stderr
    assert "p99       lies outside the range" in result.stdout


def test_it_says_how_many_reports_a_p99_needs():
    text = invoke("plan", "--alpha", 4, "--range", 0, 1000, "--expected-n", 20_000).stdout
    assert (
        "p99 needs about" in text
        and "median" in text
        and "only by alpha = 4" in " ".join(text.split())
    )


@pytest.mark.parametrize("mechanism", ["cells", "laplace"])
def test_the_alpha_for_readers_is_nearly_the_largest(mechanism):
    asked = "--reader-epsilon", 0.1, "--delta", 1e-7, "--expected-n", 100_000
    (plan,) = records("plan", *asked, "--mechanism", mechanism)
    make = getattr(Protocol, mechanism)
    found, larger = (
        theory.reader_epsilon(n=100_000, protocol=make(alpha=alpha, range=(0, 1)), delta=1e-7)
        for alpha in (plan["alpha"], plan["alpha"] + 0.1)
    )
    assert found <= 0.1 < larger
    assert plan["reader_privacy"] == {"epsilon": found, "delta": 1e-7, "n": 100_000}


def test_epsilon_still_means_alpha_and_the_first_fields_remain():
    (plan,) = records("plan", "--epsilon", 2)
    assert (plan["format"], plan["alpha"], plan["n"]) == (1, 2, 100_000)
    assert {"ise", "relative_error", "quantile_error", "assumptions"} < set(plan)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("--alpha 1 --quantiles 0.99", "--range"),
        ("--alpha 1 --range 0 1 --quantiles 99", "between 0 and 1"),
        ("--alpha 1 --range 0 1 --within 0.1 --error 0.1", "Give one"),
        ("--alpha 1 --range 0 1 --within nan", "above 0"),
        ("--alpha 1 --range 0 1 --value price", "--sample"),
        ("--alpha 1 --range 0 1 --mechanism laplace --within 0.1", "cells"),
        ("--alpha 1 --delta 0", "--delta"),
        ("--reader-epsilon 0.1", "--expected-n"),
        ("--reader-epsilon 0.1 --expected-n 100 --epsilon 1", "no --alpha"),
        ("--reader-epsilon 1e-5 --expected-n 2", "Raise --reader-epsilon"),
        ("--alpha 1 --range 0 400 --quantiles 0.9999 SAMPLE", "larger sample"),
        ("--alpha 1 --range 0 100 --within 5 SAMPLE", "Widen --range"),
    ],
)
def test_mistakes_are_refused_with_a_remedy(arguments, remedy, sample):
    words = [str(w) for word in arguments.split() for w in (sample if word == "SAMPLE" else [word])]
    error = CliRunner().invoke(cli, ["plan", *words]).exception
    assert isinstance(error, StreamLDPError) and remedy in str(error)
