"""Ways to run the command from a test."""

import json
import queue
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from click.testing import CliRunner

from streamldp._cli.commands import cli
from streamldp._core.errors import flags_kept

ROOT = Path(__file__).parents[1]
FLIGHTS = ROOT / "streamldp" / "_data" / "flights.csv.gz"
COMMAND = [sys.executable, "-m", "streamldp"]
# Only a hung test waits this long.
PATIENCE = 120
# A multiple of a day, and in the past.
START = 1_767_225_600


def invoke(*arguments):
    """In this process, which spares importing Beam again. Errors are raised."""
    with flags_kept():
        result = CliRunner().invoke(cli, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


def records(*arguments):
    return parse_lines(invoke(*arguments, "--format", "jsonl").stdout)


def spawn(*arguments, **options):
    """In a process of its own, as a user does."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


def parse_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_until(condition, pause=0.02):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
    return result


class LiveRun:
    """A running command, whose records can be awaited one by one."""

    def __init__(self, *arguments, **options):
        pipe = subprocess.PIPE
        command = [*COMMAND, *map(str, arguments), "--format", "jsonl"]
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, **options)
        self._lines = queue.Queue()
        self._errors = []
        self._threads = [
            threading.Thread(target=self._drain, args=(self.process.stdout, self._lines.put)),
            threading.Thread(target=self._drain, args=(self.process.stderr, self._errors.append)),
        ]
        for thread in self._threads:
            thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.end(signal.SIGKILL)

    @property
    def stderr(self):
        return b"".join(self._errors).decode()

    def write(self, text):
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def next_record(self):
        line = self._lines.get(timeout=PATIENCE)
        assert line, f"the run ended: {self.end()} {self.stderr}"
        return json.loads(line)

    def next_where(self, **wanted):
        while not wanted.items() <= (record := self.next_record()).items():
            pass
        return record

    def end(self, signal_number=None):
        """Send the signal, or else close the input, and give the exit status."""
        if signal_number:
            self.process.send_signal(signal_number)
            self.process.wait(PATIENCE)
        self.process.stdin.close()
        self.process.wait(PATIENCE)
        for thread in self._threads:
            thread.join()
        return self.process.returncode

    def rest(self):
        """After `end`, the whole records not yet taken."""
        return [json.loads(line) for line in self._lines.queue if line.endswith(b"\n")]

    @staticmethod
    def _drain(stream, take):
        with stream:
            for line in stream:
                take(line)
        take(b"")
