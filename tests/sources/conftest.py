import pytest

from tests.sources.following import HEADER, Clock, Follower, rows, tick


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def follow(clock):
    """Makes followers, and closes them after the test."""
    followers = []

    def make(*arguments, **options):
        followers.append(Follower(clock, *arguments, **options))
        return followers[-1]

    yield make
    for follower in followers:
        follower.close()


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text(HEADER + rows(11, 12))
    return path


@pytest.fixture(params=[False, True], ids=["running", "restarted"])
def carry_on(request, log, follow):
    """Reads the first rows, and later gives a follower that continues from there."""
    first = follow(log)
    assert first.values() == [11, 12]
    tick(log.parent)
    return lambda: follow(log, first.position) if request.param else first
