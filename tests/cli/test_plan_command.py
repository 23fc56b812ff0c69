"""`plan`. Its simulations are seeded, and so are the windows that check them."""

import json

import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner

import streamldp
from streamldp import Protocol, StreamLDPError, theory
from streamldp._cli.commands import cli
from tests.command import invoke, records
from tests.estimate.cells.windows import estimate

JSON = "--format", "jsonl"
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


def test_an_objective_adds_its_threshold_and_its_n_tells_the_breach(tmp_path):
    design = "--alpha", 2, "--range", 0, 400, "--name", "price", "--threshold", 50
    asked = "--objective", "p95 <= 120", "--breach", "10%", "--expected-n", 5000
    (plan,) = records("plan", *design, *asked, "--save", tmp_path / "protocol.json")
    protocol = Protocol.load(tmp_path / "protocol.json")
    assert protocol == Protocol.cells(
        alpha=2, range=(0, 400), expected_n=5000, name="price", thresholds=[50, 120]
    )
    assert plan["median_error"]["with"] > 0 < plan["median_error"]["without"]
    ((objective, breach, n),) = (each.values() for each in plan["objectives"])
    assert (objective, breach) == ("p95 <= 120", 0.1)

    def misses(size, runs=100):
        values = np.random.default_rng(0).choice(PRICES, size * runs)
        table = pa.table(
            {"v": values * 120 / np.quantile(PRICES, 0.9), "k": np.arange(len(values)) // size}
        )
        query = {"objectives": [objective], "points": 0, "borrow": False}
        found = streamldp.estimate(table, protocol, value="v", key="k", **query)
        return sum(each["objectives"][0]["status"] == "missed" for each in found)

    # With a chance of 0.9, under 72 of 100 happens less than once in 10⁶ runs. A quarter of the
    # reports halves the z score, which leaves a chance of under 0.2.
    assert misses(n) >= 72 and misses(n // 4) < 45


def test_objectives_are_answered_in_words_with_a_usual_breach():
    goals = ["p75 <= 200", "p5 >= 70", "mean <= 150"]
    asked = [word for goal in goals for word in ("--objective", goal)]
    text = invoke("plan", "--alpha", 2, "--range", 0, 400, "--resolution", 1, *asked).stdout
    for part in (
        "if 35% lie above 200 where 25% may, about",
        "if 10% lie below 70 where 5% may, about",
        "if the mean is 165, about",
        "thresholds at 69 and 200. The median pays",
    ):
        assert part in " ".join(text.split())


def test_devices_on_a_schedule_report_one_of_all_their_events():
    people = "--per", "1d", "--events", 48, "--busy-events", 48
    (plan,) = records("plan", "--alpha", 1, *people, "--people", 24_000, "--window", "1h")
    found = plan["sampling"]
    assert (found["one_in"], plan["n"], found["unrepresented"]) == (48, 1_000, 0)
    # Half of each device's events come after its 24th.
    text = invoke("plan", "--alpha", 1, *people, "--one-in", 24, "--expected-n", 500).stdout
    assert "--one-in 48 is recommended: 24 biases" in text and "leave 50.0% of all" in text
    assert "500 people per day give about 500 reports per day" in text


def test_a_sample_with_people_gives_the_m_and_the_reports_that_a_run_gets(tmp_path):
    events = np.random.default_rng(0).geometric(0.3, (2, 3_000))
    rows = [
        f"2026-03-0{day + 1}T12:00:00Z,u{person},{PRICES[person]}\n" * count
        for (day, person), count in np.ndenumerate(events)
    ]
    (path := tmp_path / "people.csv").write_text(
        "t,who,v\n2026-03-01T12:00:00Z,,5\n" + "".join(rows)
    )
    columns = "--value", "v", "--user", "who", "--time", "t"
    asked = "--alpha", 4, "--range", 0, 400, "--quantiles", 0.5, "--per", "1d"
    result = invoke(
        "plan", *asked, "--sample", path, *columns, "--save", tmp_path / "p.json", *JSON
    )
    assert "1 missing user" in result.stderr
    plan = json.loads(result.stdout)
    one_in = plan["sampling"]["one_in"]

    def unrepresented(most):
        return np.maximum(events - most, 0).sum() / events.sum()

    assert plan["sampling"]["people"] == 3_000
    assert plan["sampling"]["unrepresented"] == pytest.approx(unrepresented(one_in))
    assert unrepresented(one_in) <= plan["n"] ** -0.5 < unrepresented(one_in // 2)
    for day in records("run", path, *columns, "--protocol", tmp_path / "p.json", "--points", 0):
        assert day["sampling"] == {"per": "1d", "one_in": one_in}
        # The variance of n is at most its mean. The days differ by under one deviation.
        assert abs(day["n"] - plan["n"]) < 6 * plan["n"] ** 0.5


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
        ("--alpha 1 --objective p95<=5", "--range"),
        ("--alpha 1 --range 0 9 --objective fast", "p95 <= 800"),
        ("--alpha 1 --range 0 9 --objective p95<=50", "outside the range"),
        ("--alpha 1 --range 0 9 --objective p95<=5 --mechanism laplace", "cells"),
        ("--alpha 1 --range 0 9 --objective p95<=5 --breach 2%", "no breach"),
        ("--alpha 1 --range 0 9 --objective p95<=5 --breach 10", "as in 10%"),
        ("--alpha 1 --range 0 9 --objective mean>=5 --breach 10%", "in the values' unit"),
        ("--alpha 1 --breach 0.1", "for each --objective"),
        ("--alpha 1 --per 1d", "Add --events"),
        ("--alpha 1 --events 3", "--per 1d"),
        ("--alpha 1 --per 1d --events 3 --people 9 --window 1m", "Lengthen --window"),
        ("--alpha 1 --per 1d --events nan", "1 or more"),
        ("--alpha 1 --per 1d --events 3 --busy-events 500", "from 3 to 30"),
        ("--alpha 1 --per 1d --events 3 --people 10 --expected-n 10", "Give one"),
        ("--alpha 1 --range 0 400 --per 1d --user shop SAMPLE", "--time"),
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
