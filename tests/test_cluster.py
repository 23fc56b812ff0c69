"""Other engines give the local runner's sums: Dask in batch, Prism in batch and streaming."""

import gzip
import json
import runpy
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from unittest import mock

import apache_beam as beam
import numpy as np
import pytest

import streamldp
from streamldp import Client, Protocol, StreamLDPError, Summary
from streamldp._pipeline.runners import make_pipeline
from streamldp.beam import (
    CalendarWindows,
    Estimate,
    PrivateDensity,
    ReadReports,
    SumReports,
    WriteFolder,
)
from tests.command import ROOT, START, invoke, parse_lines, wait_until
from tests.pipeline.test_file_graph import contents
from tests.servers.loopback import CACHE, HOST, free_port, wait_for_port

PROTOCOL = Protocol.cells(alpha=1, range=(0, 100))
HOUR = 3_600


@pytest.fixture(scope="module")
def dask():
    from distributed import LocalCluster, default_client

    settings = {"host": HOST, "dashboard_address": f"{HOST}:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, worker_dashboard_address=f"{HOST}:0", **settings) as cluster:
        address = cluster.scheduler_address
        yield ["--runner=DaskRunner", f"--dask_client_address={address}", "--dask_npartitions=2"]
        # Beam leaves its clients open, and they would go on calling the closed scheduler.
        with suppress(ValueError):
            while True:
                default_client().close()


@pytest.fixture(scope="module")
def prism():
    if not (CACHE / "prism").is_file():
        pytest.skip("needs Prism: run `make servers`")
    port = free_port()
    command = [CACHE / "prism", f"--job_port={port}", "--serve_http=false"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
        wait_for_port(port, server)
        yield [
            "--runner=PortableRunner",
            f"--job_endpoint={HOST}:{port}",
            "--environment_type=LOOPBACK",
        ]
        server.kill()


@pytest.fixture
def folder(tmp_path):
    PROTOCOL.save(tmp_path / "protocol.json")
    (tmp_path / "out").mkdir()
    return tmp_path


def append_reports(folder, hour):
    """An hour of reports in each of two files."""
    client, reports = Client(PROTOCOL), []
    for site in "ab":
        new = [
            client.privatise(i % 100, START + hour * HOUR + 9 * i, "xy"[i % 2]) for i in range(400)
        ]
        with open(folder / f"{site}.jsonl", "a") as file:
            file.writelines(json.dumps(report) + "\n" for report in new)
        reports += new
    return reports


def hourly_sums(reports):
    groups = defaultdict(list)
    for report in reports:
        groups[f"summary-{report['time'] // HOUR * HOUR}-%22{report['key']}%22.json"].append(report)
    return {name: streamldp.summarise(group, PROTOCOL)[0] for name, group in groups.items()}


def saved_sums(folder):
    texts = {path.name: path.read_text() for path in (folder / "out").glob("summary-*")}
    return {name: Summary.from_json(text) for name, text in texts.items() if text.endswith("\n")}


def run_here(command):
    """In this process, which spares importing Beam again."""
    with mock.patch.object(sys, "argv", [str(part) for part in command[1:]]):
        runpy.run_path(sys.argv[0], run_name="__main__")


def cluster_program(folder, *options):
    files = folder / "protocol.json", folder / "*.jsonl", folder / "out"
    return [sys.executable, ROOT / "pipelines" / "cluster.py", *files, *options]


@pytest.mark.parametrize("engine", ["dask", "prism"])
def test_the_command_gives_identical_files_on_another_engine(engine, folder, request):
    for hour in range(3):
        append_reports(folder, hour)
    arguments = ["aggregate", folder / "*.jsonl", "--protocol", folder / "protocol.json"]
    arguments += ["--window", "2h", "--slide", "1h"]
    invoke(*arguments, "--out", folder / "local")
    result = invoke(*arguments, "--out", folder / "out", *request.getfixturevalue(engine))
    assert "2,400 used" in result.stderr
    assert contents(folder / "out") == contents(folder / "local")


@pytest.mark.parametrize("engine", ["dask", "prism"])
def test_a_workers_error_reaches_the_user_as_it_stands(engine, folder, request):
    append_reports(folder, 0)
    arguments = ["aggregate", folder / "*.jsonl", "--protocol", folder / "protocol.json"]
    with pytest.raises(StreamLDPError, match=r"^The input has over 1 keys.* raise --max-keys\.$"):
        invoke(*arguments, "--max-keys", 1, *request.getfixturevalue(engine))


@pytest.mark.parametrize("engine", ["dask", "prism"])
def test_the_file_transforms_write_the_commands_folder(engine, folder, request):
    append_reports(folder, 0), append_reports(folder, 1)
    files, protocol = folder / "*.jsonl", folder / "protocol.json"
    invoke("aggregate", files, "--protocol", protocol, "--window", "1h", "--out", folder / "local")
    with make_pipeline(request.getfixturevalue(engine)) as pipeline:
        sums = pipeline | ReadReports(PROTOCOL, files, window="1h")
        records = sums | beam.CombinePerKey(SumReports(PROTOCOL)) | Estimate(PROTOCOL)
        _ = records | WriteFolder(folder / "out")
    assert contents(folder / "out") == contents(folder / "local")


def test_people_are_sampled_on_prism(prism, folder):
    protocol = Protocol.cells(alpha=1, range=(0, 100), per="1d", one_in=2)
    rows = [{"who": who, "t": START + i * HOUR, "v": 1} for who in range(300) for i in range(4)]
    density = PrivateDensity(protocol, value="v", time="t", user="who", points=0)
    with make_pipeline(prism) as pipeline:
        events = pipeline | beam.Create(rows) | beam.WindowInto(CalendarWindows("1h"))
        _ = events | density | WriteFolder(folder / "out")
    totals = json.loads((folder / "out" / "totals.json").read_text())
    assert (totals["used"], totals["rejected"]) == (300, 900)
    hours = parse_lines((folder / "out" / "estimates.jsonl").read_text())
    assert (len(hours), sum(record["n"] for record in hours)) == (4, 300)


def test_elements_in_the_global_window_are_sampled_on_dask(dask, folder):
    protocol = Protocol.cells(alpha=1, range=(0, 100), per="1d", one_in=2)
    rows = [{"who": who, "t": START + i, "v": 1} for i in range(4) for who in range(30)]
    density = PrivateDensity(protocol, value="v", time="t", user="who", points=0)
    with make_pipeline(dask) as pipeline:
        records = pipeline | beam.Create(rows) | density
        _ = records | beam.Map(lambda record: (folder / "n").write_text(str(record["n"])))
    assert (folder / "n").read_text() == "30"


def test_two_workers_never_repeat_noise(dask, folder):
    for key in "ab":
        (folder / f"{key}.csv").write_text("key,value\n" + f"{key},50\n" * 1_000)
    arguments = ["--value", "value", "--key", "key", "--protocol", folder / "protocol.json"]
    invoke("run", folder / "*.csv", *arguments, "--out", folder / "out", *dask)
    first, second = map(
        Summary.from_json, (folder / "out/summaries.jsonl").read_text().splitlines()
    )
    assert first.n == second.n == 1_000
    assert not np.array_equal(first.sums, second.sums)


@pytest.mark.parametrize("engine", [None, "prism"])
def test_the_cluster_program_in_batch(engine, folder, request):
    reports = append_reports(folder, 0) + append_reports(folder, 1)
    options = request.getfixturevalue(engine) if engine else []
    run_here(cluster_program(folder, *options))
    assert saved_sums(folder) == hourly_sums(reports)
    estimates = [json.loads(path.read_text()) for path in (folder / "out").glob("estimate-*")]
    assert [record["n"] for record in estimates] == [400] * 4


def test_streaming_emits_each_window_while_the_input_is_open(prism, folder):
    closed, latest = [], append_reports(folder, 0)
    with subprocess.Popen(cluster_program(folder, "--streaming", *prism)) as job:
        try:
            for hour in (1, 2):
                closed, latest = closed + latest, append_reports(folder, hour)
                wait_until(
                    lambda n=2 * hour: len(saved_sums(folder)) >= n or job.poll() is not None
                )
                assert saved_sums(folder) == hourly_sums(closed)
                assert job.poll() is None
        finally:
            job.kill()


def test_the_cluster_program_takes_long_keys_and_compressed_files(folder, capsys):
    keys = ["ж" * 33, "ж" * 255 + "a", "ж" * 255 + "b"]
    reports = Client(PROTOCOL).privatise_many([1] * 3, [START] * 3, keys)
    lines = "".join(json.dumps(report) + "\n" for report in reports)
    (folder / "a.jsonl.gz").write_bytes(gzip.compress(lines.encode() * 9_000))
    command = cluster_program(folder)
    with pytest.raises(SystemExit, match="1"):
        run_here(command)
    assert "no file matches" in capsys.readouterr().err
    command[3] = folder / "*.gz"
    run_here(command)
    estimates = [json.loads(path.read_text()) for path in (folder / "out").glob("estimate-*")]
    assert {record["key"]: record["n"] for record in estimates} == dict.fromkeys(keys, 9_000)


def test_calendar_windows_and_running_totals_on_prism(prism, capsys):
    run_here([sys.executable, ROOT / "pipelines" / "monthly.py", *prism])
    assert max(int(line.split("\t")[1]) for line in capsys.readouterr().out.splitlines()) == 327_346
