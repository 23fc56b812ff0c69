"""`privatise`: events to reports, on the machine that owns the events."""

import sys
from pathlib import Path
from typing import Any

import click

from streamldp._cli.options import reading, shared
from streamldp._cli.options.kinds import OutputFile, SectionedCommand, duration, group
from streamldp._core.errors import StreamLDPError
from streamldp._pipeline.settings import PeopleSettings, WindowSettings, from_options


@click.command(cls=SectionedCommand)
@shared.inputs
@shared.protocol_file(required=True)
@reading.columns
@click.option(
    "--out",
    type=OutputFile(),
    metavar="FILE",
    help="A .parquet or JSON Lines file.  [default: JSON Lines on standard output]",
)
@shared.timezone
@group(
    shared.people,
    duration("--window", "The window of --max-per-user.  [default: 1d]"),
    shared.align,
    title="People",
)
@group(reading.parse_options, title="How the input is written")
def privatise(inputs: tuple[str, ...], protocol: Path, out: Path | None, **options: Any) -> None:
    """Turn events into reports that are safe to hand over.

    INPUT is a CSV, JSON Lines, Parquet or Excel file, a folder, a glob, or - for standard input.
    """
    from streamldp._cli.notice import notice
    from streamldp._cli.publisher import print_totals
    from streamldp._core.counts import Counts
    from streamldp._device.protocol import Protocol
    from streamldp._ingest.schema import EventSchema, ReadOptions
    from streamldp._pipeline.job import make_job
    from streamldp._pipeline.output import refuse_overwriting
    from streamldp._pipeline.report_export import save_reports, standard_input
    from streamldp._publish.terminal.progress import FileProgress
    from streamldp._sums.report_writer import report_lines

    job = make_job(
        Protocol.load(protocol),
        from_options(EventSchema, options),
        options=from_options(ReadOptions, options),
        windows=from_options(WindowSettings, options),
        people=from_options(PeopleSettings, options),
    )
    if options["align"] and not job.cap:
        raise StreamLDPError("--align is for the windows of --max-per-user. Drop it.")
    files = [] if inputs == ("-",) else job.reader.plan(inputs)
    if out:
        refuse_overwriting(out, [protocol, *(file.path for file in files)])
    counts = Counts()
    with FileProgress(sum(file.size for file in files)) as progress:
        batches = (batch for file in files for batch in job.reader.file(file, progress.advance))
        reports = job.kept_reports(batches if files else standard_input(job), counts)
        if out:
            save_reports(out, reports, job.protocol, counts)
        else:
            for batch in reports:
                sys.stdout.buffer.write(report_lines(batch, job.protocol))
                sys.stdout.buffer.flush()
    print_totals(counts)
    counts.require_used()
    notice(job.series().privacy)
