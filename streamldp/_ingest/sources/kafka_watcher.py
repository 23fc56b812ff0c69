"""Asks the brokers about a topic, off the polling thread because an answer can take seconds."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import OffsetSpec

from streamldp._sums.source import POLL_SECONDS

TIMEOUT_SECONDS = 5.0

# How often an outage, a deletion or a new partition is looked for while no messages come.
_IDLE_SECONDS = 1.0


@dataclass(frozen=True)
class TopicView:
    asked_at: float
    # Brokers before Kafka 2.8 give none.
    topic_id: str | None
    has_leader: dict[int, bool]
    # Where each partition began when it was first seen.
    first_offsets: dict[int, int]


class TopicWatcher:
    def __init__(self, admin: Any, topic: str, on_error: Callable[[Any], None]):
        self._admin, self._topic, self._on_error = admin, topic, on_error
        # None before the first answer, and while there is none.
        self.view: TopicView | None = None
        self.is_down = False
        # How many answers in a row said that there is no such topic.
        self.denials = 0
        self._first_offsets: dict[int, int] = {}
        self._is_closed = False
        self._wanted = threading.Event()
        self._answered = threading.Condition()
        threading.Thread(target=self._watch, daemon=True).start()

    def view_since(self, moment: float) -> TopicView | None:
        """An answer to a question asked after `moment`, if one comes within a poll's time."""

        def fresh() -> TopicView | None:
            return view if (view := self.view) and view.asked_at >= moment else None

        with self._answered:
            if not fresh() and not self.denials:
                self._wanted.set()
            return self._answered.wait_for(fresh, POLL_SECONDS)

    def close(self) -> None:
        self._is_closed = True
        self._wanted.set()

    def _watch(self) -> None:
        while not self._is_closed:
            self._wanted.clear()
            try:
                view, self.denials, self.is_down = self._ask(), 0, False
            except KafkaException as failure:
                error, view = failure.args[0], None
                is_denial = error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
                self.denials, self.is_down = self.denials + 1 if is_denial else 0, not is_denial
                self._on_error(error)
            with self._answered:
                self.view = view
                self._answered.notify_all()
            self._wanted.wait(_IDLE_SECONDS)

    def _ask(self) -> TopicView:
        asked_at = time.monotonic()
        topics = TopicCollection([self._topic])
        answers = self._admin.describe_topics(topics, request_timeout=TIMEOUT_SECONDS)
        topic = answers[self._topic].result()
        has_leader = {partition.id: partition.leader is not None for partition in topic.partitions}
        new = {
            TopicPartition(self._topic, number): OffsetSpec.earliest()
            for number, is_led in has_leader.items()
            if is_led and number not in self._first_offsets
        }
        answers = self._admin.list_offsets(new, request_timeout=TIMEOUT_SECONDS) if new else {}
        for place, answer in answers.items():
            with suppress(KafkaException):
                self._first_offsets[place.partition] = answer.result().offset
        uuid = topic.topic_id
        has_id = uuid.get_most_significant_bits() or uuid.get_least_significant_bits()
        return TopicView(
            asked_at, str(uuid) if has_id else None, has_leader, dict(self._first_offsets)
        )
