import pytest

from tests.client.browser import driver
from tests.client.mock_collector import MockCollector


@pytest.fixture
def collector():
    with MockCollector() as server:
        yield server


@pytest.fixture
def browse(collector, tmp_path):
    return driver(collector, tmp_path)
