"""The Beam pipeline of a live run.

Python's local runners fire Beam's own windows only when the input ends. So an impulse starts a
generator that polls the source, and the runner fuses it with the steps after it, which pass each
poll straight through. No step here may group by key: that would wait for the end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import apache_beam as beam

from streamldp._collect.reports import Reports
from streamldp._collect.source import Poll, Source
from streamldp._core.errors import StreamLDPError
from streamldp._run.live.session import Session
from streamldp._run.runners import Handle, shared


@dataclass
class _Run:
    source: Source[Reports]
    session: Session
    stopping: Callable[[], bool]
    # Kept here because the runner would reword them.
    source_error: StreamLDPError | None = None
    session_error: StreamLDPError | OSError | None = None


def run_live(
    pipeline: beam.Pipeline,
    source: Source[Reports],
    session: Session,
    stopping: Callable[[], bool],
) -> None:
    """Run until the source ends or fails, or `stopping` says so."""
    run = _Run(source, session, stopping)
    session.start()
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
    session.stop()
    if run.source_error:
        raise run.source_error


def _polls(_: bytes, handle: Handle) -> Iterator[Poll[Reports]]:
    run: _Run = handle.get()
    while not run.stopping() and not run.session_error:
        try:
            poll = run.source.poll()
        except StreamLDPError as error:
            run.source_error = error
            return
        yield poll
        if poll.ended:
            return


def _merge(poll: Poll[Reports], handle: Handle) -> None:
    run: _Run = handle.get()
    try:
        run.session.take(poll)
    except (StreamLDPError, OSError) as error:
        run.session_error = error
