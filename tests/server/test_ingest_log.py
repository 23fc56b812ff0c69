"""What the intake takes, remembers and hands on, under a clock that the test sets."""

import json
import random
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import SECOND
from streamldp._device.protocol import Protocol
from streamldp._formats.blocks import Block
from streamldp._formats.rows import Origin
from streamldp._server.inbox import InboxReader, InboxWriter
from streamldp._server.intake.idempotency import (
    REMEMBERED,
    IdempotencyKeys,
    Receipt,
    digest_of,
    entry_of,
)
from streamldp._server.intake.ingest_log import IngestLog
from streamldp._server.settings import Rules
from streamldp._server.source import InboxSource
from streamldp._sums.accumulator import KEY_NOT_ALLOWED, TOO_MANY_KEYS, TOO_MANY_WINDOWS, Limits
from streamldp._sums.report_reader import decode_reports, parse_reports
from streamldp._sums.reports import ReportSchema
from streamldp._sums.windows import Windowing
from tests.command import START
from tests.server.serving import LATENCY, SIZE, SIZE_WIDTH, line


class Intake:
    """Windows of 10 s that close 5 s late. Times are in seconds from START."""

    def __init__(self, folder, now=0, protocols=None, slide=None, cumulative=False, **limits):
        self.folder, self.protocols = folder, protocols or {"latency": LATENCY}
        windowing = Windowing.parse("10s", slide)
        common = windowing, 5 * SECOND, Limits(**limits), cumulative
        rules = {name: Rules(protocol, *common) for name, protocol in self.protocols.items()}
        self.inbox = InboxWriter(folder)
        self.log = IngestLog(rules, self.inbox, (START + now) * SECOND)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.inbox.close()

    def send(self, body, now=0, request_id=None):
        return self.log.enter([(body, request_id)], (START + now) * SECOND)[0]

    def tick(self, now):
        self.log.move_watermarks((START + now) * SECOND)

    def polls(self, name="latency", position=None):
        reader = InboxReader(self.folder, name)
        with closing(InboxSource(reader, self.protocols[name], position, print, 0)) as source:
            polls = [source.poll()]
            while not all(polls[-1].caught_up.values()):
                polls.append(source.poll())
        return polls

    def taken(self, name="latency", position=None):
        return rows_of(batch for poll in self.polls(name, position) for _, batch in poll.batches)


def rows_of(batches):
    return Counter(
        (time // SECOND - START, batch.keys.names[code], tuple(z))
        for batch in batches
        for time, code, z in zip(batch.times.tolist(), batch.keys.codes, batch.data, strict=True)
    )


def keyed(*keys):
    return b"".join(line(key=key) for key in keys)


@pytest.mark.parametrize("mechanism", ["cells", "laplace"])
def test_it_takes_the_same_lines_as_the_file_reader(mechanism, tmp_path):
    design = {"alpha": 1, "range": (0, 1), "granularity": 2}
    protocol = Protocol.cells(**design) if mechanism == "cells" else SIZE
    width = 1 if mechanism == "cells" else SIZE_WIDTH
    # Only files may spell 1 as 1.0 or "1", as programs that save them again do.
    odd = [True, 1.5, "x", [], {}, [[1]], -1, 2**63, 2**64 - 1, 2**70, -(2**63), 65_535, 10**12]
    usual = {
        "format": [1],
        "protocol": [protocol.fingerprint],
        "time": [START, START + 2],
        "key": [None, "", " eu ", "eu", "e\u0301", "\xe9", "k" * 256, '"\n<'],
        "z": [[n] * width for n in range(5)],
    }
    unusual = {
        "format": [None, 2, *odd],
        "protocol": [None, "0" * 16, *odd],
        "time": [START + 1, START + 0.5, START * 1000, -(10**12), True, "x", [], 2**63],
        "key": ["k" * 257, "\ud800", *odd],
        "z": [None, [0] * (width + 1), *odd, *([value] * width for value in odd)],
    }
    generator = random.Random(1)

    def any_line():
        pools = {name: unusual if generator.random() < 0.15 else usual for name in usual}
        fields = {name: generator.choice(pool[name]) for name, pool in pools.items()}
        text = json.dumps(fields).encode() + b"\n"
        spoilt = [text[:-9] + b"\n", b"[1]\n", b"null\n", b" \n", b"\xff\n", b"[" * 3000 + b"\n"]
        spoilt += [text[:-2] + b', "\\"z": [%d]}\n' % generator.randrange(5), text[:-1] + b"}\n"]
        spoilt += [text.replace(b'"z": [', b'"z": [0')]
        return generator.choice(spoilt) if generator.random() < 0.2 else text

    bodies = [b"".join(any_line() for _ in range(20)) for _ in range(100)]
    schema = ReportSchema(protocol, timed=True)
    blocks = [Block.of_lines(body, 1, Origin("body")) for body in bodies]
    read = [decode_reports(parse_reports(block, schema, None), schema) for block in blocks]
    with Intake(tmp_path, protocols={"latency": protocol}) as intake:
        receipts = intake.log.enter([(body, None) for body in bodies], (START + 3) * SECOND)
        assert intake.taken() == rows_of(read)
    counts = [(receipt.accepted, receipt.rejected) for receipt in receipts]
    assert counts == [(len(batch), batch.dropped.rejected) for batch in read]
    assert 400 < sum(map(len, read)) < 1500


def test_reports_find_their_measurement(tmp_path):
    wide = line(SIZE, z=[0] * SIZE_WIDTH)
    with Intake(tmp_path, protocols={"latency": LATENCY, "size": SIZE}) as intake:
        receipt = intake.send(line() + wide + wide + line(SIZE) + b"{}")
        assert (receipt.accepted, receipt.rejected) == (3, 2)
        assert intake.taken("latency") == {(0, None, (3,)): 1}
        assert intake.taken("size") == {(0, None, (0,) * SIZE_WIDTH): 2}


def test_only_the_collectors_clock_moves_time(tmp_path):
    with Intake(tmp_path) as intake:
        assert (
            intake.send(line() + line(time=START + 10**6) + line(time=START + 1), 4).accepted == 3
        )
        intake.tick(14)
        assert intake.send(line(time=START + 9), 14).accepted == 1
        intake.tick(15)
        assert intake.send(line(time=START + 9) + line(time=0), 15).reasons == {"late": 2}
        # The collector's own clock is set back.
        intake.tick(2)
        assert intake.send(line(), 2).accepted == 1
        assert Counter(time for time, _, _ in intake.taken().elements()) == {
            1: 1,
            4: 2,
            9: 1,
            10: 1,
        }
        polls, dropped = intake.polls(), Counts()
    for _, batch in (pair for poll in polls for pair in poll.batches):
        dropped.add(batch.dropped)
    assert (dropped.late, dropped.rejected) == (2, 0)
    assert polls[-1].watermark == (START + 10) * SECOND


def test_windows_go_on_when_a_clock_that_was_ahead_is_corrected(tmp_path):
    with Intake(tmp_path) as intake:
        intake.send(keyed("eu"), 1)
        for now in (10_800, 10_830):
            intake.tick(now)
        intake.send(keyed("eu"), 10_830)
    with Intake(tmp_path, now=3) as intake:
        intake.tick(3)
        # The first window has closed with a report in it, so the next one takes this.
        assert intake.send(keyed("eu") + line(time=START + 2), 3).reasons == {"late": 1}
        intake.tick(26)
        intake.send(keyed("eu"), 26)
        assert sorted(time for time, _, _ in intake.taken()) == [1, 10, 26, 10_830]
        assert intake.polls()[-1].watermark == (START + 20) * SECOND


def test_no_window_with_reports_is_opened_again(tmp_path):
    with Intake(tmp_path, now=10_800, keys=1) as intake:
        intake.send(keyed("eu"), 10_800)
        for now in (10_815, 10_900):
            intake.tick(now)
    with Intake(tmp_path, keys=1) as intake:
        intake.tick(0)
        assert intake.send(keyed("us") + line(time=START + 10_805), 0).accepted == 1
        assert intake.polls()[-1].watermark == (START + 10_810) * SECOND


def test_after_an_outage_devices_get_time_to_deliver(tmp_path):
    with Intake(tmp_path) as intake:
        intake.send(line())
    with Intake(tmp_path, now=100) as intake:
        intake.tick(104)
        assert intake.send(line(time=START + 1), 104).accepted == 1
        intake.tick(105)
        assert intake.send(line(time=START + 1), 105).accepted == 0


def test_a_repeat_counts_once_in_a_group_later_and_after_a_restart(tmp_path):
    body, repeat = line() + line(z=[-1]), Receipt(1, 1, is_repeat=True)
    with Intake(tmp_path) as intake:
        first, second, other = intake.log.enter([(body, b"a"), (body, b"a"), (body, b"b")], 0)
        assert first == other == Receipt(1, 1, {"out of bounds": 1})
        assert second == intake.send(body, request_id=b"a") == repeat
        assert intake.taken().total() == 2
        intake.log.trim("latency", 1)
    with Intake(tmp_path) as intake:
        assert intake.send(body, request_id=b"b") == repeat
        assert not intake.taken(position=1)


def test_the_stated_number_of_ids_is_remembered():
    receipts, older = IdempotencyKeys(), random.Random(0).randbytes(16 * REMEMBERED)
    digests = [digest_of(b"%d" % number) for number in range(5_000)]
    receipts.add(b"".join(entry_of(digest, Receipt(7, 2)) for digest in digests))
    receipts.add(older)
    assert {receipts.find(digest).accepted for digest in digests} == {7}
    assert receipts.find(digest_of(b"never sent")) is None


def test_a_failed_commit_leaves_no_trace(tmp_path, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with Intake(tmp_path, keys=1) as intake:
        with monkeypatch.context() as patch, pytest.raises(sqlite3.Error):
            patch.setattr(intake.inbox, "add_receipts", fail)
            intake.send(keyed("lost"), request_id=b"a")
        assert intake.send(keyed("kept"), request_id=b"a") == Receipt(1)
        assert intake.taken() == {(0, "kept", (3,)): 1}


def test_a_flood_of_keys_displaces_nobody(tmp_path):
    with Intake(tmp_path, keys=3) as intake:
        intake.send(keyed("eu"))
        flood = intake.send(keyed(*map(str, range(50)), "eu", None))
        assert flood == Receipt(4, 48, {TOO_MANY_KEYS: 48})
    with Intake(tmp_path, keys=3) as intake:
        intake.tick(15)
        assert intake.send(keyed("new", "eu"), 15).accepted == 1
        intake.tick(25)
        assert intake.send(keyed("new", "newer", "newest", "eu"), 25).accepted == 3


def test_running_totals_keep_their_keys(tmp_path):
    with Intake(tmp_path, keys=1, cumulative=True) as intake:
        intake.send(keyed("eu"))
        intake.tick(1000)
        assert intake.send(keyed("us", "eu"), 1000) == Receipt(1, 1, {TOO_MANY_KEYS: 1})


def test_listed_keys_and_open_windows(tmp_path):
    with Intake(tmp_path, slide="5s", windows=5, allowed=frozenset("abc")) as intake:
        assert intake.send(keyed(*"abcd")).reasons == {
            TOO_MANY_WINDOWS: 1,
            KEY_NOT_ALLOWED: 1,
        }


def test_a_trimmed_inbox_goes_on_from_the_saved_position(tmp_path):
    with Intake(tmp_path) as intake:
        for z in range(3):
            intake.send(line(z=[z]))
        saved = intake.polls()[-1].position
        intake.log.trim("latency", saved)
        intake.send(line(z=[9]))
        assert intake.taken(position=saved) == {(0, None, (9,)): 1}
        # An older checkpoint, none at all, and one that is ahead of the inbox.
        for position in (saved - 1, None, saved + 2):
            with pytest.raises(StreamLDPError, match="Restore the whole"):
                intake.polls(position=position)
