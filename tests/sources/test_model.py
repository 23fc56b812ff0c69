"""Every row is used once, or the run says that it is lost, or it stops and explains."""

import os

import pytest

from tests.sources.model import Model

# More are run with, say, MODEL_SEEDS=2000.
SEEDS = range(int(os.environ.get("MODEL_SEEDS", 40)))
STEPS = 25


@pytest.mark.parametrize("seed", SEEDS)
def test_rotations_copies_and_crashes_lose_and_repeat_nothing(seed, tmp_path, clock):
    model = Model(seed, tmp_path, clock, accidents=False)
    model.run(STEPS)
    model.check()
    if model.has_telling_times:
        # One time does not identify a file, so a copy of a single row may stop a restart.
        assert all(f"up to line {model.first_line}," in stop for stop in model.stops)
        assert model.stops or not any("lost" in notice for notice in model.notices)


@pytest.mark.parametrize("seed", SEEDS)
def test_truncations_and_edits_repeat_nothing_and_are_remarked_on(seed, tmp_path, clock):
    model = Model(seed, tmp_path, clock, accidents=True)
    model.run(STEPS)
    model.check()
