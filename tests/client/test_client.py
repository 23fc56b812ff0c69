import json
import traceback
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamldp import Budget, Client, Protocol, StreamLDPError, summarise
from streamldp._device.protocol import randomise
from tests.device.cells_law import format_2_report
from tests.device.noise_law import scripted

GOLDEN = Path(__file__).parents[1] / "golden"
PROTOCOL = Protocol.load(GOLDEN / "protocol-1-cells.json")
NINE = 1_772_355_600
SECRET = 31337.25


@pytest.mark.parametrize("name", ["cells", "laplace", "paper"])
def test_golden_protocols_and_reports_are_read_and_written(name):
    path = GOLDEN / f"protocol-1-{name}.json"
    protocol = Protocol.load(path)
    assert protocol.to_json() + "\n" == path.read_text()
    lines = (GOLDEN / f"reports-1-{name}.jsonl").read_text(encoding="utf-8").splitlines()
    client = Client(protocol)
    made = client.privatise_many([130, 95], [NINE + 42, NINE + 100], ["eu", 'süd "1"'])
    made += [client.privatise(300, NINE + 86_400), client.privatise(9000)]
    for report, line in zip(made, lines, strict=True):
        stored = json.loads(line)
        assert json.dumps(report | {"z": stored["z"]}, ensure_ascii=False) == line
        assert [type(entry) for entry in report["z"]] == [int] * len(stored["z"])
    for reports in (made, lines):
        summary, rejected = summarise(reports, protocol)
        assert (summary.n, dict(rejected)) == (4, {})


@pytest.mark.parametrize("name", ["cells-vectors.json", "threshold-vectors.json"])
def test_fixed_random_words_give_the_shared_codes(name):
    for suite in json.loads((GOLDEN / name).read_text())["suites"]:
        protocol = Protocol.from_json(json.dumps(suite["protocol"]))
        values, *words, codes = zip(*suite["cases"], strict=True)
        entropy = scripted(*words[suite["protocol"]["resolution"] is None :])
        assert randomise(protocol, np.array(values), entropy)[:, 0].tolist() == list(codes)


def test_the_threshold_vectors_follow_the_documented_steps():
    for suite in json.loads((GOLDEN / "threshold-vectors.json").read_text())["suites"]:
        for *given, code in suite["cases"]:
            assert format_2_report(suite["protocol"], *given) == code


def test_only_a_protocol_that_uses_something_new_is_in_format_2():
    path = GOLDEN / "protocol-2-cells.json"
    assert Protocol.load(path).to_json() + "\n" == path.read_text()
    plain = {"alpha": 1, "range": (0, 720)}
    news = [{"thresholds": []}, {"name": "a"}, {"thresholds": [1]}, {"per": "1d", "one_in": 1}]
    stored = [json.loads(Protocol.cells(**plain, **new).to_json()) for new in news]
    assert [each["format"] for each in stored] == [1, 2, 2, 2]
    for each in stored[1:]:
        with pytest.raises(StreamLDPError, match="edited"):
            Protocol.from_json(json.dumps(each | {"format": 1}))


@pytest.mark.parametrize(
    "time",
    [
        NINE + 59.99,
        np.int64(NINE),
        datetime(2026, 3, 1, 10, 0, 30, tzinfo=timezone(timedelta(hours=1))),
        np.datetime64("2026-03-01T09:00:59.999999999"),
        pd.Timestamp("2026-03-01T04:00:01", tz="America/New_York"),
    ],
)
def test_times_are_rounded_down(time):
    client = Client(PROTOCOL)
    assert client.privatise(1, time)["time"] == NINE
    for times in ([time], np.array([time]), pd.Series([time]), iter([time])):
        assert client.privatise_many([1], times)[0]["time"] == NINE


def test_times_before_1970_are_rounded_down_too():
    assert Client(PROTOCOL).privatise(1, -0.5)["time"] == -60


@pytest.mark.parametrize(
    "values", [[], range(3), np.float32([1, 2]), pd.Series([1, 2]), [Decimal(1), 10**30], [1e308]]
)
def test_any_array_of_numbers_is_taken(values):
    assert len(Client(PROTOCOL).privatise_many(values)) == len(values)


@pytest.mark.parametrize(
    "arguments",
    [
        ([SECRET, np.nan],),
        ([SECRET, -np.inf],),
        ([SECRET, None],),
        ([SECRET, 10**400],),
        ([f"{SECRET}"],),
        ([None, f"{SECRET} kg"],),
        ([SECRET, [1]],),
        ([[SECRET]],),
        ([SECRET * 1j],),
        ([True],),
        (SECRET,),
        (np.ma.masked_equal([SECRET, 0], 0),),
        ([SECRET], [NINE * 1000]),
        ([SECRET], [datetime(2026, 3, 1)]),
        ([SECRET], ["2026-03-01"]),
        ([SECRET], [pd.NaT]),
        ([SECRET], np.array(["NaT"], "datetime64[s]")),
        ([SECRET], [NINE, NINE]),
        ([SECRET], NINE),
        ([SECRET], None, [7]),
        ([SECRET], None, ["k" * 257]),
        ([SECRET, SECRET], None, "eu"),
    ],
)
def test_bad_input_is_refused_unechoed_and_costs_nothing(arguments):
    budget = Budget(5, "1w")
    with pytest.raises(StreamLDPError) as refusal:
        Client(PROTOCOL, budget).privatise_many(*arguments)
    assert refusal.value.__context__ is None
    assert "31337" not in "".join(traceback.format_exception(refusal.value))
    assert budget.remaining == 5


def test_a_wrong_protocol_or_budget_is_refused():
    with pytest.raises(StreamLDPError, match=r"Protocol\.load"):
        Client("protocol.json")
    with pytest.raises(StreamLDPError, match="must be a Budget"):
        Client(PROTOCOL, 5)
    with pytest.raises(StreamLDPError, match="whole budget"):
        Client(PROTOCOL, Budget(0.5, 60))


@pytest.mark.parametrize(
    ("make", "settings", "named"),
    [
        (Protocol.cells, {"alpha": 0}, "alpha=1"),
        (Protocol.cells, {"range": (1, 0)}, "range=(LO, HI)"),
        (Protocol.cells, {"scale": "log"}, "range=(LO, HI)"),
        (Protocol.laplace, {"at": [2]}, "at="),
        (Protocol.laplace, {"tunings": [2]}, "tunings="),
    ],
)
def test_errors_name_arguments_and_not_flags(make, settings, named):
    with pytest.raises(StreamLDPError) as refusal:
        make(**{"alpha": 1, "range": (0, 1)} | settings)
    assert named in str(refusal.value)
    assert "--" not in str(refusal.value)
