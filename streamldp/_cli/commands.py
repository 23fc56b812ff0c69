"""The commands and their options. Each does its work in a module of its own."""

from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from streamldp._cli.compare import compare
from streamldp._cli.merge import merge
from streamldp._cli.options import serving, shared
from streamldp._cli.privatise import privatise
from streamldp._cli.report import report
from streamldp._cli.run import aggregate, run


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamldp")
def cli() -> None:
    """See how a sensitive number is distributed, window by window, under local differential
    privacy. Start with `streamldp demo`."""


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


for command in (run, privatise, aggregate, merge, compare, report):
    cli.add_command(command)

# A command that its own file defines takes the place of the one above.
for name in ("demo", "plan", "serve", "init"):
    path = Path(__file__).with_name(f"{name}.py")
    if path.exists() and "@click.command" in path.read_text(encoding="utf-8"):
        cli.add_command(getattr(import_module(f"streamldp._cli.{name}"), name))
