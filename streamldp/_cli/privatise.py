"""`privatise`: events to reports, on the machine that owns the events."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq

from streamldp._cli import read_settings, settings
from streamldp._cli.notice import notice
from streamldp._cli.publisher import print_totals
from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._pipeline.job import Job, event_windowing
from streamldp._publish.terminal.progress import FileProgress
from streamldp._sums.report_writer import report_lines, report_table
from streamldp._sums.reports import Reports


def run_privatise(given: SimpleNamespace) -> None:
    job = Job(
        settings.protocol(given),
        read_settings.event_schema(given),
        read_settings.read_options(given),
        event_windowing(given.time, given.window, None, given.timezone),
        cap=settings.cap(given),
    )
    parts = [] if given.inputs == ("-",) else job.reader.plan(given.inputs)
    if given.out and given.out.exists() and any(given.out.samefile(part.path) for part in parts):
        raise StreamLDPError("--out would overwrite an input. Choose another file.")
    counts = Counts()
    with FileProgress(sum(part.size for part in parts)) as progress:
        events = (batch for part in parts for batch in job.reader.file(part, progress.advance))
        reports = job.kept_reports(events if parts else _standard_input(job), counts)
        if given.out:
            _save(given.out, reports, job.protocol, counts)
        else:
            for batch in reports:
                sys.stdout.buffer.write(report_lines(batch, job.protocol))
                sys.stdout.buffer.flush()
    print_totals(counts)
    counts.require_used()
    notice(job.series().privacy)


def _standard_input(job: Job) -> Iterator[Reports]:
    with closing(job.reader.standard_input()) as source:
        ended = False
        while not ended:
            poll = source.poll()
            yield from (batch for _, batch in poll.batches)
            ended = poll.ended


def _save(path: Path, reports: Iterable[Reports], protocol: Protocol, counts: Counts) -> None:
    """The file appears whole or not at all, so that a retry cannot release an event twice."""
    if path.exists() and not path.is_file():
        raise StreamLDPError(f"{path} is not a plain file. Give --out the name of one.")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with open(partial, "wb") as file:
            if path.suffix.lower() == ".parquet":
                tables = (report_table(batch, protocol) for batch in reports if len(batch))
                if (first := next(tables, None)) is not None:
                    with pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
                        writer.write_table(first)
                        for table in tables:
                            writer.write_table(table)
            else:
                file.writelines(report_lines(batch, protocol) for batch in reports)
        if counts.used:
            partial.replace(path)
    except OSError as error:
        raise StreamLDPError(
            f"Cannot write {path}: {error.strerror or 'the write failed'}. Choose another --out."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
