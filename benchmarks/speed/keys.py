"""What keys cost: `python -m benchmarks.speed.keys [--dask]`."""

import argparse
import filecmp
import statistics

from benchmarks.speed.processes import (
    CACHE,
    COLUMNS,
    DESIGN,
    STREAMLDP,
    Measured,
    event_file,
    measure,
)

ROWS = 10**7
WINDOWS = 24
NO_CURVES = ["--points", "0", "--format", "jsonl"]
ROOM = ["--max-windows", "1e6"]


def commands() -> dict[str, list[str]]:
    named = {}
    for kind in ("csv", "parquet"):
        run = [*STREAMLDP, "run", event_file(kind, ROWS, WINDOWS, 1_000), *COLUMNS, *DESIGN]
        named[f"{kind}, no keys"] = [*run, *NO_CURVES]
        named[f"{kind}, 1,000 keys"] = [*run, *NO_CURVES, "--key", "key"]
    named["parquet, 1,000 keys, --out"] = [*named["parquet, 1,000 keys"], "--out", f"{CACHE}/out"]
    for keys, more in ((100, ["--format", "jsonl"]), (10_000, [*NO_CURVES, *ROOM])):
        run = [*STREAMLDP, "run", event_file("parquet", ROWS, WINDOWS, keys), *COLUMNS, *DESIGN]
        label = f"parquet, {keys:,} keys" + ("" if "--points" in more else ", curves")
        named[label] = [*run, "--key", "key", *more]
    return named


def agrees_on_dask() -> bool:
    """The same reports, summed by two Dask workers and by the local runner."""
    from distributed import LocalCluster

    protocol = ["--protocol", str(CACHE / "protocol.json")]
    reports = str(CACHE / "keyed-reports.parquet")
    measure([*STREAMLDP, "plan", *DESIGN, "--save", protocol[1]])
    events = event_file("parquet", ROWS, WINDOWS, 1_000)
    measure([*STREAMLDP, "privatise", events, *COLUMNS, "--key=key", *protocol, "--out", reports])
    aggregate = [*STREAMLDP, "aggregate", reports, *protocol, "--window", "1d", *NO_CURVES]
    measure([*aggregate, "--out", str(CACHE / "local")])
    loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **loopback) as cluster:
        dask = ["--runner=DaskRunner", f"--dask_client_address={cluster.scheduler_address}"]
        found = measure([*aggregate, "--out", str(CACHE / "dask"), *dask, "--dask_npartitions=2"])
    print(f"Dask: {found.seconds:.1f} s")
    return filecmp.cmp(CACHE / "local/estimates.jsonl", CACHE / "dask/estimates.jsonl", False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--dask", action="store_true", help="compare the records with Dask's")
    given, named = parser.parse_args(), commands()
    runs: dict[str, list[Measured]] = {name: [] for name in named}
    for _ in range(given.rounds):
        for name, command in named.items():
            runs[name].append(measure(command))
    print(f"{'':32}{'seconds':>9}{'CPU':>9}{'peak MB':>9}")
    for name, found in runs.items():
        seconds, cpu, peak = (statistics.median(each) for each in [*zip(*found, strict=True)][:3])
        print(f"{name:32}{seconds:9.2f}{cpu:9.2f}{peak:9.0f}")
    if given.dask:
        print("the same records" if agrees_on_dask() else "THE RECORDS DIFFER")


if __name__ == "__main__":
    main()
