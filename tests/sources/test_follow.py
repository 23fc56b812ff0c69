"""Growth, rotation and truncation of a followed file."""

import gzip
import os
import shutil
import subprocess

import pyarrow as pa
import pytest

from streamldp import StreamLDPError
from streamldp._ingest.sources.follow.cursor import CUT_OFF
from tests.command import START
from tests.sources.following import HEADER, TIMED, UNTIMED, append, rows, tick


def test_a_half_written_row_waits_for_its_end(log, follow):
    follower = follow(log)
    append(log, f"{START},3")
    assert follower.values(after=60) == [11, 12]
    append(log, "4\n")
    assert follow(log, follower.position).values() == follower.values() == [34]


def test_rotation_finishes_the_old_file_first(log, carry_on):
    old = log.rename(log.with_suffix(".1"))
    append(old, rows(13))
    log.write_text(HEADER + rows(14))
    assert carry_on().values() == [13, 14]


def test_the_old_file_is_read_until_the_writer_moves_on(log, carry_on):
    old = log.rename(log.with_suffix(".1"))
    log.touch()
    follower = carry_on()
    assert follower.values(after=60) == []
    append(old, rows(13))
    assert follower.values() == [13]


def test_a_second_writer_that_reopens_late_comes_before_the_new_file(log, carry_on, clock):
    old = log.rename(f"{log}.1")
    log.write_text(HEADER + rows(70))
    follower = carry_on()
    assert follower.poll() == []
    clock.sleep(0.5)
    append(old, rows(*range(13, 63)))
    assert follower.values(after=3600) == [*range(13, 63), 70]
    append(old, rows(63))
    assert follower.values() == [63]


def test_a_restart_long_after_a_rotation_does_not_wait(log, follow, clock):
    first = follow(log)
    first.values()
    log.rename(f"{log}.1")
    log.write_text(HEADER + rows(13))
    clock.wall += 3600 * 10**9
    restarted = follow(log, first.position)
    knows_birth = first.position["names"][str(log)]["files"][0]["born"] is not None
    assert restarted.poll() == ([13] if knows_birth else [])


def test_a_rotated_file_that_had_no_rows_yet_is_watched_across_a_restart(log, follow):
    first = follow(log)
    first.values()
    log.rename(f"{log}.2")
    log.write_text(HEADER)
    first.values()
    empty = log.rename(f"{log}.1")
    log.write_text(HEADER + rows(20))
    assert first.values(after=60) == [20]
    append(empty, rows(15))
    knows_birth = first.position["names"][str(log)]["files"][0]["born"] is not None
    assert follow(log, first.position).values() == ([15] if knows_birth else [])


def test_a_deleted_file_is_drained_and_then_let_go(log, follow):
    follower = follow(log)
    follower.values()
    with open(log, "a") as slow_writer:
        log.unlink()
        log.write_text(HEADER + rows(14))
        assert follower.values() == [14]
        slow_writer.write(rows(13))
    assert follower.values(after=60) + follower.values(after=60) == [13]
    assert [file["closed"] for file in follower.position["names"][str(log)]["files"]] == [1, 0]


def test_an_unended_last_line_is_used_once_after_the_grace_period(log, carry_on):
    append(log, rows(13).rstrip())
    old = log.rename(f"{log}.1")
    log.write_text(HEADER + rows(14))
    follower = carry_on()
    assert follower.values() == [14]
    assert follower.values(after=60) == [13]
    append(old, "\n" + rows(15))
    assert (follower.values(), follower.rejected) == ([15], {})


def test_a_line_that_copytruncate_cut_in_two_is_counted_and_not_used(log, carry_on):
    append(log, rows(13) + f"{START + 14},1")
    shutil.copyfile(log, f"{log}.1")
    log.write_text(HEADER + rows(15))
    follower = carry_on()
    assert follower.values(after=60) == [13, 15]
    assert follower.rejected == {CUT_OFF: 1}


@pytest.mark.parametrize("values", [[21], [21, 22, 23]], ids=["shorter", "regrown"])
def test_truncation_starts_again_and_says_so(log, carry_on, values):
    log.write_text(HEADER + rows(*values))
    follower = carry_on()
    assert follower.values() == values
    assert follower.said("after line 3, they are lost")


def test_the_zeros_left_by_a_writer_that_does_not_append_are_skipped(tmp_path, follow):
    with open(log := tmp_path / "events.jsonl", "wb", buffering=0) as writer:
        follower = follow(log)
        for value in (1, 2, 3):
            writer.write(b'{"time": %d, "value": %d}\n' % (START + value, value))
            assert (follower.values(), follower.rejected) == ([value], {})
            os.truncate(log, 0)


@pytest.mark.parametrize("schema", [TIMED, UNTIMED], ids=["timed", "untimed"])
@pytest.mark.parametrize("missed", [1, 3], ids=["once", "thrice"])
@pytest.mark.parametrize("is_running", [True, False], ids=["running", "down"])
@pytest.mark.parametrize(
    "directives",
    [
        "create",
        "copytruncate",
        "create compress",
        "create compress delaycompress",
        "copytruncate compress",
        "copytruncate compress delaycompress",
    ],
)
def test_logrotate_costs_no_row(tmp_path, follow, directives, is_running, missed, schema):
    if not shutil.which("logrotate"):
        pytest.skip("needs logrotate")
    log, config = tmp_path / "events.csv", tmp_path / "logrotate.conf"
    config.write_text("\n".join([f"{log} {{", "rotate 9", *directives.split(), "}\n"]))
    config.chmod(0o644)
    # Rows of one width, so that every file has a line end at the saved offset.
    numbers = iter(range(100, 999))

    def write(count, header=""):
        append(log, header + rows(*(next(numbers) for _ in range(count))))
        tick(tmp_path)

    write(20, HEADER)
    follower = follow(log, schema=schema)
    values = follower.values()
    for _ in range(2):
        for _ in range(missed):
            write(5)
            subprocess.run(["logrotate", "-f", "-s", tmp_path / "status", config], check=True)
            tick(tmp_path)
            write(30, HEADER)
        follower = follower if is_running else follow(log, follower.position, schema)
        values += follower.values(after=60)
    assert values == list(range(100, next(numbers)))
    assert not follower.rejected and not follower.said("lost")


@pytest.mark.parametrize(
    "names",
    [
        ("2", "1.gz", "1"),
        ("2", "1", "1.gz"),
        ("2", "1-2026030109.backup", "1.gz"),
        ("2", "1.gz-2026030109.backup", "1.gz"),
    ],
)
def test_what_logrotate_leaves_when_compression_is_turned_on_or_off_is_read(log, follow, names):
    first = follow(log)
    first.values()
    for number, name in enumerate(names):
        text = log.read_bytes()
        log.unlink()
        log.with_name(f"{log.name}.{name}").write_bytes(
            gzip.compress(text) if ".gz" in name else text
        )
        tick(log.parent)
        log.write_text(HEADER + rows(20 + 2 * number, 21 + 2 * number))
    assert follow(log, first.position).values() == list(range(20, 26))


def test_a_file_rotated_with_zstd_is_finished(log, follow):
    first = follow(log)
    first.values()
    append(log, rows(13))
    log.with_name("events-2026-01-01.csv.zst").write_bytes(pa.compress(log.read_bytes(), "zstd"))
    log.write_text(HEADER + rows(14))
    assert follow(log, first.position).values() == [13, 14]


def test_a_damaged_rotated_file_is_an_error(log, follow):
    first = follow(log)
    first.values()
    log.with_name("events.csv.1.gz").write_bytes(gzip.compress(log.read_bytes())[:20])
    log.write_text(HEADER + rows(14))
    with pytest.raises(StreamLDPError, match=r"events\.csv\.1\.gz"):
        follow(log, first.position).values()


def test_a_link_that_moves_to_each_new_file_is_followed(log, follow):
    (link := log.with_name("current")).symlink_to(log)
    first = follow(link)
    first.values()
    append(log, rows(13))
    log.with_name("later.csv").write_text(HEADER + rows(14))
    link.unlink()
    link.symlink_to("later.csv")
    assert follow(link, first.position).values() == first.values() == [13, 14]


def test_files_rotated_before_the_state_began_are_not_read(log, follow):
    log.with_name("events.csv.1").write_text(HEADER + rows(5))
    follower = follow(log)
    follower.values()
    log.rename(f"{log}.0")
    log.write_text(HEADER + rows(14))
    assert follower.values() == [14]


def test_a_neighbour_that_may_be_another_log_is_named_and_not_read(log, carry_on):
    log.rename(f"{log}.1")
    log.with_name("events-2.csv").write_text(HEADER + rows(50))
    log.write_text(HEADER + rows(14))
    follower = carry_on()
    assert follower.values() == [14]
    assert follower.said("events-2.csv is not read")


def test_a_missing_or_compressed_file_is_refused(log, follow):
    with pytest.raises(StreamLDPError, match="No such file"):
        follow(log.with_name("other.csv"))
    log.write_bytes(gzip.compress(b"time,value\n"))
    with pytest.raises(StreamLDPError, match="Drop --follow"):
        follow(log).values()


@pytest.mark.parametrize("rotate", [os.replace, shutil.copyfile])
def test_a_file_rotated_onto_another_followed_name_is_not_read_twice(log, follow, rotate):
    old = log.with_name("events.csv.1")
    old.write_text(HEADER + rows(5))
    follower = follow(log, others=[old])
    assert sorted(follower.values()) == [5, 11, 12]
    rotate(log, old)
    log.write_text(HEADER + rows(14))
    with pytest.raises(StreamLDPError, match="count twice"):
        follower.values()


def test_a_restart_leaves_out_files_that_have_come_to_match(log, follow):
    first = follow(log)
    first.values()
    old = log.rename(log.with_suffix(".1"))
    log.write_text(HEADER + rows(14))
    restarted = follow(log, first.position, others=[old])
    assert restarted.values() == [14]
    assert "not followed" in restarted.notices[0]


@pytest.mark.parametrize("stop_after", [0, 1, 2])
def test_a_later_header_holds_across_a_restart(log, follow, stop_after):
    more = ["value,time\n", f"13,{START + 13}\n", f"14,{START + 14}\n"]
    append(log, "".join(more[: stop_after + 1]))
    first = follow(log)
    values = first.values()
    append(log, "".join(more[stop_after + 1 :]) + f"15,{START + 15}\n")
    assert values + follow(log, first.position).values() == [11, 12, 13, 14, 15]
