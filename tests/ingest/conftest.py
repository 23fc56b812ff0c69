import pytest

from streamldp._ingest.splits import text as text_files
from tests.ingest.reading import read_file, read_stream


@pytest.fixture
def read(tmp_path):
    """Reads bytes as a file, and checks that a live stream of them gives the same."""

    def both(data, schema, **options):
        result = read_file(tmp_path, data, schema, **options)
        assert read_stream(data, schema, size=len(data) * 4 + 1, **options) == result
        return result

    return both


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a file of a few kilobytes span many blocks."""
    monkeypatch.setattr(text_files, "_FIRST_CHUNK", 256)
    monkeypatch.setattr(text_files, "CHUNK", 1024)
