"""Measurements, metrics, retention and restarts, under a clock that the test sets."""

import asyncio
import math
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from streamldp import Protocol, StreamLDPError
from streamldp._publish.page.live import Dashboard
from streamldp._server import web_vitals
from streamldp._sums.saved_summaries import read_summaries
from tests.command import START, parse_lines
from tests.server.serving import LATENCY, line
from tests.server.simulated import Simulated, reports

pytestmark = pytest.mark.usefixtures("few_ids")

AIMED = Protocol.cells(alpha=4, range=(0, 1000), granularity=1, thresholds=[200])
CONFIG = """
state = "state"
out = "out"
window = "10s"
lateness = "0"
every = "0"
points = 0

[measurements.latency]
protocol = "latency.json"
"""
SECOND_MEASUREMENT = """
[measurements.aimed]
protocol = "aimed.json"
window = "1m"
lateness = "5s"
keys = ["fast", "slow"]
quantiles = [0.75, 0.95]
shares = [[800, inf], [800, 1000]]
objectives = ["p75 <= 200"]
"""


def write_config(folder, text=CONFIG):
    LATENCY.save(folder / "latency.json")
    AIMED.save(folder / "aimed.json")
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


def ends(records):
    return [record["window_end"][11:19] for record in records if record["final"]]


def test_each_measurement_has_its_own_windows_and_limits(tmp_path):
    with Simulated(write_config(tmp_path, CONFIG + SECOND_MEASUREMENT)) as collector:
        collector.send(line(key="any") + line(AIMED, key="fast"))
        collector.run_until(64)
        old = {"time": START + 1}
        receipt = collector.send(line(**old) + line(AIMED, key="fast", **old) + line(AIMED))
        assert (receipt.accepted, receipt.reasons["late"], receipt.rejected) == (1, 1, 2)
        assert ends(collector.records("aimed")) == []
        collector.run_until(65)
        assert ends(collector.records("latency")) == ["00:00:10"]
        assert [(r["n"], len(r["quantiles"])) for r in collector.records("aimed")] == [(2, 2)]
        assert collector.values("next_close_timestamp_seconds") == [START + 70, START + 125]
        assert collector.values("silent_seconds") == [50, 0]
    assert "aimed/report.html" in (tmp_path / "out" / "report.html").read_text()


def fast_and_slow(folder, **flags):
    """A fifth of the slow key's values lie beyond the range."""
    collector = Simulated(write_config(folder, CONFIG + SECOND_MEASUREMENT), **flags)
    collector.send(reports(AIMED, np.linspace(50, 150, 3_000), "fast"))
    collector.send(reports(AIMED, np.linspace(200.1, 1_200, 5_000), "slow"))
    collector.run_until(65)
    collector.send(line(AIMED, key="fast"))
    collector.run_until(66)
    return collector


def test_objectives_shares_and_the_total_are_in_the_metrics(tmp_path):
    with fast_and_slow(tmp_path) as collector:

        def value(name, **labels):
            (found,) = collector.values(name, measurement="aimed", final="true", **labels)
            return found

        for key, status in (("fast", "met"), ("slow", "missed")):
            assert value("objective", key=key, objective="p75 <= 200", status=status) == 1
            assert sum(collector.values("objective", key=key, final="true")) == 1
        assert value("all_keys_objective", status="missed") == 1
        assert sum(collector.values("window_reports", final="true")) == 8_000
        assert value("all_keys_window_reports") == 8_000
        good = value("all_keys_share", **{"from": "-Inf", "to": "200"})
        assert good == pytest.approx(3 / 8, abs=0.05)
        assert value("share", key="slow", to="+Inf") == pytest.approx(0.4, abs=0.08)
        slow = next(record for record in collector.records("aimed") if record["key"] == "slow")
        assert slow["shares"][1]["mark"] == slow["quantiles"][1]["mark"] == "at_least"
        assert value("share_upper", key="slow", to="1000") == slow["shares"][1]["upper"] < 1
        assert value("quantile_upper", key="slow", q="0.95") == math.inf
    with Simulated(tmp_path / "config.toml", now=67) as collector:
        assert collector.values("all_keys_window_reports", final="true") == [8_000]
    rows = parse_lines((tmp_path / "out" / "aimed" / "estimates.jsonl").read_text())
    assert {row["key"] for row in rows} == {"fast", "slow"}


def test_zeros_of_cls_are_good_and_no_warning_but_an_lcp_in_seconds_is_one(tmp_path):
    web_vitals.write_setup(tmp_path, alpha=4, one_in=1)
    cls, lcp = (Protocol.load(tmp_path / f"{name}.json") for name in ("cls", "lcp"))
    shifts = np.append(np.zeros(3_000), np.random.default_rng(0).lognormal(-3.5, 1, 3_000))
    with Simulated(tmp_path / web_vitals.CONFIG, every="0", out=None) as collector:
        collector.send(reports(cls, shifts, "home") + reports(lcp, np.full(2_000, 3.5), "home"))
        collector.run_until(1)
        assert collector.values("objective", measurement="cls", status="met") == [1]
        assert collector.values("warning", measurement="cls") == []
        assert collector.values("warning", measurement="lcp", code="outside_range") == [1]


def test_fewer_series_and_a_listed_total_can_be_chosen(tmp_path):
    with fast_and_slow(tmp_path, metrics=("mean",), total=True) as collector:
        windows = [sample for sample in collector.samples() if "final" in sample.labels]
    assert {(sample.labels["final"], "key" in sample.labels) for sample in windows} == {
        ("true", False)
    }
    names = {sample.name.removeprefix("streamldp_all_keys_") for sample in windows}
    assert {"mean_lower", "objective"} <= names
    assert not names & {"quantile", "share", "outside"}
    rows = parse_lines((tmp_path / "out" / "aimed" / "estimates.jsonl").read_text())
    assert [row["n"] for row in rows if row["final"] and row.get("total")] == [8_000]


def test_keys_are_spelt_out_and_no_series_comes_twice(tmp_path):
    with Simulated(write_config(tmp_path)) as collector:
        keys = ["a\x1b[2J", "a\x1b[2J", "a\\x1b[2J", "b\x00\x7f\u202ec", "süd"]
        collector.send(b"".join(line(key=key) for key in keys))
        collector.run_until(1)
        found = [s for s in collector.samples() if s.name == "streamldp_window_reports"]
    assert sorted((sample.labels["key"], sample.value) for sample in found) == [
        ("a\\x1b[2J", 2),
        ("b\\x00\\x7f\\u202ec", 1),
        ("süd", 1),
    ]


def test_keep_bounds_the_collectors_own_records(tmp_path):
    with Simulated(write_config(tmp_path), keep="30s", keep_sums="all") as collector:
        for window in range(1, 7):
            collector.send(line(key="eu"))
            collector.run_until(10 * window)
        kept = ["00:00:40", "00:00:50", "00:01:00"]
        assert ends(collector.records("latency", totals=True)) == sorted(2 * kept)
        shown, _ = collector.results["latency"].page.contents()
        assert [len(windows) for windows in shown.keys.values()] == [3, 3]
    out = tmp_path / "out" / "latency"
    assert ends(parse_lines((out / "estimates.jsonl").read_text())) == kept
    assert len((out / "summaries.jsonl").read_text().splitlines()) == 6


def test_the_overview_forgets_a_key_with_its_last_kept_window(tmp_path):
    with Simulated(write_config(tmp_path, CONFIG + SECOND_MEASUREMENT), keep="30s") as collector:
        overview = Dashboard({name: each.page for name, each in collector.results.items()})
        is_shown = []
        for window, key in enumerate(["retired-page", "eu", "eu", "eu"], 1):
            collector.send(line(key=key))
            collector.run_until(10 * window)
            is_shown.append("retired-page" in overview.html())
    assert is_shown == [True, True, True, False]
    assert "retired-page" not in (tmp_path / "out" / "report.html").read_text()


CHANGES = [
    {"quantiles": (0.9,), "shares": ((0, 10),), "points": 5, "label": ("Load",), "unit": ("s",)},
    {"objectives": ("p50 <= 900", "mean >= 5")},
    {"objectives": (), "season": None, "min_shift": None},
    {"season": "1m", "min_shift": "50"},
    {"borrow": False, "estimator": "gl", "points": 5},
    {"total": True},
    {"keys": ("eu",), "max_keys": 1},
    {"lateness": "15s"},
    {"min_n": 1_000},
]


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: "-".join(change))
def test_settings_may_change_at_a_restart_and_change_back(change, tmp_path):
    config = write_config(tmp_path)
    usual = {"objectives": ("p75 <= 200",), "season": "30s", "min_shift": "10%", "every": "1h"}
    body = reports(LATENCY, np.linspace(100, 900, 300), "eu")
    other = reports(LATENCY, np.linspace(100, 900, 200), "us")
    # Each run ends with reports in the sums of an open window, and more in the inbox.
    for start, flags in ((1, usual), (11, usual | change), (21, usual)):
        with Simulated(config, now=start, **flags) as collector:
            collector.run_until(start + 9)
            accepted = collector.send(body + other).accepted
            assert accepted == (300 if "keys" in flags else 500)
            collector.run_until(start + 10)
            collector.checkpoint()
            collector.send(body)
            if start == 21:
                collector.run_until(40)
                assert collector.values("objective", key="eu", final="true", status="missed") == [1]
                assert "eu" in collector.results["latency"].page.html()
    out, second = tmp_path / "out" / "latency", 600 if "keys" in change else 800
    rows = parse_lines((out / "estimates.jsonl").read_text())
    sizes = Counter()
    for row in rows:
        sizes[row["window_end"][17:19]] += row["n"] * (row["final"] and "total" not in row)
    assert sizes == {"20": 800, "30": second, "40": 800}
    assert sum(each.n for _, each in read_summaries(out / "summaries.jsonl")) == sizes.total()


@pytest.mark.parametrize("change", [{"window": "20s"}, {"slide": "5s"}, {"cumulative": True}])
def test_other_windows_are_refused_at_a_restart_and_lose_nothing(change, tmp_path):
    with Simulated(write_config(tmp_path)) as collector:
        collector.send(line() * 3)
        collector.checkpoint()
    with pytest.raises(StreamLDPError, match=f"{next(iter(change))}.* Restore that setting"):
        Simulated(tmp_path / "config.toml", now=1, **change)
    with Simulated(tmp_path / "config.toml", now=2) as collector:
        collector.run_until(10)
        assert [record["n"] for record in collector.records("latency")] == [3]


def test_a_counter_shows_only_what_a_kill_cannot_take_back(tmp_path):
    (tmp_path / "running").mkdir()
    with Simulated(write_config(tmp_path / "running"), every="1h") as collector:
        collector.send(line() * 3)
        collector.run_until(10)
        collector.send(line() * 4 + b"nonsense")
        collector.run_until(11)
        scraped = collector.values("reports_total")
        shutil.copytree(tmp_path / "running", tmp_path / "killed")
    with Simulated(tmp_path / "killed" / "config.toml", now=12) as collector:
        assert collector.values("reports_total") == scraped
        collector.run_until(20)
        assert collector.values("reports_total") == [7, 0, 1]


def test_a_clock_that_was_ahead_holds_up_nothing_unless_it_closed_reports(tmp_path):
    with Simulated(write_config(tmp_path)) as collector:
        for now in (10_800, 20):
            collector.send(line())
            collector.run_until(now)
        collector.send(line() * 2)
        collector.run_until(21)
        assert collector.values("window_reports", final="false") == [2]
        collector.run_until(30)
        assert ends(collector.records("latency")) == ["00:00:10", "00:00:30"]
        assert asyncio.run(collector.health_error()) is None

        for now in (10_820, 40):
            collector.run_until(now)
        status, message = asyncio.run(collector.health_error())
        assert status == 503
        assert "2026-01-01T03:00:10Z" in message and "new --state" in message
        assert f"latency: {message}" in collector.notices
        assert collector.send(line()).accepted == 1
        collector.run_until(10_820)
        assert asyncio.run(collector.health_error()) is None
        assert sum(record["n"] for record in collector.records("latency")) == 5


@pytest.fixture(scope="module", params=["stopped", "killed"])
def left_behind(request, tmp_path_factory):
    """Closed windows of 1 and 2 reports, an open one of 4, and 8 more in the inbox."""
    folder, copy = tmp_path_factory.mktemp("collector"), tmp_path_factory.mktemp("copy")
    with Simulated(write_config(folder)) as collector:
        for count, now in ((1, 10), (2, 20), (4, 21)):
            collector.send(line(key="eu") * count)
            collector.run_until(now)
        collector.checkpoint()
        collector.send(line(key="eu") * 8)
        shutil.copytree(folder, copy, dirs_exist_ok=True)
    return copy if request.param == "killed" else folder


def foreign(path):
    path.unlink()
    if path.suffix != ".sqlite":
        path.write_text("someone else's file\n")
        return
    with closing(sqlite3.connect(":memory:")) as database, closing(sqlite3.connect(path)) as file:
        database.execute("CREATE TABLE other (x)")
        database.backup(file)


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "moved": lambda path: path.rename(f"{path}.1"),
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2]),
    "foreign": foreign,
}
OUT = ["estimates.jsonl", "estimates.csv", "summaries.jsonl", "all-keys.jsonl", "totals.json"]
OWN = ["protocol.json", "state.sqlite", "records.sqlite"]
FILES = [f"out/latency/{name}" for name in OUT] + ["state/inbox.sqlite", "state/lock"]
FILES += [f"state/measurements/latency/{name}" for name in OWN]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_restart_destroys_no_sums(left_behind, damage, name, tmp_path):
    """It goes on, or it refuses and goes on once the file is restored."""

    def restart():
        with Simulated(tmp_path / "config.toml", now=22, every="1h") as collector:
            collector.run_until(30)
        files = (tmp_path / "out" / "latency").glob("summaries*")
        return sorted(summary.n for file in files for _, summary in read_summaries(file))

    shutil.copytree(left_behind, tmp_path, dirs_exist_ok=True)
    DAMAGE[damage](tmp_path / name)
    is_gone = name.endswith("summaries.jsonl") and damage != "moved"
    try:
        sums = restart()
    except StreamLDPError:
        # SQLite takes a killed run's log to belong to whichever database has its name.
        for source in left_behind.glob(f"{name}*" if damage == "foreign" else name):
            shutil.copy(source, (tmp_path / name).parent)
        sums, is_gone = restart(), False
    assert sums == [1, 2, 12] or (is_gone and sums[-1] == 12)
