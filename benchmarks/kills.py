"""Kills a live run again and again while its log grows and rotates: `python -m benchmarks.kills`.

It checks that every row is in its windows exactly once, and that no row is randomised again after
a record that holds it was shown. It needs logrotate and rsync.
"""

import argparse
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any

from streamldp._cli.main import main as command

START = 1_767_225_600
WINDOW, SLIDE = 20, 10
HEADER = "time,key,value\n"
OPTIONS = f"--time time --value value --key key --window {WINDOW}s --slide {SLIDE}s --alpha 1 "
OPTIONS += "--range 0 1000000 --at 500000 --every 100ms --idle 1h --format jsonl --follow"
ROTATIONS = ["create", "copytruncate", "create compress", "create compress delaycompress"]
ROTATIONS += ["copytruncate compress"]
# The chance that a write is followed by a rotation or a replacement.
UPSET = 0.03
PATIENCE_SECONDS = 300
LATE_IMPORTS = ["streamldp._cli.run", "streamldp._cli.live", "streamldp._live.pipeline"]
LATE_IMPORTS += ["apache_beam.runners.portability.fn_api_runner.fn_runner"]

# A window's end, in seconds, and its key.
Group = tuple[int, str]


class Log:
    """Each row's value is its serial number."""

    def __init__(self, folder: Path, chance: random.Random):
        self.path = folder / "logs" / "events.csv"
        self.rows: dict[Group, list[int]] = defaultdict(list)
        self.written = self.second = 0
        self.upsets: Counter[str] = Counter()
        self._folder, self._chance, self._torn = folder, chance, ""
        self.path.parent.mkdir()
        self.path.write_text(HEADER + self._lines() + self._lines())

    def write(self) -> None:
        """One more second of events, which as a rule ends in the middle of a line."""
        text = self._lines()
        cut = self._chance.randrange(len(text) + 1)
        self._append(text[:cut])
        self._torn = text[cut:]
        if self._chance.random() < UPSET:
            self._upset(self._chance.choice([*ROTATIONS, "rsync", "rsync"]))

    def end(self) -> None:
        """A row of another key, late enough to close every window."""
        self._append(f"{START + self.second + 3 * WINDOW},end,0\n")

    def _lines(self) -> str:
        self.second += 1
        lines = []
        for key in self._chance.choices("ab", k=self._chance.randint(1, 40)):
            self.written += 1
            first_end = START + (self.second // SLIDE + 1) * SLIDE
            for end in range(first_end, first_end + WINDOW, SLIDE):
                self.rows[end, key].append(self.written)
            lines.append(f"{START + self.second},{key},{self.written}\n")
        return "".join(lines)

    def _append(self, text: str) -> None:
        with open(self.path, "a") as file:
            file.write(self._torn + text)
        self._torn = ""

    def _upset(self, kind: str) -> None:
        self.upsets[kind] += 1
        if kind == "rsync":
            remote = Path(shutil.copyfile(self.path, self._folder / "remote.csv"))
            remote.write_text(remote.read_text() + self._torn + self._lines())
            self._torn = ""
            subprocess.run(["rsync", "--archive", remote, self.path], check=True)
            return
        self._append("")
        config = self._folder / "logrotate.conf"
        config.write_text("\n".join([f"{self.path} {{", "rotate 99", *kind.split(), "}\n"]))
        config.chmod(0o644)
        # Turning on `compress` overwrites the last plain file, read or not.
        last = self.path.with_name(f"{self.path.name}.1")
        if kind.endswith(" compress") and last.exists():
            last.rename(f"{last}-{self.second}.backup")
        command = ["logrotate", "-f", "-s", str(self._folder / "status"), str(config)]
        subprocess.run(command, check=True, capture_output=True)
        # logrotate names what it sets aside by the hour, so at this pace it would overwrite it.
        for aside in self.path.parent.glob("*-??????????.backup"):
            aside.rename(aside.with_name(f"{aside.stem}{self.second}.backup"))
        self._append(HEADER)


class Run:
    """The command in a forked process, which spares importing Beam each time."""

    def __init__(self, folder: Path, log: Path):
        self._files = [folder / name for name in ("stdout", "stderr", "randomised")]
        descriptors = [os.open(p, os.O_WRONLY | os.O_CREAT | os.O_TRUNC) for p in self._files]
        self._pid = os.fork()
        if not self._pid:
            os.dup2(descriptors[0], 1)
            os.dup2(descriptors[1], 2)
            _note_randomisations(descriptors[2])
            folders = ["--state", str(folder / "state"), "--out", str(folder / "out")]
            sys.argv[1:] = ["run", str(log), *OPTIONS.split(), *folders]
            command()
        for descriptor in descriptors:
            os.close(descriptor)

    @property
    def stderr(self) -> str:
        return self._files[1].read_text()

    def records(self) -> list[dict[str, Any]]:
        return _whole_lines(self._files[0])

    def randomised(self) -> list[int]:
        return [int(value) for values in _whole_lines(self._files[2]) for value in values]

    def wait_for(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if "Error" in self.stderr or time.monotonic() > deadline:
                self.end(signal.SIGKILL)
                raise SystemExit(f"The run failed or hung.\n{self.stderr}")
            time.sleep(0.02)

    def end(self, signal_number: int) -> int:
        os.kill(self._pid, signal_number)
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])


class Audit:
    def __init__(self, log: Log):
        self._log = log
        self._randomised: set[int] = set()
        self._released: set[int] = set()
        self._finals: list[dict[str, Any]] = []
        self.shown = self.unreleased_repeats = self.released_repeats = 0

    def add(self, run: Run) -> None:
        for row, times in Counter(run.randomised()).items():
            self.released_repeats += times > 1 or row in self._released
            self.unreleased_repeats += row in self._randomised and row not in self._released
            self._randomised.add(row)
        for record in run.records():
            self.shown += 1
            self._released.update(self._log.rows.get(_group(record), [])[: record["n"]])
            self._finals += [record] if record["final"] else []

    def faults(self, out: Path) -> dict[str, int]:
        stored = [record for record in _whole_lines(out / "estimates.jsonl") if record["final"]]
        by_group = {_group(record): record for record in stored}
        counts = {group: record["n"] for group, record in by_group.items()}
        expected = {group: len(rows) for group, rows in self._log.rows.items()}
        return {
            "windows missing or with a wrong count": sum(
                counts.get(group) != expected.get(group) for group in counts | expected
            ),
            "windows written twice": len(stored) - len(by_group),
            "final records shown that differ from the file's": sum(
                record != by_group.get(_group(record)) for record in self._finals
            ),
            "rows randomised again after a release": self.released_repeats,
        }


def _note_randomisations(descriptor: int) -> None:
    reader: Any = import_module("streamldp._ingest.reader")
    as_reports = reader.as_reports

    def noted(batch: Any, protocol: Any) -> Iterator[Any]:
        os.write(descriptor, f"{batch.data.tolist()}\n".encode())
        yield from as_reports(batch, protocol)

    reader.as_reports = noted


def _whole_lines(path: Path) -> list[Any]:
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]]


def _group(record: dict[str, Any]) -> Group:
    end = datetime.fromisoformat(record["window_end"].replace("Z", "+00:00"))
    return int(end.timestamp()), record["key"]


def _kill_once(folder: Path, log: Log, chance: random.Random) -> Run:
    log.write()
    log.write()
    run = Run(folder, log.path)
    # Most kills fall among the releases, and the rest during start-up and recovery.
    if chance.random() < 0.7:
        run.wait_for(run.randomised if chance.random() < 0.5 else run.records)
    for _ in range(chance.randrange(4)):
        log.write()
        time.sleep(chance.uniform(0, 0.15))
    if run.end(signal.SIGKILL) != -signal.SIGKILL:
        raise SystemExit(f"The run ended by itself.\n{run.stderr}")
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    chance = random.Random(given.seed)
    for name in LATE_IMPORTS:
        import_module(name)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        audit = Audit(log := Log(folder, chance))
        for kill in range(given.kills):
            audit.add(_kill_once(folder, log, chance))
            print(f"{kill + 1} kills", end="\r", file=sys.stderr, flush=True)
        log.end()
        run = Run(folder, log.path)
        run.wait_for(lambda: any(record["key"] == "end" for record in run.records()))
        run.end(signal.SIGTERM)
        audit.add(run)
        faults = audit.faults(folder / "out")
        print(f"{given.kills:,} kills, {log.written + 1:,} rows, {len(log.rows):,} windows")
        print(f"rotations and replacements: {dict(log.upsets)}")
        print(f"records shown: {audit.shown:,}")
        print(f"rows randomised again before any release: {audit.unreleased_repeats:,}")
        print(*(f"{fault}: {count}" for fault, count in faults.items()), sep="\n")
        print(run.stderr.splitlines()[-1])
    sys.exit(any(faults.values()))


if __name__ == "__main__":
    main()
