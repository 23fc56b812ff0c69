"""The Beam pipeline for files, on the local runner or a cluster.

Workers read, randomise and sum. The window travels inside the key, which is right on every runner,
Dask included. The sums come back to the command, because a window's records draw on all of its
keys and on the windows before it.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import apache_beam as beam

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.reader import FileSplit
from streamldp._pipeline.job import Job, released
from streamldp._pipeline.runners import Handle, runs_in_process, shared
from streamldp._pipeline.scratch import SHARDS, Scratch, scratch_folder, shard_of
from streamldp._sums.record_lines import Released
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Group
from streamldp.beam import SumReports

_BYTES_PER_TASK = 64 * 2**20

Progress = Callable[[int], None] | None


@contextmanager
def run_files(
    pipeline: beam.Pipeline,
    job: Job,
    parts: Sequence[FileSplit],
    progress: Progress = None,
    *,
    with_sums: bool = True,
) -> Iterator[tuple[Iterator[Released], Counts]]:
    """Run to the end, then give the windows in closing order and the account of the rows."""
    if runs_in_process(pipeline):
        sums, counts = _sum_here(pipeline, job, parts, progress)
    else:
        sums, counts = _sum_on_workers(pipeline, job, parts)
    yield released(job.series(), sums, with_sums=with_sums), counts


def _summarise(
    job: Job, parts: Sequence[FileSplit], counts: Counts, progress: Progress = None
) -> dict[Group, Summary]:
    """Reads, randomises and sums in one step, so that no runner ever holds a raw value."""
    return job.summarise((b for part in parts for b in job.reader.file(part, progress)), counts)


@dataclass
class _LocalTask:
    """The whole input as one task, whose sums need no shuffle and no folder."""

    job: Job
    parts: Sequence[FileSplit]
    progress: Progress
    counts: Counts = field(default_factory=Counts)
    sums: dict[Group, Summary] = field(default_factory=dict)
    # Kept here because the runner would reword it.
    error: StreamLDPError | None = None


def _sum_here(
    pipeline: beam.Pipeline, job: Job, parts: Sequence[FileSplit], progress: Progress
) -> tuple[dict[Group, Summary], Counts]:
    task = _LocalTask(job, parts, progress)
    with shared(task) as handle:
        _ = pipeline | beam.Impulse() | "Summarise" >> beam.Map(_run_local_task, handle)
        pipeline.run().wait_until_finish()
    if task.error:
        raise task.error
    return task.sums, task.counts


def _run_local_task(_: bytes, handle: Handle) -> None:
    task: _LocalTask = handle.get()
    try:
        task.sums = _summarise(task.job, task.parts, task.counts, task.progress)
    except StreamLDPError as error:
        task.error = error


def _sum_on_workers(
    pipeline: beam.Pipeline, job: Job, parts: Sequence[FileSplit]
) -> tuple[dict[Group, Summary], Counts]:
    if job.cap:
        # One worker must see all of a person's rows, and raw rows are never shuffled.
        tasks = [list(parts)]
    else:
        tasks = [[piece] for p in parts for piece in p.split(p.size // _BYTES_PER_TASK + 1)]
    with scratch_folder(pipeline.options.get_all_options().get("temp_location")) as scratch:
        _ = (
            pipeline
            | "Tasks" >> beam.Create(list(enumerate(tasks)))
            | "Summarise" >> beam.FlatMap(_run_task, job, scratch)
            | "Sum" >> beam.CombinePerKey(SumReports(job.protocol))
            | "Shard" >> beam.Map(_by_shard)
            | "Gather" >> beam.GroupByKey()
            | "Hand back" >> beam.MapTuple(scratch.write_shard)
        )
        try:
            pipeline.run().wait_until_finish()
        except Exception as error:
            raise StreamLDPError(
                f"The job failed on its runner with {type(error).__name__}. Check that the runner "
                "is reachable and that its workers have streamldp and the input, then its logs."
            ) from None
        counts = scratch.read_accounts(len(tasks))
        sums = scratch.read_shards(job.protocol)
    job.limits.check(len({key for _, key in sums}), len(sums))
    return sums, counts


def _run_task(
    task: tuple[int, list[FileSplit]], job: Job, scratch: Scratch
) -> Iterator[tuple[str, Summary]]:
    number, parts = task
    counts = Counts()
    try:
        sums = _summarise(job, parts, counts)
    except StreamLDPError as error:
        # Runners retry and reword exceptions, and this one is for the user as it stands.
        scratch.write_error(number, error)
        return
    scratch.write_account(number, counts)
    if number == 0:
        # So every shard is written, and one that is missing is known to be lost.
        yield from ((str(shard), Summary(job.protocol)) for shard in range(SHARDS))
    while sums:
        (window, key), summary = sums.popitem()
        yield json.dumps([*window, key]), summary


def _by_shard(labelled: tuple[str, Summary]) -> tuple[int, tuple[str, Summary]]:
    return shard_of(labelled[0]), labelled
