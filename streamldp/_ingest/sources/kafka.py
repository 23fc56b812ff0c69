"""A Kafka topic of JSON messages. Offsets live in our checkpoint, not in a consumer group."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.messages import decode_messages
from streamldp._ingest.schema import ReadOptions, Schema
from streamldp._ingest.sources.kafka_settings import KafkaSettings
from streamldp._ingest.sources.kafka_watcher import TIMEOUT_SECONDS, TopicView, TopicWatcher
from streamldp._ingest.sources.position import FORMAT, format_of
from streamldp._ingest.values import Decoded, Values
from streamldp._sums.source import POLL_SECONDS, Poll, Source


@dataclass
class PartitionPosition:
    """Its fields are the stored format."""

    # The next to read. None until the partition's leader has said where it begins.
    offset: int | None
    # The last message read, by which a restart sees that the offsets still mean the same.
    last_offset: int | None = None
    last_timestamp: int | None = None


class TopicPosition:
    def __init__(self, topic: str, saved: Any):
        self._topic = topic
        self._topic_id: str | None = None
        self.places: dict[int, PartitionPosition] = {}
        self._is_restart = saved is not None
        # Format 1 left out partitions that had given no message.
        self._lists_every_partition = saved is not None and format_of(saved) > 1
        if self._lists_every_partition:
            self._topic_id = saved["topic_id"]
            self.places = {int(n): PartitionPosition(**p) for n, p in saved["partitions"].items()}
        elif saved is not None:
            self.places = {
                int(number): PartitionPosition(offset) for number, offset in saved.items()
            }

    def update(self, view: TopicView) -> list[str]:
        """Take in the topic as it is now, and give remarks on it."""
        if self._topic_id is None:
            is_same = self.places.keys() <= view.has_leader.keys()
        else:
            is_same = view.topic_id == self._topic_id
        if not is_same:
            raise StreamLDPError(
                f"The topic {self._topic} is not the one that was being read: it was deleted and "
                "made again, or these brokers are another cluster. Name the right brokers, or "
                "start with a new --state folder, which reads every message that it holds."
            )
        notices = []
        if self._is_restart and self._topic_id is None:
            notices.append(
                f"No id was saved for the topic {self._topic}. It is taken to be the same one, "
                "and if it was made again meanwhile, its first messages may be missed."
            )
        for number in view.has_leader:
            # A partition that was added later began at 0, so whatever it lacks was lost.
            first = 0 if self._lists_every_partition else None
            place = self.places.setdefault(number, PartitionPosition(first))
            if place.offset is None:
                place.offset = view.first_offsets.get(number)
                if self._is_restart and place.offset:
                    notices.append(
                        f"No offset was saved for {self._topic}[{number}], which now begins at "
                        f"{place.offset:,}. Messages deleted before that are not counted."
                    )
        self._topic_id = view.topic_id
        self._is_restart, self._lists_every_partition = False, True
        return notices

    def saved(self) -> dict[str, Any]:
        partitions = {str(number): vars(replace(place)) for number, place in self.places.items()}
        return {"format": FORMAT, "topic_id": self._topic_id, "partitions": partitions}


DELETED_UNREAD = "deleted from the topic before it was read"

_MESSAGES_PER_POLL = 20_000
# A broker that has just started may not know of a topic yet.
_DENIALS_TO_BELIEVE = 5
# Waiting does not mend these.
_REFUSALS = (
    KafkaError._AUTHENTICATION,
    KafkaError._SSL,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
)
# librdkafka reports these and then skips the messages, or asks for them for ever.
_UNREADABLE = (
    KafkaError._BAD_MSG,
    KafkaError._BAD_COMPRESSION,
    KafkaError._NOT_IMPLEMENTED,
    KafkaError.INVALID_MSG,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.UNSUPPORTED_COMPRESSION_TYPE,
)


class KafkaTopic(Source[Decoded]):
    def __init__(
        self, settings: KafkaSettings, schema: Schema, options: ReadOptions, position: Any = None
    ):
        self._settings = settings
        self._schema = schema
        self._options = options
        self._saved = position
        self._position = TopicPosition(settings.topic, position)
        # For each assigned partition, whether its last fetch found no message.
        self._at_end: dict[int, bool] = {}
        self._held: list[Any] = []
        self._fetched_at = 0.0
        self._failure: str | None = None
        self._reported_down = False
        consumer = {
            "group.id": "streamldp",
            "fetch.queue.backoff.ms": 10,
            "check.crcs": True,
            **settings.config(),
            "error_cb": self._on_error,
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
        }
        self._consumer = self._client(Consumer, consumer)
        admin = self._client(AdminClient, {**settings.config(), "allow.auto.create.topics": False})
        self._watcher = TopicWatcher(admin, settings.topic, self._on_error)

    def poll(self) -> Poll[Decoded]:
        poll: Poll[Decoded] = Poll({})
        if not self._held:
            self._held = self._consumer.consume(_MESSAGES_PER_POLL, POLL_SECONDS)
            self._fetched_at = time.monotonic()
        # The client goes on in a new topic of the same name. So messages wait for proof that the
        # topic still had its id after they were fetched.
        view = self._watcher.view_since(self._fetched_at) if self._held else self._watcher.view
        if view:
            poll.notices += self._position.update(view)
            self._take(self._held, poll)
            self._held = []
            self._assign([number for number in self._position.places if number not in self._at_end])
            self._saved = self._position.saved()
        self._raise_failure()
        poll.caught_up = {
            self._name(number): self._is_caught_up(number, view) for number in self._position.places
        }
        poll.position = self._saved
        if (is_down := self._watcher.is_down) != self._reported_down:
            self._reported_down = is_down
            waiting = f"Kafka at {self._settings.brokers} does not answer: waiting for it."
            poll.notices.append(waiting if is_down else "Kafka answers again.")
        return poll

    def close(self) -> None:
        # Consumer.close can block for seconds in an outage, and has no offsets to commit.
        self._watcher.close()

    def _name(self, number: int) -> str:
        return f"{self._settings.topic}[{number}]"

    def _client(self, kind: Callable[[Any], Any], config: dict[str, Any]) -> Any:
        try:
            return kind({name: value for name, value in config.items() if value != ""})
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise StreamLDPError(
                f"Kafka refused a setting: {self._settings.scrub(cause)}. Correct --kafka-config."
            ) from None

    def _assign(self, numbers: list[int]) -> None:
        starts = []
        for number in numbers:
            place = self._position.places[number]
            if place.offset is not None:
                start = place.offset if place.last_offset is None else place.last_offset
                starts.append(TopicPartition(self._settings.topic, number, start))
                self._at_end[number] = False
        if starts:
            self._consumer.incremental_assign(starts)

    def _is_caught_up(self, number: int, view: TopicView | None) -> bool:
        # During an outage no partition counts as quiet, so no window closes for want of rows.
        if not (view and view.has_leader.get(number) and self._at_end.get(number)):
            return False
        # A fetch ends at the first open transaction, and messages may wait behind it.
        partition = TopicPartition(self._settings.topic, number)
        _, high = self._consumer.get_watermark_offsets(partition, cached=True)
        return bool(self._position.places[number].offset >= high)

    def _take(self, events: list[Any], poll: Poll[Decoded]) -> None:
        by_partition = defaultdict(list)
        for event in events:
            by_partition[event.partition()].append(event)
        for number, mixed in by_partition.items():
            messages = []
            for event in mixed:
                if (error := event.error()) is None:
                    messages.append(event)
                else:
                    self._take_messages(number, messages, poll)
                    self._take_event(number, error, event.offset(), poll)
                    messages = []
            self._take_messages(number, messages, poll)

    def _take_messages(self, number: int, messages: list[Any], poll: Poll[Decoded]) -> None:
        if not messages:
            return
        place, name = self._position.places[number], self._name(number)
        while messages and messages[0].offset() < place.offset:
            again = messages.pop(0)
            if (again.offset(), again.timestamp()[1]) != (place.last_offset, place.last_timestamp):
                raise self._rewritten(number)
        if messages:
            values, offsets = [m.value() for m in messages], [m.offset() for m in messages]
            batch = decode_messages(values, offsets, name, self._schema, self._options)
            poll.batches.append((name, batch))
            place.last_offset, place.last_timestamp = offsets[-1], messages[-1].timestamp()[1]
            place.offset = offsets[-1] + 1
            self._at_end[number] = False

    def _take_event(self, number: int, error: Any, offset: int, poll: Poll[Decoded]) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            place = self._position.places[number]
            if offset < (place.offset or 0):
                raise self._rewritten(number)
            # This passes transactions' markers and aborted messages, which are no rows.
            place.offset, self._at_end[number] = offset, True
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            self._skip_deleted(number, poll)
        elif error.code() == KafkaError._LOG_TRUNCATION:
            raise self._rewritten(number)
        elif error.code() in _UNREADABLE:
            raise StreamLDPError(
                f"{self._name(number)} has a message that cannot be read: "
                f"{self._settings.scrub(error.str())}. If it is too large, raise fetch.max.bytes "
                "in --kafka-config. Otherwise mend the partition, or delete records up to there."
            )
        else:
            self._on_error(error)

    def _skip_deleted(self, number: int, poll: Poll[Decoded]) -> None:
        place, name = self._position.places[number], self._name(number)
        partition, wanted = TopicPartition(self._settings.topic, number), place.offset or 0
        try:
            low, high = self._consumer.get_watermark_offsets(partition, TIMEOUT_SECONDS)
        except (KafkaException, TypeError):  # It gives None after a timeout.
            low, high = 0, wanted
        if wanted > high:
            raise self._rewritten(number)
        if place.last_offset is not None and place.last_offset < low:
            place.last_offset = place.last_timestamp = None
        if wanted < low:
            lost = Values(np.zeros(0))
            lost.dropped.reject(DELETED_UNREAD, low - wanted, [(name, wanted)])
            poll.batches.append((name, lost))
            poll.notices.append(
                f"Offsets {wanted:,} to {low - 1:,} of {name} were deleted before they were read. "
                "Each counts as a rejected row, though in a topic with transactions not all were."
            )
            place.offset = low
        self._consumer.incremental_unassign([partition])
        del self._at_end[number]

    def _rewritten(self, number: int) -> StreamLDPError:
        return StreamLDPError(
            f"{self._name(number)} no longer holds the messages that were read from it, so it was "
            "cut back or made again. Start with a new --state folder, which reads every message "
            "that it holds."
        )

    def _raise_failure(self) -> None:
        topic, denials = self._settings.topic, self._watcher.denials
        if self._failure:
            raise StreamLDPError(self._failure)
        if denials and self._saved is None:
            raise StreamLDPError(f"Kafka has no topic {topic}. Check its name.")
        if denials >= _DENIALS_TO_BELIEVE:
            raise StreamLDPError(
                f"The topic {topic} has been deleted, and any messages not yet read with it. "
                "If it is made again, start with a new --state folder."
            )

    def _on_error(self, error: Any) -> None:
        if error.code() in _REFUSALS or error.fatal():
            self._failure = (
                f"Kafka refused the connection: {self._settings.scrub(error.str())}. "
                "Check the credentials and certificates in --kafka-config."
            )
