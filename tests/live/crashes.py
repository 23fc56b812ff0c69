"""Kills a run at random moments while its input grows, and checks what it left."""

import csv
import random
import signal
import threading
import time
from collections import Counter

from tests.command import START, LiveRun, parse_lines

KILLS = 20
ROWS_PER_STEP = 30
OPTIONS = ["--time", "time", "--value", "value", "--key", "key", "--window", "10s"]
OPTIONS += ["--alpha", "1", "--range", "0", "100", "--at", "50", "--every", "200ms", "--idle", "1h"]


def step_rows(step):
    """Four seconds of events, a little out of order."""
    rng = random.Random(step)
    return [
        {
            "time": START + 4 * step + rng.randrange(4),
            "key": rng.choice("ab"),
            "value": rng.random(),
        }
        for _ in range(ROWS_PER_STEP)
    ]


def check_exactly_once(source_arguments, write_rows, folder):
    rng, written, enough = random.Random(0), [], threading.Event()

    def write_step():
        rows = step_rows(len(written) // ROWS_PER_STEP)
        write_rows(rows)
        written.extend(rows)

    def keep_writing():
        while not enough.wait(0.05):
            write_step()

    arguments = ["run", *source_arguments, *OPTIONS, "--state", folder / "state"]
    arguments += ["--out", folder / "out"]
    shown = []
    write_step()
    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        for kill in range(KILLS):
            with LiveRun(*arguments) as run:
                # Most kills fall among the releases, and some during start-up and recovery.
                if kill % 5:
                    shown.append(run.next_record())
                time.sleep(rng.uniform(0, 0.5))
                assert run.end(signal.SIGKILL) == -signal.SIGKILL, run.stderr
                shown += run.rest()
    finally:
        enough.set()
        writer.join()
    expected = Counter(((row["time"] - START) // 10, row["key"]) for row in written)
    last = max(expected)[0] + 5
    write_rows([{"time": START + 10 * last, "key": "z", "value": 0}] * 3)
    with LiveRun(*arguments) as run:
        run.next_where(key="z", n=3)
        assert run.end(signal.SIGTERM) == 0
    assert f"{len(written) + 3:,} used, 0 rejected, 0 late" in run.stderr
    _check_files(folder / "out", expected, shown)


def _check_files(out, expected, shown):
    finals = [r for r in parse_lines((out / "estimates.jsonl").read_text()) if r["final"]]
    names = [(record["window_end"], record["key"]) for record in finals]
    assert names == sorted(set(names))
    assert [record["n"] for record in finals] == [n for _, n in sorted(expected.items())]
    # A window shown twice must be the same randomisation both times.
    assert all(record in finals for record in shown if record["final"])
    summaries = parse_lines((out / "summaries.jsonl").read_text())
    assert [(summary["window_end"], summary["key"]) for summary in summaries] == names
    with open(out / "estimates.csv", encoding="utf-8-sig") as file:
        rows = Counter((row["window_end"], row["key"]) for row in csv.DictReader(file))
    assert len({rows[name] for name in names}) == 1
