"""The commands and their options. Each does its work in a module of its own."""

import click

from streamldp._cli.compare import compare
from streamldp._cli.demo import demo
from streamldp._cli.init import init
from streamldp._cli.merge import merge
from streamldp._cli.plan import plan
from streamldp._cli.privatise import privatise
from streamldp._cli.report import report
from streamldp._cli.run import aggregate, run
from streamldp._cli.serve import serve


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamldp")
def cli() -> None:
    """See how a sensitive number is distributed, window by window, under local differential
    privacy. Start with `streamldp demo`."""


for command in (demo, plan, run, init, serve, privatise, aggregate, merge, compare, report):
    cli.add_command(command)
