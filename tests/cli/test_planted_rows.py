"""Exports with planted values are joined and damaged at random. No value may come out."""

import json
import os
import random
import re

import pytest
from click.testing import CliRunner

from streamldp._cli.commands import cli
from streamldp._core.errors import StreamLDPError
from streamldp._ingest import files
from streamldp._ingest.schema import EventSchema, ReadOptions
from tests.command import START
from tests.ingest.reading import collect, read_stream
from tests.sources.following import Clock, Follower

PLANTED = "7313377"
KEYS = {"200", "404", "eu"}
NAMES = ["t", "status", "ms", "size"]
FORMATS = ["csv", "quoted", "semicolons", "tabs", "utf-16", "aligned", "spaced", "w3c", "jsonl"]
FORMATS += ["array"]


def written(form, names, rows):
    """A table's lines. A row is a list of (name, cell), which may be too short or too long."""
    if form in ("jsonl", "array"):
        return [json.dumps(dict(row)) for row in rows]
    cells = [names, *([str(cell) for _, cell in row] for row in rows)]
    if form == "quoted":
        return [",".join(f'"{cell}"' for cell in row) for row in cells]
    if form == "semicolons":
        return [";".join(row).replace(".", ",") for row in cells]
    if form == "aligned":
        return ["".join(cell.rjust(16) for cell in row) for row in cells]
    lines = [{"tabs": "\t", "spaced": " ", "w3c": " "}.get(form, ",").join(row) for row in cells]
    return [f"#Fields: {lines[0]}", *lines[1:]] if form == "w3c" else lines


def export(chance, form, is_first):
    """A table with its columns in any order, and the text that ends it."""
    names = chance.sample(NAMES, 4) if chance.random() < 0.7 else chance.sample(NAMES[:3], 3)
    rows = []
    for number in range(chance.randint(2, 8)):
        cells = {
            "t": START + chance.randrange(60),
            "status": chance.choice(sorted(KEYS)),
            "ms": chance.choice([int, float])(f"{PLANTED}{chance.randrange(10)}"),
            "size": chance.randrange(1000),
        }
        row = [(name, cells[name]) for name in names]
        if number and (damage := chance.random()) < 0.3:
            if damage < 0.15:
                del row[chance.randrange(len(row))]
            else:
                row.insert(chance.randint(0, len(row)), ("extra", cells["ms"]))
        rows.append(row)
    if not is_first and chance.random() < 0.25:
        renamed = chance.choice([["ms"], ["status"], NAMES])
        names = [f"other_{name}x" if name in renamed else name for name in names]
    lines = written(form, names, rows)
    is_whole = len(rows[-1]) == len(names)
    # Faults that cancel, such as two short rows on one line, cannot be told from a sound row.
    if len(lines) > 4 and all(len(row) >= len(names) for row in rows[:4]) and chance.random() < 0.4:
        lines[2:4] = chance.choice([[lines[2] + lines[3]], [lines[2][: chance.randrange(30)]]])
    if form == "array":
        return f"[{','.join(lines)}]"
    glued = [""] * (is_whole and len(lines) == len(rows) + 1)
    return "\n".join(lines) + chance.choice(["\n", "\r\n", "\n\n", "\n\ufeff", *glued, *glued])


def damaged(seed, form):
    chance = random.Random(f"{form} {seed}")
    text = "".join(export(chance, form, number == 0) for number in range(chance.randint(2, 5)))
    return (text + "\n").encode("utf-16" if form == "utf-16" else "utf-8")


def in_splits(path, schema):
    (whole,) = files.plan([str(path)], schema, ReadOptions())
    return collect(batch for split in whole.split(3) for batch in files.read(split))


@pytest.mark.parametrize("form", FORMATS)
def test_no_way_of_reading_makes_a_value_a_key_a_time_or_a_message(tmp_path, monkeypatch, form):
    monkeypatch.setattr("streamldp._ingest.splits.text._FIRST_CHUNK", 128)
    path, used = tmp_path / "input", 0
    for seed in range(8):
        path.write_bytes(data := damaged(seed, form))
        schema = EventSchema("ms", "t" if seed % 2 else None, "status")
        for way in (in_splits, read_stream):
            try:
                if way is in_splits:
                    result = in_splits(path, schema)
                else:
                    result = read_stream(data, schema, 200, restart=form != "array")
            except StreamLDPError as error:
                assert PLANTED not in str(error), (seed, data)
                continue
            used += len(result.values)
            assert not re.search(PLANTED, repr([result.keys, result.times, result.lines])), data
    assert used > 30


@pytest.mark.parametrize("form", FORMATS)
def test_no_output_state_or_message_holds_a_value(tmp_path, monkeypatch, protocol_file, form):
    (tmp_path / "input").write_bytes(damaged("commands", form))
    (out := tmp_path / "out").mkdir()
    columns = ["--value", "ms", "--key", "status", "--time", "t", "--protocol", protocol_file]
    run = [*columns, "--window", "1h", "--points", "0", "--min-n", "1000"]
    said, keyboard = "", os.dup(0)
    try:
        with open(tmp_path / "input") as piped:
            os.dup2(piped.fileno(), 0)
        for arguments in (
            ["privatise", tmp_path / "input", *columns],
            ["run", tmp_path / "input", *run, "--out", out / "files"],
            ["run", "-", *run, "--out", out / "live", "--state", out / "state"],
        ):
            result = CliRunner().invoke(cli, list(map(str, arguments)))
            assert result.exception is None or isinstance(result.exception, StreamLDPError)
            said += f"{result.stdout}{result.stderr}{result.exception}"
    finally:
        os.dup2(keyboard, 0)
        os.close(keyboard)

    follower = Follower(
        Clock(monkeypatch), tmp_path / "input", schema=EventSchema("ms", "t", "status")
    )
    try:
        follower.values()
    except StreamLDPError as error:
        said += str(error)
    follower.close()
    said += json.dumps([follower.position, follower.notices])

    saved = [path.read_bytes() for path in out.rglob("*") if path.is_file()]
    assert saved
    assert not any(PLANTED.encode() in content for content in [said.encode(), *saved])
