"""The Beam pipeline for files, on the local runner or a cluster.

The window travels inside the key, which is right on every runner, Dask included, and allows
calendar windows. Workers leave their results in a scratch folder for the command to publish.
"""

import heapq
import json
import pickle
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems

from streamldp._collect.record_lines import Released
from streamldp._collect.summary import Summary
from streamldp._collect.windows import Group, Window, group_order
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._estimate.series import Reporter
from streamldp._ingest.reader import Part
from streamldp._run.job import Job
from streamldp._run.runners import Handle, runs_in_process, shared
from streamldp._run.sharing import release_series
from streamldp.beam import SumReports

_BYTES_PER_TASK = 64 * 2**20
# On a cluster, keys are estimated in this many groups, each of which becomes one file.
_SHARDS = 16


@contextmanager
def run_files(
    pipeline: beam.Pipeline,
    job: Job,
    parts: Sequence[Part],
    progress: Callable[[int], None] | None = None,
) -> Iterator[tuple[Iterator[Released], Counts]]:
    """Run to the end, then give the windows in closing order and the account of the rows."""
    local = runs_in_process(pipeline)
    if local or job.cap:
        # One worker must see all of a person's rows, and raw rows are never shuffled.
        tasks = [list(parts)]
    else:
        tasks = [
            [piece] for part in parts for piece in part.split(part.size // _BYTES_PER_TASK + 1)
        ]
    with _scratch_folder(pipeline) as scratch, shared(progress) as progress_handle:
        _ = (
            pipeline
            | "Tasks" >> beam.Create(list(enumerate(tasks)), reshuffle=not local)
            | "Summarise" >> beam.ParDo(_Summarise(job, scratch, progress_handle))
            | "Sum" >> beam.CombinePerKey(SumReports(job.protocol))
            | "Shard" >> beam.Map(_shard, 1 if local else _SHARDS)
            | "Series" >> beam.GroupByKey()
            | "Estimate" >> beam.ParDo(_EstimateSeries(job.reporter(), scratch, local))
        )
        try:
            pipeline.run().wait_until_finish()
        except Exception as error:
            if local:
                raise
            raise StreamLDPError(
                f"The job failed on its runner with {type(error).__name__}. Check that the runner "
                "is reachable and that its workers have streamldp and the input, then its logs."
            ) from None
        counts = _account(scratch, len(tasks))
        yield _released(scratch), counts


class _Summarise(beam.DoFn):
    """Reads, privatises and sums in one step, so that no runner ever holds a raw value."""

    def __init__(self, job: Job, scratch: str, progress: Handle):
        self._job = job
        self._scratch = scratch
        self._progress = progress

    def process(self, task: tuple[int, list[Part]]) -> Iterator[tuple[str, Summary]]:
        number, parts = task
        counts = Counts()
        progress = self._progress.get()
        batches = (batch for part in parts for batch in self._job.reader.file(part, progress))
        try:
            summaries = self._job.summarise(batches, counts)
            account = counts.to_dict()
        except StreamLDPError as error:
            # Runners retry and reword exceptions, and this one is for the user as it stands.
            summaries, account = {}, {"error": str(error)}
        _write(self._scratch, f"account-{number}", [account])
        while summaries:
            (window, key), summary = summaries.popitem()
            yield json.dumps([*window, key]), summary


def _shard(labelled: tuple[str, Summary], shards: int) -> tuple[int, tuple[Group, Summary]]:
    label, summary = labelled
    end, start, key = json.loads(label)
    return zlib.crc32(json.dumps(key).encode()) % shards, ((Window(end, start), key), summary)


class _EstimateSeries(beam.DoFn):
    """Estimates each key's windows in order, since a record refers to the one before."""

    def __init__(self, reporter: Reporter, scratch: str, has_machine: bool):
        self._has_machine = has_machine
        self._reporter = reporter
        self._scratch = scratch

    def process(self, shard: tuple[int, Iterable[tuple[Group, Summary]]]) -> None:
        number, summaries = shard
        released = release_series(self._reporter, summaries, share=self._has_machine)
        _write(self._scratch, f"windows-{number}", released)


def _account(scratch: str, tasks: int) -> Counts:
    counts = Counts()
    for number in range(tasks):
        path = FileSystems.join(scratch, f"account-{number}")
        if not FileSystems.exists(path):
            raise StreamLDPError(
                "The workers' results did not arrive. Pass --temp_location=DIR, with a folder "
                "that this machine and every worker can reach."
            )
        (account,) = _read(path)
        if "error" in account:
            raise StreamLDPError(account["error"])
        counts.add(Counts.from_dict(account))
    return counts


def _released(scratch: str) -> Iterator[Released]:
    paths = (FileSystems.join(scratch, f"windows-{shard}") for shard in range(_SHARDS))
    shards = [_read(path) for path in paths if FileSystems.exists(path)]
    return (released for _, released in heapq.merge(*shards, key=lambda e: group_order(e[0])))


@contextmanager
def _scratch_folder(pipeline: beam.Pipeline) -> Iterator[str]:
    options: dict[str, Any] = pipeline.options.get_all_options()
    if not options.get("temp_location"):
        with tempfile.TemporaryDirectory(prefix="streamldp-", ignore_cleanup_errors=True) as folder:
            yield folder
        return
    folder = FileSystems.join(options["temp_location"], f"streamldp-{uuid.uuid4().hex}")
    FileSystems.mkdirs(folder)
    try:
        yield folder
    finally:
        FileSystems.delete([FileSystems.join(folder, "")])


def _write(scratch: str, name: str, items: Iterable[Any]) -> None:
    # A retry overwrites its earlier attempt, so only one randomisation is ever published.
    with FileSystems.create(FileSystems.join(scratch, name)) as file:
        for item in items:
            pickle.dump(item, file)


def _read(path: str) -> Iterator[Any]:
    with FileSystems.open(path) as file:
        while file.peek(1):
            yield pickle.load(file)
