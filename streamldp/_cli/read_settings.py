"""The options for reading, as the objects that the readers take."""

from dataclasses import fields
from types import SimpleNamespace

from streamldp._cli.settings import stated
from streamldp._ingest.schema import EventSchema, ReadOptions


def event_schema(given: SimpleNamespace) -> EventSchema:
    return EventSchema(given.value, given.time, given.key, given.user)


def read_options(given: SimpleNamespace) -> ReadOptions:
    return ReadOptions(**stated(given, *(field.name for field in fields(ReadOptions))))
