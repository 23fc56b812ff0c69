"""The time and memory of `streamldp run` on workbooks that are small on disk and large inside.

Each run has its data segment capped at 1 GiB.  python -m benchmarks.workbooks
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import xlsxwriter

CAP = 2**30
OPTIONS = "--value ms --key city --alpha 1 --range 0 100 --points 0".split()  # noqa: SIM905


def write(path: Path, rows: int, note: tuple[str, str] | None = None, text: str = "note") -> Path:
    """A table whose key cells are merged over four rows, and a note in a sheet's cell."""
    with xlsxwriter.Workbook(path) as book:
        sheets = {name: book.add_worksheet(name) for name in ("data", "other")}
        sheets["data"].write_row(0, 0, ["city", "ms"])
        sheets["data"].merge_range(1, 0, 4, 0, "Oslo", book.add_format())
        sheets["data"].write_column(5, 0, ["Oslo"] * (rows - 4))
        sheets["data"].write_column(1, 1, [row % 100 for row in range(rows)])
        if note:
            sheets[note[0]].write(note[1], text)
    return path


def with_huge_cell(folder: Path) -> Path:
    small, huge = write(folder / "small.xlsx", 100, ("data", "C2"), "HUGE"), folder / "huge.xlsx"
    with ZipFile(small) as source, ZipFile(huge, "w", ZIP_DEFLATED) as copy:
        for name in source.namelist():
            before, found, after = source.read(name).partition(b"HUGE")
            with copy.open(name, "w") as member:
                member.writelines([before, *[b"x" * 2**20] * (300 if found else 0), after])
    return huge


def measure(path: Path) -> str:
    process = subprocess.Popen(
        [sys.executable, "-m", "streamldp", "run", str(path), *OPTIONS],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    return (
        f"{path.stat().st_size / 1000:,.0f} kB | {os.waitstatus_to_exitcode(status)} | "
        f"{usage.ru_utime + usage.ru_stime:.1f} s | {usage.ru_maxrss / 1000:.0f} MB"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases = {
            "100 rows": write(folder / "a.xlsx", 100),
            "A note in XFD3000": write(folder / "b.xlsx", 100, ("data", "XFD3000")),
            "That note on another sheet": write(folder / "c.xlsx", 100, ("other", "XFD3000")),
            "A note in XFD1048576": write(folder / "d.xlsx", 100, ("data", "XFD1048576")),
            "One cell of 300 MiB": with_huge_cell(folder),
        }
        print("| Workbook | Size | Exit status | CPU | Peak memory |\n" + "| --- " * 5 + "|")
        for case, path in cases.items():
            print(f"| {case} | {measure(path)} |", flush=True)


if __name__ == "__main__":
    main()
