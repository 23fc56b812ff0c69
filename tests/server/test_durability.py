"""What is acknowledged counts exactly once, whatever happens to the process or the disk."""

import http.client
import json
import os
import random
import resource
import signal
import sqlite3
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress

import numpy as np

from streamldp._sums.saved_summaries import read_summaries
from tests.command import PATIENCE, ROOT, wait_until
from tests.server.serving import ANY_PORTS, Served, ask, line, serve_arguments

KILLS = 20
# Seconds between a device's batches. They rush before a kill, so that it finds some under way.
CALM, RUSH = 0.1, 0.002
# So that half a second holds checkpoints as well as records.
OFTEN_SAVED = "from streamldp._live import session; session._CHECKPOINT_SECONDS = 0.2"


class Devices:
    """Each sends a batch again, under the same id, until it is acknowledged."""

    def __init__(self):
        self.port = None
        self.acknowledged = []
        self.retries = 0
        self.pause = CALM
        self._done = threading.Event()
        self._threads = [threading.Thread(target=self._report, args=(n,)) for n in range(6)]
        for thread in self._threads:
            thread.daemon = True
            thread.start()

    def finish(self):
        self._done.set()
        for thread in self._threads:
            thread.join(PATIENCE)
            assert not thread.is_alive()

    def _report(self, device):
        generator = random.Random(device)
        while not self._done.wait(self.pause):
            batch = [(f"k{device % 2}", generator.randrange(64)) for _ in range(20)]
            body = b"".join(line(key=key, z=[z]) for key, z in batch)
            request_id = {"Idempotency-Key": generator.randbytes(16).hex()}
            # One acknowledgement in five is taken as lost, as is one that a kill swallows.
            while not self._delivered(body, request_id) or generator.random() < 0.2:
                self.retries += 1
                time.sleep(0.02)
            self.acknowledged += batch

    def _delivered(self, body, headers):
        with suppress(OSError, http.client.HTTPException):
            if port := self.port:
                answer = ask(port, "POST", "/reports", body, headers)
                return answer.status == 200 and answer.json["accepted"] == 20
        return False


def test_every_acknowledged_report_counts_once_across_kills(tmp_path):
    arguments = [*serve_arguments(tmp_path), *ANY_PORTS, "--out", tmp_path / "out"]
    arguments += ["--window", "1s", "--lateness", "0", "--every", "400ms", "--points", 0]
    generator, devices, scraped = random.Random(0), Devices(), 0

    def used():
        return served.total("streamldp_reports_total", outcome="used")

    def finals():
        return sum(record["n"] for record in served.records() if record["final"])

    # Left only at the end, so that a restart may find the last intake still running.
    with ExitStack() as stack:
        for kill in range(KILLS + 1):
            served = stack.enter_context(Served(*arguments, prelude=OFTEN_SAVED))
            devices.port, before = served.devices, len(devices.acknowledged)
            assert used() >= scraped
            wait_until(lambda before=before: len(devices.acknowledged) > before)
            if kill % 3:
                # The others may fall while the pipeline starts.
                served.wait_until_healthy()
            if kill < KILLS:
                time.sleep(generator.uniform(0, 0.4))
                scraped, devices.pause = used(), RUSH
                time.sleep(CALM)
                devices.port, devices.pause = None, CALM
                # Both processes, or the main one alone.
                (os.killpg if kill % 2 else os.kill)(served.process.pid, signal.SIGKILL)
                assert served.exit_status() == -signal.SIGKILL
            assert "Traceback" not in served.output and "Cannot" not in served.output
        devices.finish()
        wait_until(lambda: finals() >= len(devices.acknowledged), pause=0.1)
        assert finals() == len(devices.acknowledged)
        wait_until(lambda: used() == len(devices.acknowledged))
    summed = Counter()
    for (_, key), summary in read_summaries(tmp_path / "out" / "latency" / "summaries.jsonl"):
        summed.update({(key, int(z)): summary.sums[z] for z in np.flatnonzero(summary.sums)})
    assert summed == Counter(devices.acknowledged)
    assert devices.retries > KILLS


def test_a_full_disk_acknowledges_nothing_and_a_dead_intake_ends_the_run(tmp_path):
    arguments = [*serve_arguments(tmp_path), *ANY_PORTS, "--window", "100y", "--every", "100ms"]
    with Served(*arguments) as served:
        assert served.post(line() * 2).status == 200
        served.wait_until_healthy()
        # No file of the intake's can take another byte.
        _, most = served.intake.rlimit(resource.RLIMIT_FSIZE)
        served.intake.rlimit(resource.RLIMIT_FSIZE, (1, most))
        for request_id in "abc":
            refused = served.post(line() * 10, Idempotency_Key=request_id)
            assert (refused.status, refused.headers["Retry-After"]) == (503, "5")
        served.wait_for_output("Reports cannot be stored")
        assert served.get("/healthz").status == 503
        assert served.total("streamldp_accepting") == 0

        served.intake.rlimit(resource.RLIMIT_FSIZE, (most, most))
        served.wait_until_healthy()
        assert served.post(line() * 10, Idempotency_Key="a").json["accepted"] == 10
        wait_until(lambda: [record["n"] for record in served.records()] == [12])

        served.intake.kill()
        assert served.exit_status() == 1
        assert "run the same command to continue" in served.output


def test_a_state_of_format_1_continues(tmp_path):
    """It has a closed window of 3 reports, and one of 2 in its sums and 4 in its inbox."""
    dumps = json.loads((ROOT / "tests" / "golden" / "collector-state-1.json").read_text())
    for name, statements in dumps.items():
        (tmp_path / "state" / name).parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(tmp_path / "state" / name)) as database:
            database.executescript("\n".join(statements))
    (tmp_path / "latency.json").symlink_to(ROOT / "tests" / "golden" / "protocol-1-cells.json")
    arguments = ["serve", "--state", tmp_path / "state", "--protocol", tmp_path / "latency.json"]
    with Served(*arguments, *ANY_PORTS, "--window", "1m", "--lateness", "0") as served:
        assert served.post(b"", Idempotency_Key="golden").json == {"accepted": 4, "rejected": 1}
        wait_until(lambda: sum(record["final"] for record in served.records()) == 2)
        assert [(r["key"], r["n"]) for r in served.records()] == [("süd", 3), ("süd", 6)]
        assert served.end() == 0
        assert "9 used, 1 rejected" in served.output
