import json
import signal
from collections import Counter

import pytest

from streamldp import StreamLDPError
from streamldp._ingest.schema import ReadOptions
from streamldp._ingest.sources.kafka import DELETED_UNREAD, KafkaTopic
from streamldp._ingest.sources.kafka_settings import KafkaSettings
from tests.command import START, LiveRun, wait_until
from tests.live.crashes import check_exactly_once
from tests.live.test_runs import OPTIONS
from tests.servers import kafka
from tests.sources.following import TIMED
from tests.sources.stored import GOLDEN, STATE_OPTIONS, restore_state


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    if not kafka.available():
        pytest.skip("needs Java and a Kafka broker: run `make servers`")
    broker = kafka.Broker(tmp_path_factory.mktemp("kafka"))
    broker.start()
    yield broker
    broker.stop()


def events(*seconds, partition=0):
    return [(partition, json.dumps({"time": START + s, "value": 42.5}).encode()) for s in seconds]


def follow(broker, topic, *options):
    return LiveRun("run", f"kafka://{broker.address}/{topic}", *OPTIONS, *options)


class TopicReader:
    """Polls the source in this process."""

    def __init__(self, broker, topic, position):
        settings = KafkaSettings(broker.address, topic, {})
        self.source = KafkaTopic(settings, TIMED, ReadOptions(), json.loads(json.dumps(position)))
        self.seconds, self.rejected = [], Counter()

    def poll(self):
        poll = self.source.poll()
        self.position = poll.position
        for _, batch in poll.batches:
            self.seconds += (batch.times // 10**6 - START).tolist() if len(batch) else []
            self.rejected.update(batch.dropped.reasons)
        return poll

    def until(self, rows):
        wait_until(lambda: all(self.poll().caught_up.values()) and len(self.seconds) >= rows)
        return self


@pytest.fixture
def read(broker):
    readers = []

    def make(topic, position=None):
        readers.append(TopicReader(broker, topic, position))
        return readers[-1]

    yield make
    for reader in readers:
        reader.source.close()


def test_a_topic_reports_although_a_partition_is_idle(broker):
    topic = broker.new_topic(3)
    broker.send(topic, [*events(1, 2, 16), (0, b"{"), (0, None), *events(3, 17, partition=1)])
    with follow(broker, topic, "--idle", "1s") as run:
        assert run.next_where(final=True)["n"] == 3
        assert run.end(signal.SIGTERM) == 0
    assert "5 used, 2 rejected, 0 late" in run.stderr


def test_an_outage_is_waited_out(broker):
    topic = broker.new_topic(1)
    broker.send(topic, events(1, 2))
    with follow(broker, topic, "--every", "0s", "--idle", "1h") as run:
        run.next_where(n=2)
        broker.stop()
        try:
            wait_until(lambda: "does not answer" in run.stderr)
        finally:
            broker.start()
        broker.send(topic, events(3, 16))
        assert run.next_where(final=True)["n"] == 3


def test_twenty_kills_leave_every_window_exactly_once(broker, tmp_path):
    topic = broker.new_topic(3)

    def write_rows(rows):
        broker.send(topic, [(i % 3, json.dumps(row).encode()) for i, row in enumerate(rows)])

    check_exactly_once([f"kafka://{broker.address}/{topic}"], write_rows, tmp_path)


def test_messages_deleted_while_stopped_are_counted(broker, tmp_path):
    topic = broker.new_topic(1)
    broker.send(topic, events(1))
    with follow(broker, topic, "--state", tmp_path, "--every", "0s") as run:
        run.next_where(n=1)
    broker.send(topic, events(2, 3, 4, 16))
    broker.delete_records(topic, 0, before=3)
    with follow(broker, topic, "--state", tmp_path) as run:
        assert run.next_where(final=True)["n"] == 2
        run.end(signal.SIGTERM)
    assert f"2 {DELETED_UNREAD}" in run.stderr


@pytest.mark.parametrize("right", [True, False])
def test_tls_and_a_password_pass_through_and_are_never_shown(broker, tmp_path, right):
    topic, password = broker.new_topic(1), broker.password + ("" if right else "x")
    broker.send(topic, events(1, 16))
    (tmp_path / "client.properties").write_text(
        f"# collector\nsecurity.protocol=SASL_SSL\nssl.ca.location={broker.certificate}\n"
        f"sasl.mechanism=PLAIN\nsasl.username=collector\nsasl.password={password}\ndebug=all\n"
    )
    options = ["--kafka-config", tmp_path / "client.properties", "--state", tmp_path / "state"]
    with LiveRun("run", f"kafka://{broker.secure_address}/{topic}", *OPTIONS, *options) as run:
        if right:
            assert run.next_record()["n"] == 1
        assert run.end(signal.SIGTERM if right else None) == (0 if right else 1)
    assert right or "Check the credentials" in run.stderr
    stored = b"".join(path.read_bytes() for path in (tmp_path / "state").iterdir())
    assert broker.password not in run.stderr + stored.decode("latin-1")


def test_a_topic_that_was_made_again_is_refused(broker, read):
    topic = broker.new_topic(1)
    broker.send(topic, events(*range(100)))
    first = read(topic).until(rows=100)
    first.source.close()
    broker.delete_topic(topic)
    broker.send(broker.new_topic(1, topic), events(*range(100, 250)))
    with pytest.raises(StreamLDPError, match=r"deleted and made again.*new --state"):
        read(topic, first.position).until(rows=1)


def test_a_topic_that_is_made_again_mid_run_gives_no_row(broker, read):
    topic = broker.new_topic(1)
    broker.send(topic, events(*range(100)))
    reader = read(topic).until(rows=100)
    broker.delete_topic(topic)
    broker.send(broker.new_topic(1, topic), events(*range(100, 250)))
    with pytest.raises(StreamLDPError, match="deleted"):
        reader.until(rows=101)
    assert reader.seconds == list(range(100))


def test_a_topic_that_is_deleted_mid_run_ends_it(broker):
    topic = broker.new_topic(1)
    broker.send(topic, events(1))
    with follow(broker, topic, "--every", "0s") as run:
        run.next_where(n=1)
        broker.delete_topic(topic)
        assert run.end() == 1
    assert "has been deleted" in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize("change", [{"last_timestamp": 1}, {"offset": 3}, {"offset": 9}])
def test_a_partition_that_no_longer_holds_what_was_read_is_refused(broker, read, change):
    """As after a broker is restored from a backup, which keeps the topic's id."""
    topic = broker.new_topic(1)
    broker.send(topic, events(1, 2))
    position = read(topic).until(rows=2).position
    position["partitions"]["0"].update(change)
    broker.send(topic, events(3) if change != {"offset": 9} else [])
    with pytest.raises(StreamLDPError, match="no longer holds"):
        read(topic, position).until(rows=1)


def test_losses_are_counted_in_partitions_that_gave_nothing_or_are_new(broker, read):
    topic = broker.new_topic(2)
    # What retention took before the state began is no loss.
    broker.send(topic, events(1, 2, 3) + events(1, 2, partition=1))
    broker.delete_records(topic, 0, before=2)
    broker.delete_records(topic, 1, before=2)
    first = read(topic).until(rows=1)
    first.source.close()
    broker.add_partitions(topic, 3)
    broker.send(topic, events(*range(100), partition=1) + events(*range(10), partition=2))
    broker.delete_records(topic, 1, before=92)
    broker.delete_records(topic, 2, before=7)
    second = read(topic, first.position).until(rows=13)
    assert (first.rejected, second.rejected) == ({}, {DELETED_UNREAD: 97})
    assert sorted(second.seconds) == [7, 8, 9, *range(90, 100)]


def test_markers_and_aborted_messages_are_not_counted_as_lost(broker, read):
    topic = broker.new_topic(1)
    broker.open_transaction(topic, events(1, 2)).commit_transaction(120)
    broker.open_transaction(topic, events(*range(50))).abort_transaction(120)
    first = read(topic).until(rows=2)
    wait_until(lambda: first.poll().position["partitions"]["0"]["offset"] == 54)
    first.source.close()
    broker.send(topic, events(3))
    broker.delete_records(topic, 0, before=54)
    second = read(topic, first.position).until(rows=1)
    assert (first.seconds, second.seconds, second.rejected) == ([1, 2], [3], {})


def test_a_backlog_behind_an_open_transaction_is_not_idle(broker, read):
    topic = broker.new_topic(2)
    broker.send(topic, events(1, 2) + events(3, partition=1))
    producer = broker.open_transaction(topic, events(4))
    broker.send(topic, events(5, 6))
    reader = read(topic)
    wait_until(lambda: reader.poll().caught_up.get(f"{topic}[1]") and len(reader.seconds) == 3)
    assert not any(reader.poll().caught_up[f"{topic}[0]"] for _ in range(15))
    producer.commit_transaction(120)
    assert sorted(reader.until(rows=6).seconds) == [1, 2, 3, 4, 5, 6]


def test_a_damaged_message_is_an_error_and_not_a_wrong_value(broker, read):
    topic = broker.new_topic(1)
    broker.send(topic, events(1))
    with open(broker.segment(topic, 0), "r+b") as segment:
        segment.seek(segment.read().index(b"42.5"))
        segment.write(b"9")
    with pytest.raises(StreamLDPError, match="cannot be read"):
        read(topic).until(rows=1)


def test_a_state_of_format_1_continues(broker, tmp_path):
    topic = broker.new_topic(2)
    broker.send(topic, events(1, 2, 3, 4, 16) + events(5, 17, partition=1))
    restore_state("state-1-kafka.sql", tmp_path, topic=topic)
    address = f"kafka://{broker.address}/{topic}"
    with LiveRun("run", address, *STATE_OPTIONS, "--state", tmp_path) as run:
        assert run.next_where(final=True)["n"] == 5
        assert run.end(signal.SIGTERM) == 0
    assert "7 used, 0 rejected" in run.stderr and "No id was saved" in run.stderr


def test_a_position_of_format_2_continues(broker, read):
    topic = broker.new_topic(2)
    broker.send(topic, events(1, 2, 3) + events(4, partition=1))
    now = read(topic).until(rows=4).position
    golden = json.loads((GOLDEN / "position-2-kafka.json").read_text())
    with pytest.raises(StreamLDPError, match="not the one"):
        read(topic, golden).until(rows=1)
    golden["topic_id"] = now["topic_id"]
    golden["partitions"]["0"]["last_timestamp"] = now["partitions"]["0"]["last_timestamp"]
    reader = read(topic, golden).until(rows=1)
    assert (reader.seconds, reader.position) == ([4], now)


def test_a_missing_topic_is_an_error(broker):
    with follow(broker, "absent") as run:
        assert (run.end(), "no topic absent" in run.stderr) == (1, True)


def test_mistakes_in_settings_do_not_repeat_secrets(tmp_path):
    (tmp_path / "settings").write_text("sasl.password hunter2\n")
    for address, config in [
        ("kafka://me:hunter2@127.0.0.1/t", None),
        ("kafka://127.0.0.1/t", tmp_path / "settings"),
    ]:
        with pytest.raises(StreamLDPError) as caught:
            KafkaSettings.parse(address, config)
        assert "hunter2" not in str(caught.value)
