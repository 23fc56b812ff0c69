import io
import pickle

import pytest
from apache_beam.io.filesystems import FileSystems

import streamldp
from streamldp import StreamLDPError
from streamldp._core.counts import Counts
from streamldp._pipeline import spool
from streamldp._pipeline.output import released
from streamldp._sums.windows import WHOLE_INPUT

(RECORD,) = streamldp.estimate([0.5] * 3, alpha=1, range=(0, 1), points=0)
WINDOWS = [released(WHOLE_INPUT, RECORD | {"key": f"key\n{i}"}, None) for i in range(3)]


@pytest.fixture
def path(tmp_path):
    counts = Counts(used=9, remarks={"a remark on the digits"})
    with spool.writing(str(tmp_path / "records"), counts) as write:
        write(WINDOWS[:2], counts, is_part=True)
        write(WINDOWS[2:], counts)
    return tmp_path / "records"


def read(path):
    counts, windows = spool.read(str(path))
    return counts, list(windows)


class ReadOnly(io.RawIOBase):
    """As little as a cloud store's reader offers."""

    def __init__(self, path):
        with open(path, "rb") as file:
            self.read = io.BytesIO(file.read()).read


def test_results_need_only_a_plain_read_and_hold_no_remark(path, monkeypatch):
    monkeypatch.setattr(FileSystems, "open", ReadOnly)
    monkeypatch.setattr(spool, "_BYTES_PER_READ", 100)
    assert read(path) == (Counts(used=9), WINDOWS)
    assert b"remark" not in path.read_bytes()


def test_missing_results_are_an_error(tmp_path):
    with pytest.raises(StreamLDPError, match="did not arrive"):
        read(tmp_path / "records")


@pytest.mark.parametrize("damage", ["empty", "cut", "pickle", "shape"])
def test_damaged_results_are_an_error(path, damage):
    lines = path.read_bytes().splitlines(keepends=True)
    contents = {
        "cut": b"".join(lines[:-1]),
        "pickle": pickle.dumps(RECORD),
        "shape": lines[0] + b"[1, 2]\n\nend\n",
    }
    path.write_bytes(contents.get(damage, b""))
    with pytest.raises(StreamLDPError, match="damaged"):
        read(path)
