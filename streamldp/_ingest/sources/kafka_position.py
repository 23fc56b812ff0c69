"""Which topic was read and how far, and the checks that it is still the same one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.sources.kafka_watcher import TopicView
from streamldp._ingest.sources.position import FORMAT, format_of


@dataclass
class PartitionPlace:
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
        self.places: dict[int, PartitionPlace] = {}
        self._is_restart = saved is not None
        # Format 1 left out partitions that had given no message.
        self._lists_every_partition = saved is not None and format_of(saved) > 1
        if self._lists_every_partition:
            self._topic_id = saved["topic_id"]
            self.places = {int(n): PartitionPlace(**p) for n, p in saved["partitions"].items()}
        elif saved is not None:
            self.places = {int(number): PartitionPlace(offset) for number, offset in saved.items()}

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
            place = self.places.setdefault(number, PartitionPlace(first))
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
