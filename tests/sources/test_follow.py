import gzip
import json

import pytest

from streamldp import StreamLDPError
from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._ingest.sources import follow
from streamldp._ingest.sources.follow import FollowedFiles
from tests.command import START

HEADER = "time,value\n"


def rows(*values):
    return "".join(f"{START + value},{value}\n" for value in values)


class Follower:
    def __init__(self, path, position=None, others=()):
        stored = json.loads(json.dumps(position))
        self.source = FollowedFiles(
            [str(path), *map(str, others)], EventSchema("value", "time"), ReadOptions(), stored
        )
        self.notices = []

    def values(self):
        values = []
        while True:
            poll = self.source.poll()
            values += [value for _, batch in poll.batches for value in batch.data.tolist()]
            self.position = poll.position
            self.notices += poll.notices
            if all(poll.caught_up.values()):
                return values


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.setattr(follow, "POLL_SECONDS", 0)
    path = tmp_path / "events.csv"
    path.write_text(HEADER + rows(11, 12))
    return path


@pytest.fixture(params=[False, True], ids=["running", "restarted"])
def carry_on(request, log):
    """Reads the first rows, and later gives a follower that continues from there."""
    first = Follower(log)
    assert first.values() == [11, 12]
    return lambda: Follower(log, first.position) if request.param else first


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def test_a_half_written_row_waits_for_its_end(log):
    follower = Follower(log)
    append(log, f"{START},3")
    assert follower.values() == [11, 12]
    append(log, "4\n")
    assert Follower(log, follower.position).values() == follower.values() == [34]


def test_rotation_finishes_the_old_file_first(log, carry_on):
    old = log.rename(log.with_suffix(".1"))
    append(old, rows(13).rstrip())
    log.write_text(HEADER + rows(14))
    assert carry_on().values() == [13, 14]


def test_the_old_file_is_read_until_the_writer_moves_on(log, carry_on):
    old = log.rename(log.with_suffix(".1"))
    log.touch()
    follower = carry_on()
    assert follower.values() == []
    append(old, rows(13))
    assert follower.values() == [13]


@pytest.mark.parametrize("values", [[21], [21, 22, 23]], ids=["shorter", "regrown"])
def test_truncation_starts_again_and_says_so(log, carry_on, values):
    log.write_text(HEADER + rows(*values))
    follower = carry_on()
    assert follower.values() == values
    assert len(follower.notices) == 1


def test_a_missing_or_compressed_file_is_refused(log):
    with pytest.raises(StreamLDPError, match="No such file"):
        Follower(log.with_name("other.csv"))
    log.write_bytes(gzip.compress(b"time,value\n"))
    with pytest.raises(StreamLDPError, match="Drop --follow"):
        Follower(log).values()


def test_a_file_rotated_onto_another_followed_name_is_not_read_twice(log):
    old = log.with_suffix(".1")
    old.write_text(HEADER + rows(5))
    follower = Follower(log, others=[old])
    assert sorted(follower.values()) == [5, 11, 12]
    log.replace(old)
    log.write_text(HEADER + rows(14))
    with pytest.raises(StreamLDPError, match="count twice"):
        follower.values()


def test_a_restart_leaves_out_files_that_have_come_to_match(log):
    first = Follower(log)
    first.values()
    old = log.rename(log.with_suffix(".1"))
    log.write_text(HEADER + rows(14))
    restarted = Follower(log, first.position, others=[old])
    assert restarted.values() == [14]
    assert "not followed" in restarted.notices[0]
