import inspect
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import streamldp
from streamldp import Client, Protocol, StreamLDPError
from streamldp._cli.commands import cli

FRAME = pd.DataFrame(
    {
        "time": pd.to_datetime(["2026-03-01 09:00"] * 2 + ["2026-03-02 23:30"] * 4, utc=True),
        "shop": ["a", "b", "a", "a", "b", "b"],
        "spend": [12.5, 40.25, 7, 88, 51.5, np.nan],
        "note": [object()] * 6,
    }
)
SPEND = {"alpha": 1, "range": (0, 100)}


def test_an_array_gives_its_median():
    values = np.random.default_rng(0).normal(40, 5, 200_000)
    (record,) = streamldp.estimate(values, alpha=4, range=(0, 100), quantiles=[0.5])
    # The median's standard error is under 0.1 here, so 1 is ten of them.
    assert record["quantiles"][0]["value"] == pytest.approx(40, abs=1)


@pytest.mark.parametrize("kind", [list, tuple, iter, lambda v: np.array(v, object), pd.Series])
def test_unusable_values_are_counted(kind):
    estimates = streamldp.estimate(kind([1.5, float("nan"), None, "x", 3, float("inf")]), **SPEND)
    assert (estimates[0]["n"], estimates.used, sum(estimates.rejected.values())) == (2, 2, 4)


@pytest.mark.parametrize("data", [FRAME, pa.table(FRAME.drop(columns="note").to_dict("list"))])
def test_a_table_is_windowed_and_keyed(data):
    estimates = streamldp.estimate(data, value="spend", time="time", key="shop", **SPEND)
    assert [(r["window_start"][:10], r["key"], r["n"]) for r in estimates] == [
        ("2026-03-01", "a", 1),
        ("2026-03-01", "b", 1),
        ("2026-03-02", "a", 2),
        ("2026-03-02", "b", 1),
    ]
    assert [r["change"] is not None for r in estimates] == [False, False, True, True]


def test_a_dict_of_columns_is_a_table():
    assert streamldp.estimate({"spend": np.arange(5)}, value="spend", **SPEND).used == 5


def test_running_totals_keep_the_first_start():
    estimates = streamldp.estimate(FRAME, value="spend", time="time", cumulative=True, **SPEND)
    assert [(r["window_start"][:10], r["window_end"][:10], r["n"]) for r in estimates] == [
        ("2026-03-01", "2026-03-02", 2),
        ("2026-03-01", "2026-03-03", 5),
    ]


def test_a_sliding_window_is_compared_with_one_that_it_does_not_overlap():
    days = np.repeat(np.arange(6), 20_000)
    table = {"time": days.astype("datetime64[D]"), "spend": np.where(days < 3, 20.0, 80.0)}
    estimates = streamldp.estimate(
        table, value="spend", time="time", window="2d", slide="1d", alpha=4, range=(0, 100)
    )
    assert [r["change"] is None for r in estimates] == [True] * 2 + [False] * 5
    assert all(r["change"]["p_value"] < 1e-9 for r in estimates[3:6])


def test_reports_of_clients_are_summarised_and_estimated():
    protocol = Protocol.cells(**SPEND)
    client = Client(protocol)
    reports = [client.privatise(value) for value in range(50)]
    summary, rejected = streamldp.summarise([*reports, "{"], protocol)
    assert (summary.n, sum(rejected.values())) == (50, 1)
    assert streamldp.summarise([json.dumps(r) for r in reports], protocol)[0] == summary
    assert [p["t"] for p in streamldp.estimate(summary, at=[5, 7])[0]["points"]] == [5, 7]


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        ([1], {"alpha": 1}, "range="),
        (FRAME, SPEND, "value="),
        (FRAME, {**SPEND, "value": "cost"}, "spend"),
        ([1], {**SPEND, "window": "1d"}, "time"),
        ([1], {**SPEND, "at": [101]}, "outside the range"),
        ([], SPEND, "no rows"),
        ([None], SPEND, "No row"),
        (np.zeros((2, 2)), SPEND, "one-dimensional"),
    ],
)
def test_refusals(data, arguments, message):
    with pytest.raises(StreamLDPError, match=message):
        streamldp.estimate(data, **arguments)


def test_every_option_of_run_is_an_argument():
    of_the_command = {"inputs", "format", "out", "input_format", "delimiter", "sheet"}
    live = {"follow", "state", "every", "lateness", "idle", "keep", "keep_sums", "kafka_config"}
    renamed = {"share": "shares", "no_borrow": "borrow"}
    options = {renamed.get(option.name, option.name) for option in cli.commands["run"].params}
    arguments = inspect.signature(streamldp.estimate).parameters.keys()
    assert options - of_the_command - live <= arguments


def test_the_design_and_the_cap_are_taken():
    table = {"ms": [10, 20, 30, 40], "who": list("aabb"), "shop": list("xxxy")}
    settings = {"alpha": 1, "range": (1, 100), "scale": "log", "value": "ms", "key": "shop"}
    found = streamldp.estimate(table, **settings, user="who", keys=["x"], pick="random")
    assert [(r["key"], r["n"], r["scale"], r["rows"]) for r in found] == [("x", 2, "log", "random")]
    assert sum(found.rejected.values()) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"range": (5, 5)}, r"range=\(LO, HI\)"),
        ({"alpha": 0}, "alpha=1"),
        ({"quantiles": [2]}, r"quantiles=\(0.5, 0.95\)"),
        ({"shares": [(2, 1)]}, "shares="),
        ({"max_per_user": 2}, "max_per_user=.* user="),
        ({"mechanism": "cells", "paper": True}, "paper= needs mechanism="),
        ({"decimal": "dot"}, "decimal="),
    ],
)
def test_errors_name_arguments_and_not_flags(arguments, message):
    with pytest.raises(StreamLDPError, match=message) as refusal:
        streamldp.estimate([1], **{"alpha": 1, "range": (0, 9), **arguments})
    assert "--" not in str(refusal.value)


def test_dates_without_times_under_hourly_windows_get_a_remark():
    table = {"day": ["2026-03-01"] * 2, "hour": ["09:00", "17:00"], "spend": [1, 2]}
    settings = {"alpha": 1, "range": (0, 9), "value": "spend", "window": "1h", "points": 0}
    with pytest.warns(UserWarning, match="Every time is midnight"):
        assert len(streamldp.estimate(table, time="day", **settings)) == 1
    found = streamldp.estimate(table, time=["day", "hour"], **settings)
    assert [record["window_start"][11:16] for record in found] == ["09:00", "17:00"]


def test_an_input_with_no_readable_time_still_gets_its_remark():
    table = {"t": ["soon", "later"], "spend": [1, 2]}
    with pytest.warns(UserWarning, match="time_format="), pytest.raises(StreamLDPError):
        streamldp.estimate(table, alpha=1, range=(0, 9), value="spend", time="t")


@pytest.mark.parametrize("listed", [iter, np.array])
def test_objectives_and_thresholds_may_be_any_iterable(listed):
    values, texts = np.linspace(1, 9, 200), ["p95 <= 5", "p99 <= 8"]
    asked = {"alpha": 2, "range": (0, 10), "points": 0}
    for more in ({}, {"thresholds": listed([5, 8])}):
        (record,) = streamldp.estimate(values, objectives=listed(texts), **asked, **more)
        assert [each["objective"] for each in record["objectives"]] == texts
        assert record["thresholds"] == [5, 8]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"total": True}, "key="), ({"min_shift": 5}, "time="), ({"align": "local"}, "time=")],
)
def test_arguments_that_could_have_no_effect_are_refused(arguments, message):
    with pytest.raises(StreamLDPError, match=message):
        streamldp.estimate([1], alpha=1, range=(0, 10), **arguments)


def test_an_input_of_which_sampling_chooses_nothing_names_the_remedy():
    row, sampling = {"v": [1], "t": ["2026-01-01"], "u": ["ann"]}, {"per": "1d", "one_in": 10**9}
    with pytest.raises(StreamLDPError, match="Lower one_in="):
        streamldp.estimate(row, alpha=1, range=(0, 10), value="v", time="t", user="u", **sampling)
