"""What a followed file's saved position holds, and that earlier ones continue."""

import gzip
import json
import os
import signal

import pytest

from streamldp import StreamLDPError
from streamldp._ingest.schema import EventSchema
from tests.command import START, LiveRun
from tests.sources.following import HEADER, UNTIMED, append, rows, tick
from tests.sources.stored import GOLDEN, STATE_OPTIONS, restore_state


@pytest.mark.parametrize("time", ["time", None])
def test_a_position_is_the_same_whatever_the_values_people_and_other_cells(log, follow, time):
    positions = []
    for cells in ("17,ann,paid", "93,bob,owed"):
        lines = "".join(f"{START + second},{cells}\n" for second in range(100))
        log.write_text(f"time,value,user,note\n{lines}{START},{cells}")
        os.utime(log, (START, START))
        follower = follow(log, schema=EventSchema("value", time, user="user"))
        assert len(follower.values()) == 100
        positions.append(follower.position)
    assert positions[0] == positions[1]


def test_a_state_of_format_1_continues_after_a_rotation(log, tmp_path):
    restore_state("state-1-follow.sql", tmp_path, folder=tmp_path, inode=log.stat().st_ino)
    log.with_name("events.csv.1.gz").write_bytes(
        gzip.compress((HEADER + rows(1, 2, 3, 4)).encode())
    )
    log.write_text(HEADER + rows(5, 16))
    with LiveRun("run", log, "--follow", *STATE_OPTIONS, "--state", tmp_path) as run:
        assert run.next_where(final=True)["n"] == 5
        assert run.end(signal.SIGTERM) == 0
    assert "6 used, 0 rejected, 0 late" in run.stderr


@pytest.mark.parametrize("read", [[], [11]], ids=["header", "row"])
@pytest.mark.parametrize("is_rotated", [False, True])
def test_a_position_of_format_1_without_times_continues(log, follow, read, is_rotated):
    layout = {"delimiter": ",", "width": 2, "positions": {"value": 1}}
    text = {"line": 2 + len(read), "after_cr": False, "encoding": None, "csv": layout, "json": None}
    decoder = {"format": 1, "columns": {"value": "value"}, "text": text, "conventions": {}}
    old = {"inodes": [log.stat().st_ino], "offset": len(HEADER + rows(*read)), "decoder": decoder}
    if is_rotated:
        log.rename(f"{log}.1")
        log.write_text(HEADER)
    append(log, rows(13))
    follower = follow(log, {str(log): {**old, "first_time": None}}, UNTIMED)
    assert read + follower.values() == [11, 12, 13]


def test_a_position_of_format_2_continues(log, follow):
    """It was saved after rows 11 and 12, a rotation, and rows 13 and 14."""
    golden = json.loads((GOLDEN / "position-2-follow.json").read_text())
    (saved,) = golden["names"].values()
    golden["names"] = {str(log): saved}
    log.rename(f"{log}.1")
    tick(log.parent)
    log.write_text(HEADER + rows(13, 14, 15))
    follower = follow(log, golden)
    assert follower.values(after=60) == [15]
    now = follower.position["names"][str(log)]
    assert (now.keys(), now["files"][0].keys()) == (saved.keys(), saved["files"][0].keys())


def test_a_position_from_a_later_release_is_refused(log, follow):
    with pytest.raises(StreamLDPError, match="Upgrade streamldp"):
        follow(log, {"format": 3})
