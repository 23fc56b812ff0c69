"""A recognisable value and identifier go into every command, and must come out of none."""

import json
import os
import signal
import struct

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamldp._cli import main
from streamldp._pipeline import file_run, spool
from tests.command import START, LiveRun, records, spawn

DIGITS = "3133773313"
VALUE = float(f"31.{DIGITS}")
PERSON = "zebulon-quux"
TRACES = [DIGITS.encode(), PERSON.encode(), struct.pack("<d", VALUE), struct.pack(">d", VALUE)]

ROWS = [f"{START + 20 * i},a,{PERSON}{i % 3},{VALUE}" for i in range(9)]
BAD_ROWS = [
    f"yesterday,a,{PERSON},{VALUE}",
    f"{VALUE}x,a,{PERSON},{VALUE}",
    f"{START},a,{PERSON},{VALUE}ms",
    f"{START},{VALUE},a,{PERSON},{VALUE}",
    f"{START},{PERSON},{VALUE}",
    f'{START},"a,{PERSON},{VALUE}',
]
HEADER = "time,key,user,value"
FILES = {
    "events.csv": [f"Total {VALUE}", "", HEADER, *ROWS, *BAD_ROWS, *ROWS],
    "headless.csv": ROWS,
    "dates.csv": [HEADER, f"01/02/2026,a,{PERSON},{VALUE}"],
    "useless.csv": [HEADER, *BAD_ROWS],
    "events.jsonl": [
        json.dumps({"time": START, "key": "a", "user": PERSON, "value": value})
        for value in (VALUE, [VALUE], {"x": VALUE}, f"{VALUE}?")
    ]
    + [f'{{"value": {VALUE}'],
}
COLUMNS = (
    "--time time --value value --key key --user user --max-per-user 9 --protocol protocol.json"
)
RUN = f"{COLUMNS} --window 1m"
# (expected status, standard input, command), in order: later ones read what earlier ones wrote.
COMMANDS = [
    (0, None, f"run events.csv events.jsonl events.parquet {RUN} --out a --estimator gl --explain"),
    (
        0,
        None,
        "run events.csv --value value --alpha 1 --range 0 50 --paper --at 9 --explain --out b",
    ),
    (0, "events.csv", f"run - {RUN} --state state --every 0s --out c --format jsonl"),
    (1, "events.csv", f"run - {RUN} --state state-2 --max-windows 1"),
    (0, None, f"privatise events.csv {COLUMNS} --out reports.jsonl"),
    (0, None, f"privatise events.jsonl {COLUMNS} --out reports.parquet"),
    (
        0,
        None,
        "aggregate reports.jsonl reports.parquet events.jsonl --protocol protocol.json --out d",
    ),
    (0, None, "merge a c --out e"),
    (0, None, "report a --out page.html"),
    (1, None, f"run headless.csv {RUN}"),
    (1, "headless.csv", f"run - {RUN} --state state-3"),
    (1, None, f"run dates.csv {RUN}"),
    (1, None, f"run useless.csv {RUN} --out f"),
    (1, None, f"run events.csv {RUN} --key VALUE"),
    (1, None, f"run events.jsonl {RUN} --value cost"),
    (1, None, f"run events.csv {RUN} --input-format parquet"),
    (1, None, f"privatise dates.csv {COLUMNS}"),
    (1, None, "aggregate events.csv --protocol protocol.json"),
    (1, None, "aggregate reports.jsonl --protocol events.jsonl"),
    (1, None, "merge events.jsonl"),
    (1, None, "report events.jsonl"),
]


@pytest.mark.usefixtures("protocol_file")
def test_no_output_log_or_state_holds_the_planted_value(tmp_path, monkeypatch, capfd):
    for name, lines in FILES.items():
        (tmp_path / name).write_text("\n".join(lines) + "\n")
    table = pa.table({"time": [START], "key": ["a"], "user": [PERSON], "value": [VALUE]})
    pq.write_table(table, tmp_path / "events.parquet")
    inputs = set(tmp_path.iterdir())
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for number, (status, source, command) in enumerate(COMMANDS):
        # A process of its own costs seconds: for the first run, and for standard input.
        if source or number == 0:
            text = (tmp_path / source).read_text() if source else ""
            result = spawn(*command.split(), input=text, env=environment)
            ended, said = result.returncode, result.stdout + result.stderr
        else:
            monkeypatch.setattr("sys.argv", ["streamldp", *command.split()])
            ended, said = main._run(), "".join(capfd.readouterr())
        assert ended == status, (command, said)
        assert not any(trace in said.encode() for trace in TRACES), command
    written = [path for path in tmp_path.rglob("*") if path.is_file() and path not in inputs]
    assert {"state.sqlite", "report.html", "reports.parquet"} <= {path.name for path in written}
    for path in written:
        content = (
            str(pq.read_table(path)).encode() if path.suffix == ".parquet" else path.read_bytes()
        )
        assert not any(trace in content for trace in TRACES), path.name


def holds_a_trace(folder, least=4):
    files = [path for path in folder.rglob("*") if path.is_file()]
    assert len(files) >= least
    return [path.name for path in files if any(trace in path.read_bytes() for trace in TRACES)]


@pytest.mark.usefixtures("protocol_file")
def test_no_file_holds_it_while_a_live_run_is_alive(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    (tmp_path / "a.csv").write_text("\n".join([HEADER, *ROWS, *BAD_ROWS[:-1], *ROWS]) + "\n")
    options = [*RUN.split(), "--out", scratch / "out", "--state", scratch / "state"]
    settings = {"cwd": tmp_path, "env": {**os.environ, "TMPDIR": str(scratch)}}
    with LiveRun("run", "a.csv", "--follow", "--pick", "random", *options, **settings) as run:
        run.next_record()
        run.process.send_signal(signal.SIGSTOP)
        assert holds_a_trace(scratch) == []


@pytest.mark.usefixtures("protocol_file")
def test_no_file_holds_it_while_workers_results_wait_in_their_folder(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_text("\n".join(FILES["events.csv"]) + "\n")
    found, read = [], spool.read

    def inspected(path):
        found.append(holds_a_trace(tmp_path / "scratch", least=1))
        return read(path)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(spool, "read", inspected)
    monkeypatch.setattr(file_run, "runs_in_process", lambda _: False)
    assert records("run", "a.csv", *RUN.split(), f"--temp_location={tmp_path / 'scratch'}")
    assert found == [[]]
