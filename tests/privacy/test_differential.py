"""Two inputs that differ only in their values give the same results, but for the estimates."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamldp
from streamldp import Protocol
from tests.command import START, LiveRun, invoke, parse_lines, spawn

PROTOCOL = Protocol.cells(alpha=1, range=(0, 100))
PLAIN = ["7"] * 12
OTHERS = {
    "size": ["1e400", "1" + "0" * 40, "1e-400", "0", "99999999999999999999", "1e308"] * 2,
    "sign": ["-7", "+7", "(7)", "7-", "−7", "-0", "-1e400"] + ["-3"] * 5,
    "digits": ["7.123456789012345678", "0.5", "12.25", "007", "7.", ".5", "1.500"] + ["2.5"] * 5,
    "commas": ["7,5", "1.234,5", "8,25", "1 234,5", "1,001", "12,50 €"] * 2,
    "both marks": ["7", "7,5", "9", "8,25", "2.5", "$3"] * 2,
    "thousands": ["999", "1,001", "1,234.5", "12.5"] * 3,
}
COLUMNS = ["--time", "time", "--value", "value", "--key", "key", "--user", "user"]
COLUMNS += ["--max-per-user", "3", "--window", "1m", "--protocol", "protocol.json"]
# These follow from the reports, as the estimates do.
ESTIMATES = {"points", "quantiles", "mean", "below", "above", "shares", "steps", "warnings"}
ESTIMATES |= {"change", "drift", "borrowed", "reader_privacy", "privacy", "index", "sums", "z"}


def write_inputs(folder, values):
    values = [*values, "", "many"]
    rows = [
        {"time": START + 10 * i, "key": "ab"[i % 2], "user": f"u{i % 2}", "value": value}
        for i, value in enumerate(values)
    ]
    with open(folder / "events.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writeheader()
        writer.writerows(rows)
    (folder / "events.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    pq.write_table(pa.Table.from_pylist(rows), folder / "events.parquet")
    PROTOCOL.save(folder / "protocol.json")
    return rows


def bare(text):
    return [{n: v for n, v in line.items() if n not in ESTIMATES} for line in parse_lines(text)]


def published(folder):
    with open(folder / "estimates.csv", encoding="utf-8-sig") as file:
        kept = ("window_start", "key", "final", "n", "measure", "at")
        table = [[row[name] for name in kept] for row in csv.DictReader(file)]
    return {
        "files": sorted(path.name for path in folder.iterdir()),
        "totals": (folder / "totals.json").read_text(),
        "records": bare((folder / "estimates.jsonl").read_text()),
        "sums": bare((folder / "summaries.jsonl").read_text()),
        "table": [row for row in table if "drift" not in row],
    }


def observe(folder, values, live):
    """All that the commands show. Each must succeed, or `invoke` fails."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    rows = write_inputs(folder, values)
    seen = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        out = ["--points", 2, "--format", "jsonl", "--out"]
        for kind in ("csv", "jsonl", "parquet"):
            result = invoke("run", f"events.{kind}", *COLUMNS, *out, kind)
            seen[kind] = bare(result.stdout), published(folder / kind)
        invoke("privatise", "events.csv", *COLUMNS, "--out", "reports.jsonl")
        seen["privatise"] = bare((folder / "reports.jsonl").read_text())
        invoke("aggregate", "reports.jsonl", *COLUMNS[-4:], *out, "aggregated")
        invoke("merge", "csv", "jsonl", "--total", *out, "merged")
        invoke("report", "merged")
        seen["later"] = published(folder / "aggregated"), published(folder / "merged")
        sides = invoke("compare", "csv", "--key", "a", "--key", "b", "--format", "jsonl").stdout
        seen["compare"] = [bare(json.dumps(json.loads(sides)[side]["record"])) for side in "ab"]
        if live:
            text = (folder / "events.csv").read_text(encoding="utf-8")
            result = spawn("run", "-", *COLUMNS, "--state", "state", *out, "live", input=text)
            with closing(sqlite3.connect("state/state.sqlite")) as state:
                progress = json.loads(state.execute("SELECT progress FROM run").fetchone()[0])
            # Two random ids, and digests of lines that are published.
            del progress["salt"], progress["releases"]["state"], progress["output"]["digests"]
            # Records go out in bursts that the clock cuts.
            del progress["releases"]["count"]
            seen["live"] = result.returncode, published(folder / "live"), progress
    table = streamldp.estimate(pa.Table.from_pylist(rows), PROTOCOL, value="value", key="key")
    seen["estimate"] = table.used, table.rejected, [(r["key"], r["n"]) for r in table]
    return seen


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return observe(tmp_path_factory.mktemp("plain") / "run", PLAIN, live=True)


# Remarks on the digits go to the operator alone, as the docs say.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", OTHERS)
def test_values_change_nothing_but_the_estimates(kind, plain, tmp_path):
    seen = observe(tmp_path / "run", OTHERS[kind], live=kind in ("size", "both marks"))
    assert plain["estimate"][0] == 12
    assert seen == {name: plain[name] for name in seen}


def test_rows_that_arrive_apart_publish_no_line_number_of_their_digits(tmp_path):
    options = ["--value", "value", "--alpha", 1, "--range", 0, 10, "--points", 0, "--every", "0s"]
    with LiveRun("run", "-", *options, "--out", tmp_path) as run:
        run.write("value\n1.500\n2.250\n")
        run.next_where(n=2)
        run.write("7\n7,5\n9\n8,25\n")
        assert run.end() == 0
    totals = json.loads((tmp_path / "totals.json").read_text())
    assert (totals["used"], totals["reasons"]) == (6, {})


def test_a_run_that_must_ask_for_the_decimal_mark_publishes_nothing(tmp_path):
    write_inputs(tmp_path, ["999", "1,001"] * 6)
    result = spawn("run", "events.csv", *COLUMNS, "--out", "out", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (1, "") and "--decimal" in result.stderr
    assert not list((tmp_path / "out").glob("[!.]*"))
