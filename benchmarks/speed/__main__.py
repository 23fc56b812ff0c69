"""Measures everything in turn, several rounds over, and prints the medians."""

import argparse
import statistics
import sys
from collections import defaultdict

from benchmarks.speed.processes import (
    CACHE,
    COLUMNS,
    DESIGN,
    STREAMLDP,
    Measured,
    event_file,
    measure,
)

OTHERS = [sys.executable, "-m", "benchmarks.speed.others"]
SAMPLERS = ("per_element_beam", "pure_ldp", "opendp")
SMALL, LARGE = 10**7, 10**8
REPORTS = 10**7


def commands() -> dict[str, list[str]]:
    named = {"--help": [*STREAMLDP, "--help"]}
    for kind in ("csv", "parquet"):
        for rows in (SMALL, LARGE):
            path = event_file(kind, rows)
            named[f"run {kind} {rows}"] = _run(path)
            named[f"read whole {kind} {rows}"] = [*OTHERS, "read_whole", path]
            named[f"read batches {kind} {rows}"] = [*OTHERS, "read_in_batches", path]
    named["laplace"] = _run(event_file("parquet", LARGE), "--mechanism", "laplace", "--at", "150")
    for windows in (1, 1_000):
        path = event_file("parquet", SMALL, windows)
        named[f"{windows} windows"] = _run(path, "--out", str(CACHE / "out"))
    return named | _collector_commands() | {name: [*OTHERS, name] for name in SAMPLERS}


def _run(path: str, *options: str) -> list[str]:
    return [*STREAMLDP, "run", path, *COLUMNS, *DESIGN, "--format", "jsonl", *options]


def _collector_commands() -> dict[str, list[str]]:
    protocol, named = str(CACHE / "protocol.json"), {}
    measure([*STREAMLDP, "plan", *DESIGN, "--save", protocol])
    privatise = [*STREAMLDP, "privatise", event_file("parquet", REPORTS), *COLUMNS]
    for kind in ("parquet", "jsonl"):
        reports = str(CACHE / f"reports.{kind}")
        named[f"privatise to {kind}"] = [*privatise, "--protocol", protocol, "--out", reports]
        named[f"aggregate {kind}"] = [*STREAMLDP, "aggregate", reports, "--protocol", protocol]
        named[f"aggregate {kind}"] += ["--window", "1d"]
    program = [sys.executable, "pipelines/cluster.py", protocol, reports, str(CACHE / "cluster")]
    named["pipelines/cluster.py"] = [*program, "--window", "86400"]
    return named | {"single reports": [sys.executable, "-m", "benchmarks.speed.single_reports"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds, named = parser.parse_args().rounds, commands()
    runs: dict[str, list[Measured]] = defaultdict(list)
    for _ in range(rounds):
        for name, command in named.items():
            runs[name].append(measure(command))
    rates = {
        name: statistics.median(float(run.output.split()[-1]) for run in runs.pop(name))
        for name in (*SAMPLERS, "single reports")
    }
    seconds = {name: statistics.median(run.seconds for run in runs[name]) for name in runs}
    peak = {name: max(run.megabytes for run in runs[name]) for name in runs}
    print(f"{'':32}{'seconds':>9}{'CPU':>9}{'peak MB':>9}")
    for name in runs:
        cpu = statistics.median(run.cpu_seconds for run in runs[name])
        print(f"{name:32}{seconds[name]:9.2f}{cpu:9.2f}{peak[name]:9.0f}")
    for name, rate in rates.items():
        print(f"{name:32}{rate:,.0f} a second")
    _print_ratios(seconds, peak, rates)


def _print_ratios(
    seconds: dict[str, float], peak: dict[str, float], rates: dict[str, float]
) -> None:
    for kind in ("csv", "parquet"):
        limit = min(seconds[f"read {how} {kind} {LARGE}"] for how in ("whole", "batches"))
        large, small = f"run {kind} {LARGE}", f"run {kind} {SMALL}"
        print(
            f"{kind}: {seconds[large] / limit:.2f}x the faster read, "
            f"{LARGE / seconds[large] / rates['pure_ldp']:.0f}x pure-ldp, "
            f"memory {peak[large] / peak[small] - 1:+.0%} from 10M to 100M rows"
        )
    print(f"laplace: {LARGE / seconds['laplace'] / rates['opendp']:.0f}x OpenDP")
    extra = (seconds["1000 windows"] - seconds["1 windows"]) / 999
    print(f"a window, estimated and written to every output: {1_000 * extra:.1f} ms")


if __name__ == "__main__":
    main()
