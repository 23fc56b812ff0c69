"""Sets up a run on standard input, followed files or a Kafka topic."""

import glob
import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict
from functools import partial
from typing import Any

from streamldp._cli.publisher import print_totals, publishing
from streamldp._core.errors import StreamLDPError
from streamldp._core.times import parse_duration
from streamldp._ingest.reader import topic_name
from streamldp._ingest.schema import EventSchema
from streamldp._live.checkpoint import Checkpoints, Resume
from streamldp._live.session import Session, Timing
from streamldp._pipeline.job import Job
from streamldp._pipeline.output import refuse_overwriting
from streamldp._pipeline.settings import LiveSettings, OutputSettings
from streamldp._publish.folder.retention import Retention
from streamldp._sums.reports import Reports
from streamldp._sums.source import Source

DEFAULT_LATENESS = "5s"
DEFAULT_IDLE = "30s"

# Opens a source at a saved position.
_Opener = Callable[[Any], Source[Reports]]


def run_live_input(
    live: LiveSettings,
    output: OutputSettings,
    job: Job,
    inputs: list[str],
    beam_arguments: list[str],
) -> None:
    retention = Retention.parse(live.keep, live.keep_sums)
    if (live.keep or live.keep_sums) and not job.windowing:
        raise StreamLDPError("--keep deletes old windows, and this run has none. Add --window.")
    timing = Timing(
        parse_duration(live.lateness or DEFAULT_LATENESS, "--lateness"),
        parse_duration(live.idle or DEFAULT_IDLE, "--idle"),
        parse_duration(live.every, "--every") if live.every else None,
        retention.records,
    )
    if _picks_at_random(job) and (job.slides or live.every):
        raise StreamLDPError(
            "--pick random chooses a person's rows when their window ends, so live it cannot go "
            "with --slide or --every. Drop one of the two."
        )
    if output.out:
        refuse_overwriting(output.out, (path for name in inputs for path in _matches(name)))
    name, open_source = _source(live, job, inputs)
    with ExitStack() as stack:
        checkpoints = None
        if live.state:
            checkpoints = Checkpoints(live.state, job, _fixed_settings(job, name))
            stack.callback(checkpoints.close)
        resume = checkpoints.load() if checkpoints else Resume.fresh(job)
        source = stack.enter_context(closing(open_source(resume.position)))
        from streamldp._live.pipeline import Feed, run_feeds
        from streamldp._pipeline.runners import make_pipeline, runs_in_process

        pipeline = make_pipeline(beam_arguments)
        if not runs_in_process(pipeline):
            raise StreamLDPError(
                "Live input runs on the local runner. To stream on a cluster, put the transforms "
                "in a Beam program, as pipelines/cluster.py does."
            )
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stop.set())
        counts = resume.state.counts
        stack.callback(print_totals, counts)
        with publishing(output, live=True, resume=resume.output, retention=retention) as publisher:
            session = Session(
                job, timing, resume, checkpoints, publisher, stop.is_set, source.saved
            )
            run_feeds(pipeline, [Feed(source, session)], stop.is_set)
    if not stop.is_set():
        counts.require_used()


def _source(live: LiveSettings, job: Job, inputs: list[str]) -> tuple[Any, _Opener]:
    """The source's lasting name, and how to open it."""
    is_topic = any(name.startswith("kafka:") for name in inputs)
    if len(inputs) > 1 and (is_topic or "-" in inputs):
        raise StreamLDPError("Standard input or a topic must be the only input. Drop the others.")
    if live.kafka_config and not is_topic:
        raise StreamLDPError("--kafka-config is for a kafka:// input. Drop it.")
    if is_topic:
        # The brokers are left out of the name, since they may move.
        return {"topic": topic_name(inputs[0])}, partial(
            job.reader.topic, inputs[0], live.kafka_config
        )
    if inputs == ["-"]:
        return "-", job.reader.standard_input
    paths = [path for name in inputs for path in _matches(name)]
    patterns = sorted(os.path.abspath(name) for name in inputs)
    return patterns, partial(job.reader.followed, paths)


def _picks_at_random(job: Job) -> bool:
    return job.cap is not None and job.cap.pick == "random"


def _matches(name: str) -> list[str]:
    return [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True)) or [name]


def _fixed_settings(job: Job, source: Any) -> dict[str, Any]:
    """What a restart may not change, because the saved sums would no longer mean the same."""
    return {
        "input": source,
        "choice of columns": job.schema.identity(job.options)
        if isinstance(job.schema, EventSchema)
        else None,
        "--window, --slide or --timezone": asdict(job.windowing) if job.windowing else None,
        "--cumulative": job.cumulative,
        "--max-per-user": job.cap.rows if job.cap else None,
        "--pick": "random" if _picks_at_random(job) else None,
    }
