import json
import os

import pytest

from streamldp import StreamLDPError
from streamldp._ingest.schema import ReadOptions
from streamldp._ingest.sources.stdin import StandardInput
from tests.sources.following import HEADER, TIMED, rows
from tests.sources.stored import GOLDEN

# Saved after rows 1 to 40.
SAVED = json.loads((GOLDEN / "position-2-stdin.json").read_text())


def read(text, position=None, is_blocking=True):
    reading, writing = os.pipe()
    os.set_blocking(reading, is_blocking)
    source = StandardInput(TIMED, ReadOptions(), reading, position)
    polls = [source.poll()]
    os.write(writing, text.encode())
    os.close(writing)
    while not polls[-1].ended:
        polls.append(source.poll())
    os.close(reading)
    values = [value for poll in polls for _, batch in poll.batches for value in batch.data]
    return values, polls[-1].position, [notice for poll in polls for notice in poll.notices]


@pytest.mark.parametrize("is_blocking", [True, False])
def test_a_pipe_is_read_to_its_end_and_only_times_are_saved(is_blocking):
    assert read(HEADER + rows(*range(1, 41)), None, is_blocking) == ([*range(1, 41)], SAVED, [])


@pytest.mark.parametrize("first", [1, 31, 39], ids=["cat", "tail", "two rows"])
def test_a_restart_that_replays_rows_is_refused(first):
    with pytest.raises(StreamLDPError, match="tail -n 0"):
        read(HEADER + rows(*range(first, 45)), SAVED)


def test_a_restart_with_new_rows_goes_on_and_says_what_it_cannot_promise():
    values, _, (notice,) = read(HEADER + rows(40, 41), SAVED)
    assert values == [40, 41] and "cannot be resumed" in notice
