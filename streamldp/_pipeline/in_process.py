"""Lets a DoFn on the local runner reach an object that cannot be pickled."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_objects: dict[str, Any] = {}


@dataclass(frozen=True)
class Handle:
    name: str

    def get(self) -> Any:
        """The object, or None in another process."""
        return _objects.get(self.name)


@contextmanager
def shared(thing: Any) -> Iterator[Handle]:
    name = uuid.uuid4().hex
    _objects[name] = thing
    try:
        yield Handle(name)
    finally:
        del _objects[name]
