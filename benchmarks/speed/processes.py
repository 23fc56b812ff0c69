"""Runs and measures child processes. It stays small, since a child's peak memory starts at ours."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

CACHE = Path(".cache/speed")
STREAMLDP = [sys.executable, "-m", "streamldp"]
COLUMNS = ["--time", "time", "--value", "latency"]
DESIGN = ["--alpha", "1", "--range", "0", "1000"]


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def measure(command: list[str], checkout: Path | None = None) -> Measured:
    """`python -m` imports first from the folder that it starts in, here the `checkout`."""
    with tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=output, cwd=checkout)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = status
        output.seek(max(output.tell() - 2_000, 0))
        tail = output.read().decode(errors="replace")
    if status:
        raise RuntimeError(f"{command} failed:\n{tail}")
    return Measured(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6, tail)


def event_file(kind: str, rows: int, days: float = 30, keys: int = 0) -> str:
    path = CACHE / f"{rows}-{days:g}-{keys}.{kind}"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        sizes = map(str, (rows, days, keys))
        measure([sys.executable, "-m", "benchmarks.speed.events", str(path), *sizes])
    return str(path)
