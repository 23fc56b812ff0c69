"""A Kafka topic of JSON messages. Offsets live in our checkpoint, not in a consumer group."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from streamldp._collect.source import POLL_SECONDS, Poll, Source
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.sources.kafka_settings import KafkaSettings
from streamldp._ingest.stream import decode_messages
from streamldp._ingest.values import Decoded, Values

DELETED_UNREAD = "deleted from the topic before it was read"

_MESSAGES_PER_POLL = 20_000
_PROBE_SECONDS = 2.0
_PROBE_TIMEOUT_SECONDS = 5.0
# Waiting does not mend these.
_REFUSALS = (
    KafkaError._AUTHENTICATION,
    KafkaError._SSL,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
)


class KafkaTopic(Source[Decoded]):
    def __init__(
        self, settings: KafkaSettings, schema: Schema, options: ReadOptions, position: Any = None
    ):
        self._settings = settings
        self._schema = schema
        self._options = options
        self._offsets: dict[int, int] = {int(p): offset for p, offset in (position or {}).items()}
        self._at_end: dict[int, bool] = {}
        self._failure: str | None = None
        # The partitions that have a leader, by the last probe. None before the first.
        self._reachable: dict[int, bool] | None = None
        self._reported_down = False
        self._closed = threading.Event()
        consumer = {
            "group.id": "streamldp",
            "fetch.queue.backoff.ms": 10,
            **settings.config(),
            "error_cb": self._on_error,
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
        }
        self._consumer = self._client(Consumer, consumer)
        admin = self._client(AdminClient, {**settings.config(), "allow.auto.create.topics": False})
        threading.Thread(target=self._probe, args=(admin,), daemon=True).start()

    def poll(self) -> Poll[Decoded]:
        poll: Poll[Decoded] = Poll({})
        reachable = self._reachable or {}
        self._assign([partition for partition in reachable if partition not in self._at_end])
        payloads: dict[int, tuple[list[bytes | None], list[int]]] = {}
        for message in self._consumer.consume(_MESSAGES_PER_POLL, POLL_SECONDS):
            partition = message.partition()
            if (error := message.error()) is None:
                values, offsets = payloads.get(partition) or payloads.setdefault(
                    partition, ([], [])
                )
                values.append(message.value())
                offsets.append(message.offset())
                self._offsets[partition] = offsets[-1] + 1
                self._at_end[partition] = False
            elif error.code() == KafkaError._PARTITION_EOF:
                self._at_end[partition] = True
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._skip_deleted(partition, poll)
            else:
                self._on_error(error)
        if self._failure:
            raise StreamLDPError(self._failure)
        for partition, (values, offsets) in payloads.items():
            name = self._name(partition)
            batch = decode_messages(values, offsets, name, self._schema, self._options)
            poll.batches.append((name, batch))
        # During an outage no partition counts as quiet, so no window closes for want of rows.
        poll.caught_up = {
            self._name(partition): at_end and reachable.get(partition, False)
            for partition, at_end in self._at_end.items()
        }
        poll.position = {str(partition): offset for partition, offset in self._offsets.items()}
        if (down := self._reachable == {}) != self._reported_down:
            self._reported_down = down
            waiting = f"Kafka at {self._settings.brokers} does not answer: waiting for it."
            poll.notices.append(waiting if down else "Kafka answers again.")
        return poll

    def close(self) -> None:
        # Consumer.close can block for seconds in an outage, and has no offsets to commit.
        self._closed.set()

    def _name(self, partition: int) -> str:
        return f"{self._settings.topic}[{partition}]"

    def _client(self, kind: Callable[[Any], Any], config: dict[str, Any]) -> Any:
        try:
            return kind({name: value for name, value in config.items() if value != ""})
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise StreamLDPError(
                f"Kafka refused a setting: {self._settings.scrub(cause)}. Correct --kafka-config."
            ) from None

    def _assign(self, partitions: list[int]) -> None:
        if partitions:
            topic = self._settings.topic
            self._consumer.incremental_assign(
                [
                    TopicPartition(topic, p, self._offsets.get(p, OFFSET_BEGINNING))
                    for p in partitions
                ]
            )
            self._at_end.update(dict.fromkeys(partitions, False))

    def _skip_deleted(self, partition: int, poll: Poll[Decoded]) -> None:
        place = TopicPartition(self._settings.topic, partition)
        try:
            low, high = self._consumer.get_watermark_offsets(place, _PROBE_TIMEOUT_SECONDS)
        except KafkaException:
            low = high = self._offsets.get(partition, 0)
        wanted = self._offsets.get(partition, low)
        if wanted > high:
            raise StreamLDPError(
                f"{self._name(partition)} now ends before the saved offset, so the topic was "
                "recreated or cut back. Start again with a new --state folder."
            )
        if wanted < low:
            lost = Values(np.zeros(0))
            lost.dropped.reject(DELETED_UNREAD, low - wanted, [(self._name(partition), wanted)])
            poll.batches.append((self._name(partition), lost))
            self._offsets[partition] = low
        self._consumer.incremental_unassign([place])
        self._assign([partition])

    def _on_error(self, error: Any) -> None:
        if error.code() in _REFUSALS or error.fatal():
            self._failure = (
                f"Kafka refused the connection: {self._settings.scrub(error.str())}. "
                "Check the credentials and certificates in --kafka-config."
            )

    def _probe(self, admin: Any) -> None:
        """Watch for outages and new partitions, off the polling thread because it can block."""
        seen = False
        while not self._closed.is_set():
            try:
                topic = admin.list_topics(self._settings.topic, _PROBE_TIMEOUT_SECONDS).topics[
                    self._settings.topic
                ]
            except KafkaException:
                self._reachable = {}
                time.sleep(POLL_SECONDS)
                continue
            if topic.error is None:
                seen = True
                self._reachable = {p: info.leader >= 0 for p, info in topic.partitions.items()}
            elif topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART and not seen:
                self._failure = f"Kafka has no topic {self._settings.topic}. Check its name."
            else:
                self._reachable = {}
                self._on_error(topic.error)
            self._closed.wait(_PROBE_SECONDS)
