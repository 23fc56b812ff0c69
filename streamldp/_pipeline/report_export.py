"""Events to reports, for `privatise`."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import pyarrow.parquet as pq

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._pipeline.job import Job
from streamldp._sums.report_writer import report_lines, report_table
from streamldp._sums.reports import Reports


def standard_input(job: Job) -> Iterator[Reports]:
    with closing(job.reader.standard_input()) as source:
        ended = False
        while not ended:
            poll = source.poll()
            yield from (batch for _, batch in poll.batches)
            ended = poll.ended


def save_reports(
    path: Path, reports: Iterable[Reports], protocol: Protocol, counts: Counts
) -> None:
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
