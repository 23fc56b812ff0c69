"""Finds the fields that the user named in JSON objects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from streamldp._formats.blocks import Block
from streamldp._formats.json_objects import parse_object
from streamldp._ingest.columns import MissingColumn, Path, find_columns, missing_column, outermost
from streamldp._ingest.schema import EventSchema

# A field that none of this many objects has is taken to be misspelt.
SEARCHED_OBJECTS = 10_000
_MOST_REMEMBERED = 200


# The path to the field of each role.
JsonLayout = dict[str, Path]


def as_named(schema: EventSchema) -> JsonLayout:
    return {role: tuple(name.split(".")) for role, name in schema.roles.items()}


class FieldSearch:
    """Learns how the fields are spelled. Any object may lack one, but not all of them."""

    def __init__(self, schema: EventSchema, source: str, found: dict[str, Path]):
        self._schema, self._source = schema, source
        self.found = found
        self._seen: dict[Path, None] = {}
        self._names: Counter[str] = Counter()
        self._objects = 0

    @property
    def done(self) -> bool:
        return len(self.found) == len(self._schema.roles)

    def layout(self, block: Block, final: bool) -> JsonLayout:
        """The layout for `block`, after learning from it."""
        if not self.done:
            for record in block.records():
                if not isinstance(parsed := parse_object(record.as_py()), str):
                    self._learn(parsed)
                    if self.done or self._objects == SEARCHED_OBJECTS:
                        break
        if not self.done and (self._objects == SEARCHED_OBJECTS or (final and self._objects)):
            raise self._missing()
        return as_named(self._schema) | self.found

    def _missing(self) -> MissingColumn:
        # A name that comes and goes may be data, such as a person's.
        usual = [path for path in self._seen if 2 * self._names[path[0]] > self._objects]
        names = outermost(usual)
        names += [""] * (len(outermost(self._seen)) - len(names))
        remedy = " If the rows are inside one, take them out with `jq -c '.NAME[]'`."
        return missing_column(
            self._schema, self.found, names, self._source, remedy * (self._objects == 1)
        )

    def _learn(self, parsed: dict[str, Any]) -> None:
        self._objects += 1
        self._names.update(
            name for name in parsed if name in self._names or len(self._names) < _MOST_REMEMBERED
        )
        paths = [path for path in _leaves(parsed) if path not in self._seen]
        if paths:
            names = [".".join(path) for path in paths]
            for role, position in find_columns(self._schema, names, self._source).items():
                self.found.setdefault(role, paths[position])
            self._seen.update(dict.fromkeys(paths[: _MOST_REMEMBERED - len(self._seen)]))


def _leaves(parsed: dict[str, Any], parent: Path = ()) -> Iterator[Path]:
    for name, entry in parsed.items():
        if isinstance(entry, dict):
            yield from _leaves(entry, (*parent, name))
        else:
            yield (*parent, name)
