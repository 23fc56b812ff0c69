"""Ways to run the command from a test."""

import json
import logging
import multiprocessing
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

from click.testing import CliRunner

from streamldp._cli.commands import cli
from streamldp._cli.main import main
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


def piped(text, *arguments):
    """As `invoke`, with `text` on standard input. The run's signal handlers are left out."""
    with tempfile.TemporaryFile() as file, mock.patch("signal.signal"):
        file.write(text.encode())
        file.seek(0)
        own = os.dup(0)
        os.dup2(file.fileno(), 0)
        try:
            return invoke(*arguments)
        finally:
            os.dup2(own, 0)
            os.close(own)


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


_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "streamldp._live.pipeline"])


def _forked_main(arguments, environment, pipes):
    for descriptor, pipe in enumerate(pipes):
        os.dup2(pipe.fileno(), descriptor)
        pipe.close()
    os.environ.update(environment)
    logging.root.handlers.clear()  # Beam's import added one, which the command forestalls.
    sys.argv[1:] = arguments
    main()


class _Fork:
    """The command as `Popen` would run it, but forked from a process that has loaded Beam."""

    def __init__(self, arguments):
        (stdin, to_stdin), (from_stdout, stdout), (from_stderr, stderr) = (
            _FORKS.Pipe(duplex=False) for _ in range(3)
        )
        with stdin, stdout, stderr, to_stdin, from_stdout, from_stderr:
            given = (arguments, dict(os.environ), (stdin, stdout, stderr))
            self._process = _FORKS.Process(target=_forked_main, args=given)
            self._process.start()
            self.stdin = os.fdopen(os.dup(to_stdin.fileno()), "wb")
            self.stdout = os.fdopen(os.dup(from_stdout.fileno()), "rb")
            self.stderr = os.fdopen(os.dup(from_stderr.fileno()), "rb")

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def wait(self, timeout):
        self._process.join(timeout)
        assert self.poll() is not None, "the command did not end"


class LiveRun:
    """A running command, whose records can be awaited one by one. `options` are for `Popen`."""

    def __init__(self, *arguments, **options):
        pipe = subprocess.PIPE
        arguments = [*map(str, arguments), "--format", "jsonl"]
        if options:
            pipes = {"stdin": pipe, "stdout": pipe, "stderr": pipe}
            self.process = subprocess.Popen([*COMMAND, *arguments], **pipes, **options)
        else:
            self.process = _Fork(arguments)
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
        return self.process.poll()

    def rest(self):
        """After `end`, the whole records not yet taken."""
        return [json.loads(line) for line in self._lines.queue if line.endswith(b"\n")]

    @staticmethod
    def _drain(stream, take):
        with stream:
            for line in stream:
                take(line)
        take(b"")
