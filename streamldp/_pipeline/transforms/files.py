"""Transforms from files to sums.

An element holds all the keys of one window, and the window travels in the element's key. That is
right on every runner, Dask included, and three times as fast as an element for each key.
"""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam

from streamldp._core.counts import Counts
from streamldp._core.errors import arguments_named, names_arguments, with_arguments
from streamldp._device.protocol import Protocol
from streamldp._estimate.series import by_window
from streamldp._ingest.beam_step import count_rows
from streamldp._ingest.reader import FileSplit
from streamldp._ingest.schema import EventSchema, Names, ReadOptions
from streamldp._pipeline.job import Job, make_job
from streamldp._pipeline.runners import Handle, runs_in_process
from streamldp._pipeline.settings import PeopleSettings, WindowSettings, from_options
from streamldp._pipeline.transforms.base import SumSource, read_options
from streamldp._sums.window_sums import WindowSums

Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

# Seconds of work, so that a task outweighs the cost of scheduling it and of shuffling its sums.
_BYTES_PER_TASK = 64 * 2**20


@dataclass
class Console:
    """What only the operator's terminal gets, from the workers that are in its process."""

    progress: Callable[[int], None] | None = None
    remarks: set[str] = field(default_factory=set)


class FileSource(SumSource):
    _splits: Sequence[FileSplit]
    _console: Handle | None = None
    """Set if the command runs this, which words errors and shows remarks in its own way."""

    def _plan(
        self,
        files: Files,
        columns: EventSchema | None,
        options: ReadOptions,
        arguments: dict[str, Any],
    ) -> None:
        self._job = make_job(
            self._protocol,
            columns,
            options=options,
            windows=from_options(WindowSettings, arguments),
            people=from_options(PeopleSettings, arguments),
            count=arguments.get("count"),
            total=True,
        )
        names = [files] if isinstance(files, str | os.PathLike) else files
        self._splits = self._job.reader.plan([os.fspath(name) for name in names])

    def expand(self, begin: Any) -> beam.PCollection:
        job, splits = self._job, self._splits
        # One worker sees all of a person's rows, so that not even a pseudonym is shuffled.
        tasks = [list(splits)]
        if splits and not (job.cap or job.sampling or runs_in_process(begin.pipeline)):
            tasks = [
                [p] for split in splits for p in split.split(split.size // _BYTES_PER_TASK + 1)
            ]
        read = beam.FlatMap(_read, job, self._console).with_output_types(tuple[str, Any])
        return begin | "Splits" >> beam.Create(tasks) | "Read" >> read


class PrivatiseFiles(FileSource):
    """Read events from files, randomise them and sum them, all in one step.

    No runner ever holds a raw value. The output is for `CombinePerKey(SumReports(protocol))` and
    then `Estimate`, which give the records of `streamldp run`. Counters are as for `Privatise`.

    Args:
        protocol: How to randomise.
        files: Paths, folders or globs of CSV, JSON Lines, Parquet or Excel files, which this
            machine and every worker can read.
        value, time, key, user: The columns. `time` and `key` may name several.
        window, slide, timezone, align: The windows, as for `streamldp.estimate`. Use no WindowInto.
        keys, max_keys, max_windows: The keys to accept, and the limits on memory.
        max_per_user, pick: A cap on a person's rows in a window, as for `streamldp.estimate`.
        **spelling: How the files are written, as for `streamldp.estimate`, and
            `input_format`, `delimiter` and `sheet`.

    >>> from importlib import resources
    >>> flights = str(resources.files("streamldp") / "_data" / "flights.csv.gz")
    >>> protocol = Protocol.cells(alpha=1, range=(0, 720))
    >>> step = PrivatiseFiles(protocol, flights, value="air_time", time="time_hour", window="1mo")
    """

    @names_arguments
    def __init__(
        self,
        protocol: Protocol,
        files: Files,
        *,
        value: str,
        time: Names = None,
        key: Names = None,
        user: str | None = None,
        window: str | None = None,
        slide: str | None = None,
        timezone: str = "UTC",
        align: str | None = None,
        keys: Sequence[str | None] | None = None,
        max_keys: int | None = None,
        max_windows: int | None = None,
        max_per_user: int | None = None,
        pick: str | None = None,
        **spelling: Any,
    ):
        super().__init__(protocol)
        self._plan(
            files,
            EventSchema(value, time, key, user),
            read_options(self, spelling),
            dict(locals()),
        )


class ReadReports(FileSource):
    """Read devices' reports from files, check them and sum them.

    The output is as that of `PrivatiseFiles`, and gives the records of `streamldp aggregate`.

    Args:
        protocol: The one that the devices use. Other reports are rejected.
        files: Paths, folders or globs, which this machine and every worker can read.
        count: The column that says how many reports a row stands for, in a warehouse's result.
        window, slide, timezone, align: The windows. Without them the whole input is one.
        keys, max_keys, max_windows: The keys to accept, and the limits on memory.
        input_format, encoding: How the files are written, if the content does not show it.
    """

    @names_arguments
    def __init__(
        self,
        protocol: Protocol,
        files: Files,
        *,
        count: str | None = None,
        window: str | None = None,
        slide: str | None = None,
        timezone: str = "UTC",
        align: str | None = None,
        keys: Sequence[str | None] | None = None,
        max_keys: int | None = None,
        max_windows: int | None = None,
        input_format: str | None = None,
        encoding: str | None = None,
    ):
        super().__init__(protocol)
        self._plan(files, None, ReadOptions(input_format, encoding), dict(locals()))


def source_for(job: Job, splits: Sequence[FileSplit], console: Handle) -> FileSource:
    """The command's, whose settings are checked and whose files are planned already."""
    source = FileSource.__new__(PrivatiseFiles if job.reads_values else ReadReports)
    FileSource.__init__(source, job.protocol)
    source._job, source._splits, source._console = job, splits, console
    return source


def is_commanded(source: FileSource) -> bool:
    return source._console is not None


def splits_of(source: FileSource) -> Sequence[FileSplit]:
    return source._splits


def _read(
    splits: list[FileSplit], job: Job, handle: Handle | None
) -> Iterator[tuple[str, WindowSums | Counts]]:
    console, counts = (handle and handle.get()) or Console(), Counts()
    batches = (batch for split in splits for batch in job.reader.file(split, console.progress))
    with arguments_named(handle is None):
        sums = job.summarise(batches, counts)
    count_rows(counts)
    # A remark may depend on the values' digits, so none is shuffled or stored.
    console.remarks |= counts.remarks
    for remark in () if handle else sorted(counts.remarks):
        warnings.warn(with_arguments(remark), stacklevel=1)
    yield "rows", replace(counts, remarks=set())
    for window, by_key in by_window(sums):
        yield f"{window.start} {window.end}", WindowSums.of(job.protocol, window, by_key)
