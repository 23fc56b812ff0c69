"""`run` and `aggregate`, which differ only in what a row holds."""

from __future__ import annotations

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamldp._cli.options import reading, shared
from streamldp._cli.options.kinds import SectionedCommand, group
from streamldp._core.errors import StreamLDPError
from streamldp._pipeline.settings import (
    DesignSettings,
    LiveSettings,
    OutputSettings,
    PeopleSettings,
    QuerySettings,
    WindowSettings,
    flag,
    from_options,
    stated,
)

if TYPE_CHECKING:
    from streamldp._device.protocol import Protocol
    from streamldp._ingest.schema import EventSchema
    from streamldp._pipeline.job import Job

_BEAM_OPTIONS_PASS = {"ignore_unknown_options": True}


@click.command(
    cls=SectionedCommand,
    first="--value --alpha --range --time --window --key --out",
    context_settings=_BEAM_OPTIONS_PASS,
)
@shared.inputs
@reading.columns
@group(shared.protocol_file(required=False), shared.design, title="Protocol")
@shared.windows(default="1d")
@shared.query
@shared.people
@shared.output
@shared.total
@shared.live
@group(reading.parse_options, title="How the input is written")
def run(inputs: tuple[str, ...], protocol: Path | None, **options: Any) -> None:
    """Randomise events, and estimate their distribution.

    INPUT is a CSV, JSON Lines, Parquet or Excel file, a folder, a glob, - for standard input, or
    kafka://HOST:PORT/TOPIC. Beam's own options, such as --runner, pass through. A TIME is a whole
    number and ms, s, m, h, d, w, mo or y.
    """
    from streamldp._cli.notice import notice
    from streamldp._ingest.schema import EventSchema
    from streamldp._pipeline.job import make_protocol

    design = from_options(DesignSettings, options)
    made = make_protocol(design, saved=protocol) if protocol else _designed(design, options)
    if protocol is None and design.range is None:
        notice("No --range was given, so it is 0 to 1. Set it from what you know, not from data.")
    _run(inputs, made, from_options(EventSchema, options), options)


@click.command(
    cls=SectionedCommand, first="--protocol --window --out", context_settings=_BEAM_OPTIONS_PASS
)
@shared.inputs
@shared.protocol_file(required=True)
@shared.windows(default="the whole input")
@shared.query
@shared.output
@shared.total
@shared.live
@group(reading.count, reading.input_format, reading.encoding, title="How the input is written")
def aggregate(inputs: tuple[str, ...], protocol: Path, **options: Any) -> None:
    """Estimate from reports, without ever seeing a value.

    INPUT is as for run, and holds the reports of `privatise` or of a client.
    """
    from streamldp._device.protocol import Protocol

    _run(inputs, Protocol.load(protocol), None, options)


def _run(
    arguments: tuple[str, ...],
    protocol: Protocol,
    columns: EventSchema | None,
    options: dict[str, Any],
) -> None:
    from streamldp._ingest.schema import ReadOptions
    from streamldp._pipeline.job import make_job

    inputs, beam_arguments = _split_arguments(arguments)
    output, live = from_options(OutputSettings, options), from_options(LiveSettings, options)
    job = make_job(
        protocol,
        columns,
        options=from_options(ReadOptions, options),
        windows=from_options(WindowSettings, options),
        query=from_options(QuerySettings, options).as_shown(output, protocol.mechanism),
        people=from_options(PeopleSettings, options),
        count=options.get("count"),
        provisional=bool(live.every),
        # The page shows the total, and a state may be given a page later.
        total=bool(output.total or output.out or live.state),
    )
    if output.total:
        job.require_keys()
    if live.follow or any(name == "-" or name.startswith("kafka:") for name in inputs):
        from streamldp._cli.live import run_live_input

        run_live_input(live, output, job, inputs, beam_arguments)
    elif misplaced := stated(live):
        option = flag(next(iter(misplaced)))
        raise StreamLDPError(f"{option} is for live input. Add --follow, or drop it.")
    else:
        _run_files(job, inputs, beam_arguments, output)


def _split_arguments(arguments: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """The inputs, and the options that are Beam's."""
    if not any(argument.startswith("--") for argument in arguments):
        return list(arguments), []
    from streamldp._pipeline.runners import split_arguments

    inputs, beam_arguments = split_arguments(arguments)
    if not inputs:
        raise StreamLDPError("Name an input: a file, a glob, - or kafka://HOST:PORT/TOPIC.")
    return inputs, beam_arguments


def _run_files(
    job: Job, inputs: list[str], beam_arguments: list[str], output: OutputSettings
) -> None:
    splits = job.reader.plan(inputs)
    from streamldp._cli.publisher import print_totals, publishing
    from streamldp._pipeline.file_run import run_files
    from streamldp._pipeline.output import refuse_overwriting
    from streamldp._pipeline.runners import make_pipeline
    from streamldp._publish.terminal.progress import FileProgress

    if output.out:
        refuse_overwriting(output.out, (split.path for split in splits))
    pipeline = make_pipeline(beam_arguments)
    with publishing(output) as publisher, ExitStack() as bar:
        progress = bar.enter_context(FileProgress(sum(split.size for split in splits)))

        def write(*arguments: Any, **more: Any) -> None:
            bar.close()
            publisher.publish(*arguments, **more)

        counts = run_files(
            pipeline, job, splits, write, progress.advance, with_sums=bool(output.out)
        )
    print_totals(counts)
    counts.require_used()


def _designed(design: DesignSettings, options: dict[str, Any]) -> Protocol:
    """The design's protocol or, on a restart, the state's if the same design led to it."""
    from streamldp._device.cells import Cells
    from streamldp._device.protocol import DEFAULT_EXPECTED_N, Protocol, domain_of
    from streamldp._pipeline.job import aimed_at, make_protocol

    made = make_protocol(aimed_at(options["objectives"], design), options["at"])
    path = options["state"] and options["state"] / "protocol.json"
    if not path or not path.is_file() or made.mechanism != "cells" or design.thresholds:
        return made
    saved = Protocol.load(path)
    # Objectives may change at a restart, though the thresholds that they gave cannot.
    with suppress(StreamLDPError):
        if saved == make_protocol(replace(design, thresholds=saved.thresholds)):
            return saved
    # A state may have the general design for values that now get one for few steps.
    cells = Cells.design(made.alpha, design.expected_n or DEFAULT_EXPECTED_N)
    earlier = Protocol(made.alpha, domain_of(made), cells, made.granularity)
    return saved if saved == earlier and not (design.name or design.per) else made
