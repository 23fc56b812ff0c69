"""A followed CSV with --state and --out: `python -m benchmarks.live [rate delay idle memory]`."""

import json
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from benchmarks.speed.processes import CACHE, COLUMNS, DESIGN, STREAMLDP, event_file

START = 1_767_225_600
DAY = 86_400


class Follower:
    def __init__(self, folder: Path, options: tuple[str, ...]):
        self.log = folder / "events.csv"
        self.log.write_text("time,latency\n")
        command = [*STREAMLDP, "run", str(self.log), "--follow", *COLUMNS, *DESIGN, *options]
        command += ["--format", "jsonl", "--lateness", "2s", "--idle", "1h"]
        command += ["--state", str(folder / "state"), "--out", str(folder / "out")]
        self.process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)

    def append(self, seconds: list[int]) -> None:
        with open(self.log, "a") as file:
            file.writelines(f"{_iso(START + second)},150.5\n" for second in seconds)

    def next_n(self) -> int:
        return int(json.loads(self.process.stdout.readline())["n"])

    def warm_up(self) -> None:
        """Close a window before the start, which leaves one row in the first real one."""
        self.append([-1, 3])
        self.next_n()

    def cpu_seconds(self) -> float:
        family = [self.process, *self.process.children(recursive=True)]
        return float(sum(sum(process.cpu_times()[:4]) for process in family))


@contextmanager
def following(*options: str) -> Iterator[Follower]:
    CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        follower = Follower(Path(folder), options)
        try:
            follower.warm_up()
            yield follower
            began = time.perf_counter()
            follower.process.send_signal(signal.SIGTERM)
            follower.process.communicate()
            print(f"  stopped {time.perf_counter() - began:.2f} s after SIGTERM")
        finally:
            if follower.process.poll() is None:
                follower.process.kill()


def rate() -> None:
    rows, days = 10**7, 30
    with open(event_file("csv", rows, days), "rb") as source, following("--window", "1d") as run:
        source.readline()
        began = time.perf_counter()
        with open(run.log, "ab") as log:
            shutil.copyfileobj(source, log)
        run.append([days * DAY + 3])
        counted = sum(run.next_n() for _ in range(days))
        seconds = time.perf_counter() - began
        assert counted == rows + 1
        print(f"rate: {rows / seconds / 1e6:.1f}M rows a second")


def delay() -> None:
    delays = []
    with following("--window", "10s") as run:
        for window in range(100):
            run.append([10 * window + 5] * 10_000)
            time.sleep(0.2 + window % 10 / 100)
            began = time.perf_counter()
            run.append([10 * window + 13])
            run.next_n()
            delays.append(time.perf_counter() - began)
        print(f"delay: median {statistics.median(delays):.2f} s, worst {max(delays):.2f} s of 100")


def idle() -> None:
    with following("--window", "10s") as run:
        time.sleep(5)
        before, seconds = run.cpu_seconds(), 30
        time.sleep(seconds)
        print(f"idle: {(run.cpu_seconds() - before) / seconds:.2%} of a core")


def memory() -> None:
    windows, step, sizes = 30_000, 1_000, []
    # Three points keep the output files to a few hundred MB. The whole curve is still estimated.
    with following("--window", "10s", "--at", "100,150,300") as run:
        for first in range(0, windows, step):
            run.append([10 * w + s for w in range(first, first + step) for s in range(4, 14)])
            for _ in range(step):
                run.next_n()
            sizes.append(run.process.memory_info().rss / 1e6)
        shown = ", ".join(f"{sizes[i - 1]:.0f} MB at {i * step:,}" for i in (2, 10, 20, 30))
        print(f"memory: {shown} windows")


def _iso(second: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S.000Z", time.gmtime(second))


if __name__ == "__main__":
    for name in sys.argv[1:] or ["rate", "delay", "idle", "memory"]:
        {"rate": rate, "delay": delay, "idle": idle, "memory": memory}[name]()
