import io
import json
import pickle

import numpy as np
import pytest
from apache_beam.io.filesystems import FileSystems

from streamldp import Protocol, StreamLDPError
from streamldp._pipeline.scratch import SHARDS, Scratch
from streamldp._sums.summary import summary_of_reports
from streamldp._sums.windows import Window

PROTOCOL = Protocol.cells(alpha=1, range=(0, 1))
SUMMARY = summary_of_reports(PROTOCOL, np.array([[1], [1], [5]]))


@pytest.fixture
def scratch(tmp_path):
    scratch = Scratch(str(tmp_path))
    for shard in range(SHARDS):
        scratch.write_shard(shard, [(json.dumps([2, 1, f"key {shard}"]), SUMMARY)])
    return scratch


class ReadOnly(io.RawIOBase):
    """As little as a cloud store's reader offers."""

    def __init__(self, path):
        with open(path, "rb") as file:
            self.read = io.BytesIO(file.read()).read


def test_results_need_only_a_plain_read(scratch, monkeypatch):
    monkeypatch.setattr(FileSystems, "open", ReadOnly)
    expected = {(Window(2, 1), f"key {shard}"): SUMMARY for shard in range(SHARDS)}
    assert scratch.read_shards(PROTOCOL) == expected


def test_a_missing_shard_is_an_error(scratch, tmp_path):
    (tmp_path / "sums-7").unlink()
    with pytest.raises(StreamLDPError, match="did not arrive"):
        scratch.read_shards(PROTOCOL)


@pytest.mark.parametrize("damage", ["empty", "cut", "pickle", "shape"])
def test_a_damaged_shard_is_an_error(scratch, tmp_path, damage):
    path = tmp_path / "sums-7"
    first_line = path.read_bytes().splitlines(keepends=True)[0]
    contents = {"cut": first_line, "pickle": pickle.dumps(SUMMARY), "shape": b'[1, 2]\n"end"\n'}
    path.write_bytes(contents.get(damage, b""))
    with pytest.raises(StreamLDPError, match="damaged"):
        scratch.read_shards(PROTOCOL)
