"""The commands and their options. Each does its work in a module of its own."""

from importlib import import_module
from pathlib import Path

import click

from streamldp._cli.compare import compare
from streamldp._cli.merge import merge
from streamldp._cli.privatise import privatise
from streamldp._cli.report import report
from streamldp._cli.run import aggregate, run


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamldp")
def cli() -> None:
    """See how a sensitive number is distributed, window by window, under local differential
    privacy. Start with `streamldp demo`."""


for command in (run, privatise, aggregate, merge, compare, report):
    cli.add_command(command)

# A command that its own file defines takes the place of the one above.
for name in ("demo", "plan", "serve", "init"):
    path = Path(__file__).with_name(f"{name}.py")
    if path.exists() and "@click.command" in path.read_text(encoding="utf-8"):
        cli.add_command(getattr(import_module(f"streamldp._cli.{name}"), name))
