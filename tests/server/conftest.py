import pytest

from streamldp._server.intake import idempotency


@pytest.fixture
def few_ids(monkeypatch):
    """Filling the whole table of ids would take most of a simulated collector's start."""
    monkeypatch.setattr(idempotency, "_BUCKETS", 1)
