"""`run` and `aggregate`, which differ only in what a row holds."""

from types import SimpleNamespace

from streamldp._cli import read_settings, settings
from streamldp._cli.publisher import print_totals, publishing
from streamldp._core.errors import StreamLDPError
from streamldp._ingest.schema import Schema
from streamldp._pipeline.job import Job, event_windowing, report_windowing
from streamldp._publish.terminal.progress import FileProgress
from streamldp._sums.reports import ReportSchema
from streamldp._sums.windows import Windowing

_LIVE_ONLY = ("state", "every", "lateness", "idle", "kafka_config")


def run_events(given: SimpleNamespace) -> None:
    windowing = event_windowing(given.time, given.window, given.slide, given.timezone)
    _run(given, windowing, read_settings.event_schema(given))


def run_reports(given: SimpleNamespace) -> None:
    windowing = report_windowing(given.window, given.slide, given.timezone)
    _run(given, windowing, ReportSchema(settings.protocol(given), windowing is not None))


def _run(given: SimpleNamespace, windowing: Windowing | None, schema: Schema) -> None:
    inputs, beam_arguments = _split_arguments(given.inputs)
    options = read_settings.read_options(given)
    job = settings.job(given, settings.protocol(given), schema, windowing, options)
    if given.follow or any(name == "-" or name.startswith("kafka:") for name in inputs):
        from streamldp._cli.live import run_live_input

        run_live_input(given, job, inputs, beam_arguments)
    elif misplaced := settings.stated(given, *_LIVE_ONLY):
        name = settings.flag(next(iter(misplaced)))
        raise StreamLDPError(f"{name} is for live input. Add --follow, or drop it.")
    else:
        _run_files(given, job, inputs, beam_arguments)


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
    given: SimpleNamespace, job: Job, inputs: list[str], beam_arguments: list[str]
) -> None:
    parts = job.reader.plan(inputs)
    from streamldp._pipeline.file_run import run_files
    from streamldp._pipeline.runners import make_pipeline

    pipeline = make_pipeline(beam_arguments)
    with (
        publishing(given) as publisher,
        FileProgress(sum(part.size for part in parts)) as progress,
        run_files(pipeline, job, parts, progress.advance, with_sums=bool(given.out)) as (
            windows,
            counts,
        ),
        progress.paused(),
    ):
        publisher.publish_all(windows, counts)
    print_totals(counts)
    counts.require_used()
