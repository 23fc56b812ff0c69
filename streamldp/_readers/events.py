"""Parsed rows as a batch of raw events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from streamldp._core.arrays import Floats, Mask
from streamldp._core.batch import Batch
from streamldp._readers import buffers
from streamldp._readers.conventions import OPEN_QUESTIONS, Conventions
from streamldp._readers.labels import pruned, read_keys, read_users
from streamldp._readers.rows import Faults, Rows, account, add_faults
from streamldp._readers.times import read_times
from streamldp._readers.values import read_values

# JSON can hold numbers in some rows and text in others. The text is then in this column.
VALUE_TEXT = "value text"


def decode_events(rows: Rows, conventions: Conventions) -> Batch:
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
    return usable_rows(Batch(values, times, keys, users), faults, rows)


def usable_rows(batch: Batch, faults: list[tuple[str, Mask]], rows: Rows) -> Batch:
    """`batch` without its faulty rows, and with their count."""
    usable, dropped = account(faults, rows.lines, rows.origin.source, rows.dropped)
    if usable is not None:
        batch = batch.select(usable)
        batch = replace(batch, keys=pruned(batch.keys), users=pruned(batch.users))
    return replace(batch, dropped=dropped)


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
