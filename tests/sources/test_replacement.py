"""Files that take a followed name, or its inode, without being its continuation."""

import gzip
import json
import shutil
import subprocess

import pytest

from streamldp import Client, Protocol, StreamLDPError
from streamldp._ingest.schema import EventSchema, ReportSchema
from tests.command import START
from tests.sources.following import HEADER, TIMED, UNTIMED, append, rows, tick

DOUBT = "must not be randomised twice"


def replace(log, text):
    log.with_name("incoming").write_text(text)
    log.with_name("incoming").replace(log)


@pytest.mark.parametrize("options", ["-a", "-a --inplace", "-a --backup", "-r"])
@pytest.mark.parametrize("when", ["running", "running without times", "down"])
def test_a_longer_copy_by_rsync_goes_on_where_the_last_ended(tmp_path, follow, options, when):
    if not shutil.which("rsync"):
        pytest.skip("needs rsync")
    remote, log = tmp_path / "remote.csv", tmp_path / "events.csv"
    schema = UNTIMED if "without times" in when else TIMED
    follower, values = None, []
    for count in (100, 110, 120):
        remote.write_text(HEADER + rows(*range(count)))
        subprocess.run(["rsync", *options.split(), remote, log], check=True)
        if follower is None or when == "down":
            follower = follow(log, follower and follower.position, schema)
        values += follower.values(after=60)
        assert values == list(range(count))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_copy_with_quoted_line_breaks_is_recognised(log, follow, encoding):
    def text(count):
        lines = (f'{START + n},{n},"a\r\n{"b" * (n % 90)}"\r\n' for n in range(count))
        return ("time,value,note\r\n" + "".join(lines)).encode(encoding)

    log.write_bytes(text(5_000))
    first = follow(log)
    assert len(first.values()) == 5_000
    log.unlink()
    log.write_bytes(text(5_002))
    assert follow(log, first.position).values() == first.values() == [5_000, 5_001]


def test_a_copy_completes_the_line_that_the_last_one_tore(log, carry_on):
    append(log, f"{START + 34},3")
    follower = carry_on()
    follower.values()
    replace(log, HEADER + rows(11, 12, 34))
    assert (follower.values(after=60), follower.rejected) == ([34], {})


def test_a_copy_that_is_still_being_written_is_waited_for(log, follow):
    follower, text = follow(log), HEADER + rows(11, 12, 13)
    follower.values()
    for length in range(len(text)):
        log.write_text(text[:length])
        assert follower.poll() == []
    log.write_text(text)
    assert follower.values() == [13]


@pytest.mark.parametrize("schema", [TIMED, UNTIMED], ids=["timed", "untimed"])
def test_a_file_restored_from_a_backup_is_not_read_again(log, follow, schema):
    first = follow(log, schema=schema)
    first.values()
    shutil.copy2(log, log.with_name("backup"))
    log.with_name("backup").replace(log)
    restored = follow(log, first.position, schema)
    assert restored.values(after=60) == []
    append(log, rows(13))
    assert restored.values() == [13]


@pytest.mark.parametrize(
    "kept",
    [range(50, 110), range(99, 110), [*range(40), *range(41, 110)], range(1, 99), range(50)],
    ids=["trimmed", "trimmed to one", "edited", "both ends cut", "older"],
)
@pytest.mark.parametrize("schema", [TIMED, UNTIMED], ids=["timed", "untimed"])
@pytest.mark.parametrize("is_running", [True, False], ids=["running", "down"])
def test_a_file_with_some_of_the_rows_stops_the_run(log, follow, kept, schema, is_running):
    log.write_text(HEADER + rows(*range(100)))
    follower = follow(log, schema=schema)
    follower.values()
    tick(log.parent)
    replace(log, HEADER + rows(*kept))
    with pytest.raises(StreamLDPError, match=f"up to line 101.*{DOUBT}"):
        (follower if is_running else follow(log, follower.position, schema)).values(after=60)


def test_an_edit_that_leaves_a_backup_is_not_taken_for_a_rotation(log, carry_on):
    log.rename(f"{log}.bak")
    log.write_text(HEADER + rows(11, 13, 14))
    with pytest.raises(StreamLDPError, match=DOUBT):
        carry_on().values()


def test_a_rotated_file_that_is_put_back_is_not_read_again(log, carry_on):
    old = log.rename(f"{log}.1")
    log.write_text(HEADER + rows(13))
    follower = carry_on()
    assert follower.values(after=60) == [13]
    replace(log, old.read_text() + rows(14))
    assert follower.values(after=60) == [14]


def test_without_times_a_restart_stops_at_another_file_until_told_that_it_is_new(log, follow):
    first = follow(log, schema=UNTIMED)
    first.values()
    tick(log.parent)
    replace(log, HEADER + rows(21, 22, 23))
    with pytest.raises(StreamLDPError, match="start the run with an empty"):
        follow(log, first.position, UNTIMED).values()
    replace(log, "")
    restarted = follow(log, first.position, UNTIMED)
    restarted.values()
    append(log, HEADER + rows(21, 22, 23))
    assert restarted.values() == [21, 22, 23]


@pytest.mark.parametrize("stamps", [(".2", ".1"), ("-20260101", "-20260102")])
def test_without_times_a_copy_comes_before_the_refilled_and_renamed_file(log, follow, stamps):
    first = follow(log, schema=UNTIMED)
    first.values()
    tick(log.parent)
    shutil.copyfile(log, f"{log}{stamps[0]}")
    tick(log.parent)
    log.write_text(HEADER + rows(21, 22, 23))
    log.rename(f"{log}{stamps[1]}")
    assert follow(log, first.position, UNTIMED).values() == [21, 22, 23]


def test_without_times_a_restart_says_what_it_cannot_see(log, follow):
    first = follow(log, schema=UNTIMED)
    first.values()
    tick(log.parent)
    log.write_text(HEADER + rows(21, 22, 23))
    restarted = follow(log, first.position, UNTIMED)
    assert (restarted.values(), restarted.said("would be missed")) == ([23], True)


@pytest.mark.parametrize("time", ["time", None])
@pytest.mark.parametrize("neighbour", ["other.csv", "events.csv.old"])
@pytest.mark.parametrize("knows_birth", [True, False])
def test_a_neighbour_with_the_inode_is_not_read(log, follow, time, neighbour, knows_birth):
    schema = EventSchema("value", time, "key")
    log.write_text(f"time,key,value\n{START},eu,10\n{START + 1},eu,11\n")
    first = follow(log, schema=schema)
    first.values()
    tick(log.parent)
    append(log, f"{START + 2},eu,12\n")
    log.with_name("events.csv.1.gz").write_bytes(gzip.compress(log.read_bytes()))
    replace(log, f"time,key,value\n{START + 3},eu,13\n")
    other = log.with_name(neighbour)
    other.write_text("time,value,key\n" + "".join(f"{START + n},77,88\n" for n in range(9)))
    # No file system can be made to give an inode out again, so the position is told that it did.
    (saved,) = first.position["names"][str(log)]["files"]
    saved.update(inode=other.stat().st_ino, born=saved["born"] if knows_birth else None)
    assert follow(log, first.position, schema).values() == [12, 13]


@pytest.mark.parametrize("is_running", [True, False], ids=["running", "down"])
def test_a_longer_copy_of_reports_is_recognised(log, follow, is_running):
    protocol = Protocol.cells(alpha=1, range=(0, 100), granularity=1)
    lines = [json.dumps(Client(protocol).privatise(5, START + n)) + "\n" for n in range(50)]
    log.write_text("".join(lines[:40]))
    follower = follow(log, schema=ReportSchema(protocol, timed=True))
    assert len(follower.values()) == 40
    replace(log, "".join(lines))
    if not is_running:
        follower = follow(log, follower.position, ReportSchema(protocol, timed=True))
    assert len(follower.values(after=60)) == 10


def test_a_log_whose_columns_changed_midway_is_resumed(log, follow):
    swapped = "".join(f"{n} {START + n}\n" for n in range(3, 6_000))
    log.write_text(f"#Fields: time value\n{START + 1} 1\n{START + 2} 2\n#Fields: value time\n")
    append(log, swapped)
    first = follow(log)
    assert first.values() == list(range(1, 6_000))
    append(log, f"7 {START + 6_000}\n")
    assert follow(log, first.position).values() == [7]
