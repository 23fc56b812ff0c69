"""State folders that earlier releases wrote, kept as dumps of their databases."""

import sqlite3
from contextlib import closing

from tests.command import ROOT

GOLDEN = ROOT / "tests" / "golden"
STATE_OPTIONS = ["--protocol", GOLDEN / "protocol-1-cells.json", "--window", "10s"]
STATE_OPTIONS += ["--time", "time", "--value", "value", "--idle", "1h"]


def restore_state(name, state, **blanks):
    """`blanks` are what differs from one machine to the next."""
    dump = (GOLDEN / name).read_text()
    for blank, text in blanks.items():
        dump = dump.replace(f"{{{blank}}}", str(text))
    with closing(sqlite3.connect(state / "state.sqlite")) as database:
        database.executescript(dump)
