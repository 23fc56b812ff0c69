"""Reports that a warehouse has counted give the records of the reports themselves."""

import json
import shutil
from functools import cache

import numpy as np
import pytest

from streamldp import Client, Protocol, StreamLDPError
from streamldp.beam import ReadReports
from tests.command import ROOT, START, invoke, records
from tests.pipeline.test_file_graph import contents, from_files

QUERY = (ROOT / "pipelines" / "count_reports.sql").read_text()
PROTOCOLS = {
    "cells": Protocol.cells(alpha=2, range=(0, 100), expected_n=500, thresholds=[40]),
    "laplace": Protocol.laplace(alpha=2, range=(0, 100), at=[30, 60]),
}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """Each protocol's reports are foreign to the other, so rejections are counted too."""
    folder, rng, lines = tmp_path_factory.mktemp("lake"), np.random.default_rng(0), []
    for name, protocol in PROTOCOLS.items():
        protocol.save(folder / f"{name}.json")
        times = START + rng.integers(0, 4 * 3_600, 6_000)
        keys = [["eu", 'a "b", c', None][i % 3] for i in range(6_000)]
        lines += Client(protocol).privatise_many(rng.normal(40, 9, 6_000), times.tolist(), keys)
    (folder / "reports.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return folder


def aggregated(lake, name, out, *source):
    options = ["--protocol", lake / f"{name}.json", "--window", "2h", "--out", out]
    assert "6,000 used, 6,000 rejected" in invoke("aggregate", *source, *options).stderr
    return [contents(out)[file] for file in ("summaries.jsonl", "estimates.jsonl")]


@cache
def from_the_reports(lake, name):
    return aggregated(lake, name, lake / name, lake / "reports.jsonl")


def assert_as_the_reports(lake, counted, tmp_path):
    for name in PROTOCOLS:
        found = aggregated(lake, name, tmp_path / name, counted, "--count", "n")
        assert found == from_the_reports(lake, name)


def by_duckdb(lake, target):
    duckdb = pytest.importorskip("duckdb")
    with duckdb.connect() as engine:
        engine.read_json(str(lake / "reports.jsonl")).create_view("reports")
        engine.execute(f"COPY ({QUERY}) TO '{target}'")
        assert engine.sql(f"SELECT max(n) FROM ({QUERY})").fetchall()[0][0] > 1
    return target


@pytest.mark.parametrize("kind", ["parquet", "csv", "jsonl"])
def test_duckdb(lake, kind, tmp_path):
    assert_as_the_reports(lake, by_duckdb(lake, tmp_path / f"counts.{kind}"), tmp_path)


@pytest.mark.skipif(not shutil.which("java"), reason="needs Java")
def test_spark(lake, tmp_path, monkeypatch, request):
    if not request.config.getoption("--no-skips"):
        pytest.skip("Spark is slow to start, so only .ci/run tests it. Or pass --no-skips")
    sql = pytest.importorskip("pyspark.sql")
    monkeypatch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
    builder = sql.SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    builder = builder.config("spark.sql.warehouse.dir", str(tmp_path / "warehouse"))
    with builder.config("spark.sql.shuffle.partitions", 2).getOrCreate() as spark:
        spark.read.json(str(lake / "reports.jsonl")).createOrReplaceTempView("reports")
        spark.sql(QUERY).repartition(2).write.parquet(str(tmp_path / "counts"))
    assert_as_the_reports(lake, tmp_path / "counts", tmp_path)


def test_the_transform_takes_counts_and_live_input_does_not(lake, tmp_path):
    counted, protocol = by_duckdb(lake, tmp_path / "counts.jsonl"), PROTOCOLS["cells"]
    options = ["--protocol", lake / "cells.json", "--window", "1h", "--points", 0]
    source = ReadReports(protocol, counted, count="n", window="1h")
    expected = records("aggregate", lake / "reports.jsonl", *options)
    assert from_files(source, protocol, points=0) == expected
    for live in (["-"], [counted, "--follow"]):
        with pytest.raises(StreamLDPError, match="--count"):
            invoke("aggregate", *live, "--count", "n", *options)
