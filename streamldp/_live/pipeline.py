"""The Beam pipeline of a live run.

Python's local runners fire Beam's own windows only when the input ends. So an impulse starts a
generator that polls the source, and the runner fuses it with the steps after it, which pass each
poll straight through. No step here may group by key: that would wait for the end.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import NamedTuple

import apache_beam as beam

from streamldp._core.errors import StreamLDPError
from streamldp._live.session import Session
from streamldp._pipeline.runners import Handle, shared
from streamldp._sums.reports import Reports
from streamldp._sums.source import Poll, Source


class Feed(NamedTuple):
    source: Source[Reports]
    session: Session


@dataclass
class _Run:
    feeds: Sequence[Feed]
    stopping: Callable[[], bool]
    # Kept here because the runner would reword them.
    source_error: StreamLDPError | None = None
    session_error: StreamLDPError | OSError | None = None


def run_feeds(pipeline: beam.Pipeline, feeds: Sequence[Feed], stopping: Callable[[], bool]) -> None:
    """Poll the feeds in turn, until a source ends or fails, or `stopping` says so."""
    run = _Run(feeds, stopping)
    for feed in feeds:
        feed.session.start()
    with shared(run) as handle:
        _ = (
            pipeline
            | beam.Impulse()
            | "Poll and privatise" >> beam.FlatMap(_polls, handle)
            | "Merge and release" >> beam.Map(_merge, handle)
        )
        pipeline.run().wait_until_finish()
    if run.session_error:
        # Memory may be ahead of the source's position, so the last checkpoint has to stand.
        raise run.session_error
    for feed in feeds:
        feed.session.stop()
    if run.source_error:
        raise run.source_error


def _polls(_: bytes, handle: Handle) -> Iterator[tuple[int, Poll[Reports]]]:
    run: _Run = handle.get()
    for number, feed in cycle(enumerate(run.feeds)):
        if run.stopping() or run.session_error:
            return
        try:
            poll = feed.source.poll()
        except StreamLDPError as error:
            run.source_error = error
            return
        yield number, poll
        if poll.ended:
            return


def _merge(polled: tuple[int, Poll[Reports]], handle: Handle) -> None:
    run: _Run = handle.get()
    number, poll = polled
    try:
        run.feeds[number].session.take(poll)
    except (StreamLDPError, OSError) as error:
        run.session_error = error
