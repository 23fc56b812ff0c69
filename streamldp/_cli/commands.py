"""The commands and their options. Each does its work in a module of its own."""

from types import SimpleNamespace
from typing import Any

import click

from streamldp._cli.options import planning, reading, serving, shared
from streamldp._cli.options.kinds import PATH

_BEAM = {"ignore_unknown_options": True}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamldp")
def cli() -> None:
    """See how a sensitive number is distributed, window by window, under local differential
    privacy. Start with `streamldp demo`."""


@cli.command(context_settings=_BEAM)
@shared.inputs
@reading.columns
@shared.people
@shared.design
@shared.protocol_file(required=False)
@shared.windows(default="1d")
@shared.query
@shared.output
@shared.live
@reading.spelling
def run(**given: Any) -> None:
    """Privatise events and estimate their density.

    INPUT is a CSV, JSON Lines or Parquet file, a glob, - for standard input, or
    kafka://HOST:PORT/TOPIC. Beam's own options, such as --runner, pass through.
    """
    from streamldp._cli.run import run_events

    run_events(SimpleNamespace(**given))


@cli.command()
@shared.alpha
@shared.output
@click.option("--live", is_flag=True, help="Run a collector with simulated devices instead.")
def demo(live: bool, **given: Any) -> None:
    """Run on a year of New York flights, beside the truth."""
    if live:
        from streamldp._cli.demo_live import run_live_demo

        run_live_demo(SimpleNamespace(**given))
        return
    from streamldp._cli.demo import run_demo

    run_demo(SimpleNamespace(**given))


@cli.command()
@shared.design
@shared.at
@planning.plan
@shared.output_format
def plan(**given: Any) -> None:
    """Predict the error, or the reports needed, and write a protocol."""
    from streamldp._cli.plan import run_plan

    run_plan(SimpleNamespace(**given))


@cli.command()
@shared.inputs
@shared.protocol_file(required=True)
@reading.columns
@shared.people
@click.option("--window", metavar="TIME", help="The span of --max-per-user.  [default: 1d]")
@shared.timezone
@click.option(
    "--out",
    type=PATH,
    metavar="FILE",
    help="A .parquet or JSON Lines file.  [default: JSON Lines on standard output]",
)
@reading.spelling
def privatise(**given: Any) -> None:
    """Turn events into reports that are safe to hand over.

    INPUT is a CSV, JSON Lines or Parquet file, a glob, or - for standard input.
    """
    from streamldp._cli.privatise import run_privatise

    run_privatise(SimpleNamespace(**given))


@cli.command(context_settings=_BEAM)
@shared.inputs
@shared.protocol_file(required=True)
@shared.windows(default="the whole input")
@shared.query
@shared.output
@shared.live
@reading.input_format
def aggregate(**given: Any) -> None:
    """Estimate from reports, without ever seeing a value.

    INPUT is as for run, and holds the reports of `privatise` or of a client.
    """
    from streamldp._cli.run import run_reports

    run_reports(SimpleNamespace(**given))


@cli.command()
@serving.measurements
@shared.windows(default="1m", keys=serving.DEFAULT_KEYS)
@serving.storage
@serving.listeners
@shared.query
def serve(**given: Any) -> None:
    """Collect devices' reports over HTTP, and show live estimates.

    Devices post to --listen. The page, the records and Prometheus metrics are on --admin.
    """
    from streamldp._cli.serve import run_serve

    run_serve(SimpleNamespace(**given))


@cli.command()
@click.argument("sources", metavar="SAVED...", nargs=-1, required=True, type=PATH)
@shared.roll_up
@shared.timezone
@shared.query
@shared.output
def merge(**given: Any) -> None:
    """Add saved summaries, and estimate from them again.

    SAVED is a folder that --out wrote, or its summaries.jsonl. This spends no privacy.
    """
    from streamldp._cli.merge import run_merge

    run_merge(SimpleNamespace(**given))


@cli.command()
@click.argument("sources", metavar="SAVED...", nargs=-1, required=True, type=PATH)
@shared.sides
def compare(**given: Any) -> None:
    """Compare two keys or two periods of saved summaries.

    SAVED is as for merge. This spends no privacy.
    """
    from streamldp._cli.compare import run_compare

    run_compare(SimpleNamespace(**given))


@cli.command()
@click.argument("source", metavar="SAVED", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="[default: report.html beside it]")
def report(source: Any, out: Any) -> None:
    """Rebuild the page from saved estimates.

    SAVED is a folder that --out wrote, or a file of --format jsonl.
    """
    from streamldp._publish.page.writer import rebuild_page
    from streamldp._publish.wording import printable

    click.echo(printable(f"Wrote {rebuild_page(source, out)}"), err=True)
