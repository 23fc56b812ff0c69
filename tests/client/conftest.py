import pytest

from tests.client.mock_collector import MockCollector


@pytest.fixture
def collector():
    with MockCollector() as server:
        yield server
