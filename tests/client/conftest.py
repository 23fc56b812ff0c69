from functools import partial

import pytest

from tests.client.browser import drive
from tests.client.mock_collector import MockCollector


@pytest.fixture
def collector():
    with MockCollector() as server:
        yield server


@pytest.fixture
def browse(collector):
    return partial(drive, collector.server_port, collector.url)
