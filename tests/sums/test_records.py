import copy
import csv
import io
import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamldp._core.errors import StreamLDPError
from streamldp._publish.table import CSV_HEADER, csv_rows
from streamldp._sums import record_lines
from streamldp._sums.record_lines import (
    identity,
    parse_record,
    read_latest,
    read_records,
    record_line,
)
from tests.publish.samples import (
    CHANGED,
    DRIFT,
    HOSTILE_KEYS,
    judged,
    laplace_record,
    page_of,
    rating_record,
    record,
    with_p99,
    withheld_record,
)

GOLDEN = Path(__file__).parents[1] / "golden"


def saved(tmp_path, *lines):
    path = tmp_path / "estimates.jsonl"
    path.write_text("".join(line + "\n" for line in lines))
    return path


def test_the_golden_estimates_are_read_and_written_back_unchanged():
    path = GOLDEN / "estimates-1.jsonl"
    records = list(read_records(path))
    assert [each["mechanism"] for each in records] == ["cells", "cells", "laplace"]
    assert [record_line(each) for each in records] == path.read_text().splitlines()


def test_released_records_give_the_released_columns_of_the_csv():
    rows = b"".join(map(csv_rows, read_records(GOLDEN / "estimates-1.jsonl")))
    header, *lines = (GOLDEN / "estimates-1.csv").read_bytes().splitlines()
    expected = [header + b",mark,borrowed,drift_since", *(b"3%b,,," % line[1:] for line in lines)]
    assert [line.rsplit(b",", 8)[0] for line in (CSV_HEADER + rows).splitlines()] == expected


def test_the_columns_of_format_2_keep_their_places():
    path = GOLDEN / "estimates-1-every-field.jsonl"
    records = list(read_records(path))
    assert [record_line(each) for each in records] == path.read_text().splitlines()
    rows = b"".join(map(csv_rows, records))
    released = [line.rsplit(b",", 8)[0] for line in (CSV_HEADER + rows).splitlines()]
    header, *lines = (GOLDEN / "estimates-2.csv").read_bytes().splitlines()
    assert released == [header, *(b"3" + line[1:] for line in lines)]


def test_objectives_open_shares_and_totals_give_the_golden_csv():
    path = GOLDEN / "estimates-1-objectives.jsonl"
    records = list(read_records(path))
    assert [record_line(each) for each in records] == path.read_text().splitlines()
    content = CSV_HEADER + b"".join(map(csv_rows, records))
    assert content == (GOLDEN / "estimates-3.csv").read_bytes()
    rows = list(csv.DictReader(io.StringIO(content.decode())))
    assert [(r["key"], r["total"], r["objective"], r["status"]) for r in rows if r["status"]] == [
        ("eu", "false", "p95 <= 60", "missed"),
        ("", "true", "p95 <= 60", "met"),
    ]
    assert {(r["per"], r["one_in"]) for r in rows if r["key"]} == {("1d", "50")}
    shares = [(r["at"], r["to"]) for r in rows if r["measure"] == "share" and r["key"]]
    assert shares == [("80.0", ""), ("", "60.0"), ("", "70.0")]


def test_the_total_is_not_the_null_key():
    assert identity(record(total=True)) != identity(record()) == (record()["window_end"], None)


def test_open_ends_do_not_send_a_record_to_the_slow_encoder(monkeypatch):
    monkeypatch.setattr(record_lines, "_strict_json", None)
    assert json.loads(record_line(judged(None))) == judged(None)


def test_a_field_of_a_later_release_is_kept():
    assert parse_record(record_line(record(later=[1])))["later"] == [1]


@pytest.mark.parametrize(
    ("key", "spelt"),
    [
        ("\x1b[2Jb\nc\u202e\x00\x9b", r"\x1b[2Jb\nc\u202e\x00\x9b"),
        ("\ud800", r"\ud800"),
        ("a\u00a0b\u200cc\\d", "a\u00a0b\u200cc\\d"),
    ],
)
def test_the_csv_spells_out_control_characters_and_no_others(key, spelt):
    assert csv_rows(withheld_record(key=key)).decode().split(",")[3] == spelt


@pytest.mark.parametrize("key", [*HOSTILE_KEYS, "東京\u2028", "\ud800", "null", "\x7f"])
def test_a_line_is_printable_ascii_and_keeps_the_key(key):
    line = record_line(record(key=key))
    assert line.isascii() and line.isprintable()
    assert json.loads(line)["key"] == key


@pytest.mark.parametrize(
    "broken", [{"alpha": math.nan}, {"centre": math.nan}, {"mean": {"value": math.inf}}]
)
def test_nan_is_never_written(broken):
    with pytest.raises(ValueError, match="JSON"):
        record_line(record(**broken))


def test_a_byte_order_mark_and_blank_lines_are_passed_over(tmp_path):
    path = tmp_path / "saved.jsonl"
    path.write_bytes(b"\xef\xbb\xbf" + record_line(record()).encode() + b"\r\n\r\n")
    assert list(read_records(path)) == [record()]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("time,value", "not a streamldp window record"),
        (record_line(record())[:-20], "not a streamldp window record"),
        ("[" * 100_000, "not a streamldp window record"),
        (record_line(record(format=2)), "Upgrade streamldp"),
        (record_line(record(timezone="../x")), '"timezone"'),
        (record_line(record(window_end="soon")), '"window_end"'),
        (record_line(record(window_start=None)), '"window_start"'),
        (record_line(record(at=[500])), '"points"'),
        (record_line(record(mean={"value": "1"})), '"mean"'),
        (json.dumps(record(centre=math.nan)), "A number"),
        (record_line(record(range=[5, 5])), "range"),
        (record_line(judged(status="fine")), '"objectives"'),
        (record_line(record()).replace('"final"', '"last"'), '"final"'),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_line_is_named(tmp_path, line, message):
    path = saved(tmp_path, record_line(record()), line)
    for records in (read_records(path), read_latest(path, 1)):
        with pytest.raises(StreamLDPError, match=f"line 2: .*{message}"):
            list(records)


def test_a_missing_file_is_explained(tmp_path):
    with pytest.raises(StreamLDPError, match=r"Cannot read .*--format jsonl"):
        list(read_records(tmp_path / "none"))


def test_only_the_latest_records_are_parsed(tmp_path):
    path = saved(tmp_path, "never parsed", *(record_line(record(i)) for i in range(3)))
    assert list(read_latest(path, 2)) == [record(1), record(2)]


def places(node):
    for name, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, name
        if isinstance(child, (dict, list)):
            yield from places(child)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.sampled_from(["curve", "laplace", "steps", "withheld"]),
    st.integers(0, 10**6),
    st.sampled_from([None, True, 0, -1, 1e-300, 1e30, -1e30, 10**400, "", "x", [], [1], {}, ...]),
)
def test_a_damaged_record_is_refused_or_can_be_drawn(kind, choice, damage):
    def make(index):
        extras = {"change": CHANGED, "drift": DRIFT, "borrowed": 0.5, "rows": "first", "unit": "s"}
        extras["reader_privacy"] = {"epsilon": 0.1, "delta": 1e-6, "n": 10_000}
        made = {
            "curve": with_p99(judged(index, points=7, key="a", **extras), "vague"),
            "laplace": laplace_record(index),
            "steps": rating_record(index),
            "withheld": withheld_record(index),
        }
        return copy.deepcopy(made[kind])

    damaged = make(1)
    options = list(places(damaged))
    node, name = options[choice % len(options)]
    if damage is ...:
        del node[name]
    else:
        node[name] = damage
    try:
        parsed = parse_record(json.dumps(damaged).encode())
    except StreamLDPError:
        return
    assert "Privacy" in page_of([make(0), parsed])
