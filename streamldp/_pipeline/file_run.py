"""The command's pipeline for files: the public transforms, on the local runner or a cluster."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import apache_beam as beam

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.reader import FileSplit
from streamldp._pipeline import spool
from streamldp._pipeline.job import Job
from streamldp._pipeline.output import Write, write_all
from streamldp._pipeline.runners import Handle, make_pipeline, runs_in_process, shared
from streamldp._pipeline.transforms.combine import SumReports
from streamldp._pipeline.transforms.estimate import estimate_for
from streamldp._pipeline.transforms.files import Console, source_for
from streamldp._pipeline.transforms.folder import Destination, writer_for
from streamldp._sums.record_lines import Released

# What Beam adds to the message of a step's exception.
_STEP_NAME = " [while running '"


def run_files(
    pipeline: beam.Pipeline,
    job: Job,
    splits: Sequence[FileSplit],
    write: Write,
    progress: Callable[[int], None] | None = None,
    *,
    with_sums: bool = True,
) -> Counts:
    """Give `write` the records in closing order, and return the account of the rows."""
    console, totals, is_local = Console(progress), Counts(), runs_in_process(pipeline)

    def begin(counts: Counts) -> Write:
        counts.remarks |= console.remarks | job.advice(counts)
        totals.add(counts)
        return write

    with ExitStack() as stack:
        if is_local:
            opener = partial(_in_this_process, stack.enter_context(shared(begin)))
        else:
            temp_location = pipeline.options.get_all_options().get("temp_location")
            path = stack.enter_context(spool.spool_path(temp_location))
            opener = partial(spool.writing, path)
        _ = (
            pipeline
            | source_for(job, splits, stack.enter_context(shared(console)))
            | beam.CombinePerKey(SumReports(job.protocol))
            | estimate_for(job)
            | writer_for(Destination(opener, with_sums))
        )
        try:
            pipeline.run().wait_until_finish()
        except Exception as error:
            raise (_as_first_raised(error) if is_local else _from_cluster(error)) from None
        if not is_local:
            counts, windows = spool.read(path)
            write_all(begin(counts), windows, counts)
    return totals


def collect_files(job: Job, splits: Sequence[FileSplit]) -> tuple[list[Released], Counts]:
    """All the records of a small input, from the local runner."""
    found: list[Released] = []

    def write(windows: Sequence[Released], counts: Counts, *, is_part: bool = False) -> None:
        found.extend(windows)

    return found, run_files(make_pipeline(), job, splits, write)


@contextmanager
def _in_this_process(begin: Handle, counts: Counts) -> Iterator[Write]:
    yield begin.get()(counts)


def _as_first_raised(error: BaseException) -> BaseException:
    while _STEP_NAME in str(error) and error.__context__:
        error = error.__context__
    return error


def _from_cluster(error: Exception) -> StreamLDPError:
    """Our own message if the runner passes one on. Another library's may quote a row."""
    text = f"{type(error).__name__}: {error}"
    if own := re.findall(r"StreamLDPError: (.*?)(?: \[while running '|$)", text, re.MULTILINE):
        return StreamLDPError(own[0])
    return StreamLDPError(
        f"The job failed on its runner with {type(error).__name__}. Check that the runner is "
        "reachable and that its workers have streamldp and the input, then its logs."
    )
