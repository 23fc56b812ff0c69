"""The collector's throughput and memory, on loopback. Needs wrk.

    python -m benchmarks.collector rates [--seconds 10] [--connections 64] [--against CHECKOUT]
    python -m benchmarks.collector soak [--minutes 10] [--rate 200]

Every request has an id of its own, and its reports have eight keys. The empty 204 is the same
listener's answer to OPTIONS. The rates for each CPU second, of both of the collector's processes,
are the ones to compare on a busy machine.
"""

import argparse
import http.client
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from streamldp import Client, Protocol

HOST = "127.0.0.1"
ROOT = Path(__file__).parents[1]
CACHE = ROOT / ".cache"
PROTOCOL = Protocol.cells(alpha=1, range=(0, 1000), granularity=1)
KEYS = [f"region-{number}" for number in range(8)]
BATCH = 1_000
# One round can be unlucky on a shared machine, so the kinds of request take turns.
ROUNDS = 3
SOAK_BATCH = 50
# Until then imports, caches and the first page are still taking their memory.
WARM_UP_SECONDS = 60

_EMPTY = 'wrk.method = "OPTIONS"'
_POSTS = """
local tails, sent = {{}}, 0
local head = "POST /reports HTTP/1.1\\r\\nHost: x\\r\\nIdempotency-Key: {run}-"
for _, body in ipairs({{{bodies}}}) do
  tails[#tails + 1] = "\\r\\nContent-Length: " .. #body .. "\\r\\n\\r\\n" .. body
end
function request()
  sent = sent + 1
  return head .. sent .. tails[sent % #tails + 1]
end
"""


class Running(NamedTuple):
    devices: int
    admin: int
    process: psutil.Process

    def get(self, path: str) -> str:
        with closing(http.client.HTTPConnection(HOST, self.admin, timeout=60)) as connection:
            connection.request("GET", path)
            return connection.getresponse().read().decode()

    def metric(self, pattern: str) -> float:
        match = re.search(rf"^streamldp_{pattern} (\S+)$", self.get("/metrics"), re.MULTILINE)
        assert match, pattern
        return float(match[1])

    def wait_for_sums(self, reports: int) -> None:
        deadline = time.monotonic() + 60
        while (used := self.metric(r'reports_total\{.*"used"\}')) < reports:
            assert time.monotonic() < deadline, f"{used:,.0f} of {reports:,} reports were summed"
            time.sleep(0.5)

    def cpu_seconds(self) -> float:
        return float(sum(sum(p.cpu_times()[:2]) for p in [self.process, *self.process.children()]))

    def megabytes(self) -> float:
        family = [self.process, *self.process.children()]
        return float(sum(each.memory_info().rss for each in family) / 1e6)


@contextmanager
def collector(folder: Path, checkout: Path = ROOT) -> Iterator[Running]:
    folder.mkdir(exist_ok=True)
    PROTOCOL.save(folder / "latency.json")
    command = [sys.executable, "-m", "streamldp", "serve", "--window", "1m"]
    command += ["--protocol", str(folder / "latency.json"), "--state", str(folder / "state")]
    command += ["--listen", f"{HOST}:0", "--admin", f"{HOST}:0"]
    with subprocess.Popen(command, cwd=checkout, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            said = process.stderr.readline() + process.stderr.readline()
            devices, admin = map(int, re.findall(r":(\d+)/", said))
            running = Running(devices, admin, psutil.Process(process.pid))
            while running.get("/healthz") != "ok\n":
                time.sleep(0.2)
            yield running
        finally:
            process.terminate()


def bodies(count: int, reports: int) -> list[str]:
    generator = np.random.default_rng(0)
    values = generator.lognormal(5, 0.5, count * reports)
    made = Client(PROTOCOL).privatise_many(
        values, keys=generator.choice(KEYS, len(values)).tolist()
    )
    lines = [json.dumps(report, separators=(",", ":")) + "\n" for report in made]
    return ["".join(lines[at : at + reports]) for at in range(0, len(lines), reports)]


def posts(count: int, reports: int) -> str:
    quoted = ",".join(map(json.dumps, bodies(count, reports)))
    return _POSTS.format(run=uuid.uuid4().hex, bodies=quoted)


def wrk(port: int, script: Path, seconds: int, connections: int) -> tuple[int, float]:
    """The requests that were answered, and how many a second."""
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "10s"]
    command += ["-s", str(script), f"http://{HOST}:{port}/reports"]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r"(\d+) requests in.*Requests/sec:\s*(\S+)", said, re.DOTALL)
    assert found and "Non-2xx" not in said and "Socket errors" not in said, said
    return int(found[1]), float(found[2])


def rates(folder: Path, seconds: int, connections: int, against: Path | None) -> None:
    script, kinds = folder / "script.lua", {"empty 204": 0, "one report": 1, "batch": BATCH}
    checkouts = {"this": ROOT, **({"other": against} if against else {})}
    acknowledged = dict.fromkeys(checkouts, 0)
    found: dict[tuple[str, str], list[tuple[float, float]]] = {}
    with ExitStack() as stack:
        every = {n: stack.enter_context(collector(folder / n, at)) for n, at in checkouts.items()}
        for _, (kind, reports), (name, running) in product(
            range(ROUNDS), kinds.items(), every.items()
        ):
            script.write_text(posts(10_000 // reports, reports) if reports else _EMPTY)
            before = running.cpu_seconds()
            requests, rate = wrk(running.devices, script, seconds, connections)
            acknowledged[name] += requests * reports
            running.wait_for_sums(acknowledged[name])
            spent = running.cpu_seconds() - before
            found.setdefault((kind, name), []).append((rate, requests / spent))
    print(f"Requests, as the median of {ROUNDS} rounds. A batch has {BATCH:,} reports.")
    for (kind, name), rounds in found.items():
        wall, cpu = zip(*rounds, strict=True)
        print(f"{kind:>10}, {name:5}: {_spread(wall)} a second, {_spread(cpu)} a CPU second")
    print(f"All {sum(acknowledged.values()):,} acknowledged reports were summed.")


def _spread(rates: Sequence[float]) -> str:
    return f"{statistics.median(rates):,.0f} ({min(rates):,.0f} to {max(rates):,.0f})"


def soak(folder: Path, minutes: int, rate: int) -> None:
    """A fixed rate of batches, with a scrape and a look at the page every 15 s."""
    prepared, sizes = bodies(100, SOAK_BATCH), {}
    with (
        collector(folder) as running,
        closing(http.client.HTTPConnection(HOST, running.devices, timeout=60)) as connection,
    ):
        began, sent = time.monotonic(), 0
        while (elapsed := time.monotonic() - began) < 60 * minutes:
            time.sleep(max(sent / rate - elapsed, 0))
            body = prepared[sent % len(prepared)].encode()
            connection.request("POST", "/reports", body, {"Idempotency-Key": uuid.uuid4().hex})
            assert json.loads(connection.getresponse().read())["accepted"] == SOAK_BATCH
            sent += 1
            if (second := int(elapsed) // 15 * 15) not in sizes:
                running.get("/")
                inbox = running.metric("inbox_bytes") / 1e6
                sizes[second] = running.megabytes()
                print(f"{second:4} s {sizes[second]:6.1f} MB, inbox {inbox:4.1f} MB", flush=True)
                # The wait may have outlasted the idle connection. It opens again by itself.
                connection.close()
        running.wait_for_sums(sent * SOAK_BATCH)
    warm = [size for second, size in sizes.items() if second >= WARM_UP_SECONDS]
    print(f"{sent:,} requests, {sent * SOAK_BATCH:,} reports, all summed.")
    print(f"After the first minute: {min(warm):.0f} to {max(warm):.0f} MB in all processes.")


def main() -> None:
    parser = argparse.ArgumentParser(description="The collector's throughput and memory.")
    parser.add_argument("what", choices=["rates", "soak"])
    parser.add_argument("--seconds", type=int, default=10, help="rates: the length of each run")
    parser.add_argument("--connections", type=int, default=64, help="rates: open at once")
    parser.add_argument("--against", type=Path, help="rates: a checkout to take turns with")
    parser.add_argument("--minutes", type=int, default=10, help="soak: how long, 2 or more")
    parser.add_argument("--rate", type=int, default=200, help="soak: requests a second")
    given = parser.parse_args()
    # Beside the code, because the temporary folder may be in memory, where a commit is free.
    CACHE.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=CACHE) as folder:
        if given.what == "rates":
            rates(Path(folder), given.seconds, given.connections, given.against)
        else:
            soak(Path(folder), given.minutes, given.rate)


if __name__ == "__main__":
    main()
