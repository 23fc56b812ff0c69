"""This checkout beside another: `python -m benchmarks.speed.side_by_side OTHER_CHECKOUT`."""

import argparse
import os
import statistics
from pathlib import Path

from benchmarks.speed.processes import COLUMNS, DESIGN, STREAMLDP, Measured, event_file, measure

HERE = Path(__file__).parents[2]
# By name: the file's kind, rows, days and keys, and the options.
CASES = {
    "parquet-10M": (("parquet", 10**7, 30, 0), []),
    "parquet-100M": (("parquet", 10**8, 30, 0), []),
    "csv-10M": (("csv", 10**7, 30, 0), []),
    "csv-100M": (("csv", 10**8, 30, 0), []),
    "no-keys": (("parquet", 10**7, 24, 1_000), ["--points", "0"]),
    "1000-keys": (("parquet", 10**7, 24, 1_000), ["--points", "0", "--key", "key"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    print(f"{'here / other':14}{'seconds':>22}{'CPU seconds':>22}{'peak MB':>22}")
    for name in arguments.cases:
        file, options = CASES[name]
        path = os.path.abspath(event_file(*file))
        command = [*STREAMLDP, "run", path, *COLUMNS, *DESIGN, "--format", "jsonl", *options]
        runs: list[list[Measured]] = [[], []]
        for _ in range(arguments.rounds):
            for found, checkout in zip(runs, (HERE, arguments.other), strict=True):
                found.append(measure(command, checkout))
        cells = []
        for figure in range(3):
            here, other = (statistics.median(float(r[figure]) for r in found) for found in runs)
            cells.append(f"{here:.1f} / {other:.1f} = {here / other:.2f}".rjust(22))
        print(f"{name:14}" + "".join(cells), flush=True)


if __name__ == "__main__":
    main()
