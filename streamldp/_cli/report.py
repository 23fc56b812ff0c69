"""`report`: the page again, from saved records."""

from pathlib import Path

import click

from streamldp._cli.options.kinds import PATH, OutputFile


@click.command()
@click.argument("source", metavar="SAVED", type=PATH)
@click.option(
    "--out",
    type=OutputFile(),
    metavar="FILE",
    help="The page to write from SAVED.  [default: report.html beside it]",
)
def report(source: Path, out: Path | None) -> None:
    """Rebuild the page from saved records.

    SAVED is a folder that --out wrote, or a file of --format jsonl.
    """
    from streamldp._cli.notice import notice
    from streamldp._publish.page.writer import rebuild_page

    notice(f"Wrote {rebuild_page(source, out)}")
