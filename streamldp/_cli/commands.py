"""The commands and their options. Each does its work in a module of its own."""

from types import SimpleNamespace
from typing import Any

import click

from streamldp._cli import options

_BEAM = {"ignore_unknown_options": True}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamldp")
def cli() -> None:
    """See how a sensitive number is distributed, window by window, under local differential
    privacy. Start with `streamldp demo`."""


@cli.command(context_settings=_BEAM)
@options.inputs
@options.columns
@options.design
@options.protocol_file(required=False)
@options.windows(default="1d")
@options.query
@options.output
@options.live
@options.spelling
def run(**given: Any) -> None:
    """Privatise events and estimate their density.

    INPUT is a CSV, JSON Lines or Parquet file, a glob, - for standard input, or
    kafka://HOST:PORT/TOPIC. Beam's own options, such as --runner, pass through.
    """
    from streamldp._cli.run import run_events

    run_events(SimpleNamespace(**given))


@cli.command()
@options.alpha
@options.output
def demo(**given: Any) -> None:
    """Run on a year of New York flights, beside the truth."""
    from streamldp._cli.demo import run_demo

    run_demo(SimpleNamespace(**given))


@cli.command()
@options.design
@options.at
@options.plan
@options.output_format
def plan(**given: Any) -> None:
    """Predict the error, or the reports needed, and write a protocol."""
    from streamldp._cli.plan import run_plan

    run_plan(SimpleNamespace(**given))


@cli.command()
@options.inputs
@options.protocol_file(required=True)
@options.columns
@click.option("--window", metavar="TIME", help="The span of --max-per-user.  [default: 1d]")
@options.timezone
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help="A .parquet or JSON Lines file.  [default: JSON Lines on standard output]",
)
@options.spelling
def privatise(**given: Any) -> None:
    """Turn events into reports that are safe to hand over.

    INPUT is a CSV, JSON Lines or Parquet file, a glob, or - for standard input.
    """
    from streamldp._cli.privatise import run_privatise

    run_privatise(SimpleNamespace(**given))


@cli.command(context_settings=_BEAM)
@options.inputs
@options.protocol_file(required=True)
@options.windows(default="the whole input")
@options.query
@options.output
@options.live
@options.input_format
def aggregate(**given: Any) -> None:
    """Estimate from reports, without ever seeing a value.

    INPUT is as for run, and holds the reports of `privatise` or of a client.
    """
    from streamldp._cli.run import run_reports

    run_reports(SimpleNamespace(**given))


@cli.command()
@click.argument("sources", metavar="SAVED...", nargs=-1, required=True, type=options.PATH)
@options.timezone
@options.query
@options.output
def merge(**given: Any) -> None:
    """Add saved summaries, and estimate from them again.

    SAVED is a folder that --out wrote, or its summaries.jsonl. This spends no privacy.
    """
    from streamldp._cli.merge import run_merge

    run_merge(SimpleNamespace(**given))


@cli.command()
@click.argument("source", metavar="SAVED", type=options.PATH)
@click.option("--out", type=options.PATH, metavar="FILE", help="[default: report.html beside it]")
def report(source: Any, out: Any) -> None:
    """Rebuild the page from saved estimates.

    SAVED is a folder that --out wrote, or a file of --format jsonl.
    """
    from streamldp._outputs.page import rebuild_page
    from streamldp._outputs.wording import printable

    click.echo(printable(f"Wrote {rebuild_page(source, out)}"), err=True)
