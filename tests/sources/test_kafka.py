import json
import signal

import pytest
from confluent_kafka import TopicPartition

from streamldp import StreamLDPError
from streamldp._ingest.sources.kafka import DELETED_UNREAD
from streamldp._ingest.sources.kafka_settings import KafkaSettings
from tests.command import START, LiveRun, spawn, wait_until
from tests.live.crashes import check_exactly_once
from tests.live.test_runs import OPTIONS
from tests.servers import kafka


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
    admin = broker.admin()
    for done in admin.delete_records([TopicPartition(topic, 0, 3)]).values():
        done.result(60)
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


def test_a_missing_topic_is_an_error(broker):
    result = spawn("run", f"kafka://{broker.address}/absent", *OPTIONS)
    assert (result.returncode, "no topic absent" in result.stderr) == (1, True)


def test_mistakes_in_settings_do_not_repeat_secrets(tmp_path):
    (tmp_path / "settings").write_text("sasl.password hunter2\n")
    for address, config in [
        ("kafka://me:hunter2@127.0.0.1/t", None),
        ("kafka://127.0.0.1/t", tmp_path / "settings"),
    ]:
        with pytest.raises(StreamLDPError) as caught:
            KafkaSettings.parse(address, config)
        assert "hunter2" not in str(caught.value)
