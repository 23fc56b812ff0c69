"""Parsed rows as a batch of raw events."""

from __future__ import annotations

import numpy as np

from streamldp._core.arrays import Floats
from streamldp._formats import buffers
from streamldp._formats.labels import read_keys, read_users
from streamldp._formats.rows import Faults, Rows, add_faults, usable_rows
from streamldp._ingest.conventions import OPEN_QUESTIONS, Conventions
from streamldp._ingest.numbers import read_values
from streamldp._ingest.times.column import read_times
from streamldp._ingest.values import Values

# JSON can hold numbers in some rows and text in others. The text is then in this column.
VALUE_TEXT = "value text"


def decode_events(rows: Rows, conventions: Conventions) -> Values:
    values, found = _values(rows, conventions)
    faults = list(found.items())
    times = keys = users = None
    if "time" in rows.columns:
        times, found = read_times(rows.columns["time"], conventions)
        faults += found.items()
    if "key" in rows.columns:
        known = rows.origin.encoding_known or conventions.encoding is not None
        keys, found = read_keys(rows.columns["key"], known)
        faults += found.items()
    if "user" in rows.columns:
        users, found = read_users(rows.columns["user"])
        faults += found.items()
    # A row that is lost anyway raises no question.
    faults.sort(key=lambda fault: fault[0] in OPEN_QUESTIONS)
    return usable_rows(Values(values, times, keys, users), faults, rows)


def _values(rows: Rows, conventions: Conventions) -> tuple[Floats, Faults]:
    if VALUE_TEXT not in rows.columns or rows.columns[VALUE_TEXT].null_count == len(rows):
        return read_values(rows.columns["value"], conventions.decimal)
    values = np.zeros(len(rows))
    faults: Faults = {}
    is_text = buffers.present(rows.columns[VALUE_TEXT])
    for role, among in (("value", ~is_text), (VALUE_TEXT, is_text)):
        column = buffers.picked(rows.columns[role], among)
        values[among], found = read_values(column, conventions.decimal)
        add_faults(faults, found, among)
    return values, faults
