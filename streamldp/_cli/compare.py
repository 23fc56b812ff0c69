"""`compare`: two keys or two periods of saved sums."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from streamldp._cli.options import shared
from streamldp._cli.options.kinds import OutputFile
from streamldp._pipeline.settings import OutputSettings, QuerySettings, from_options


@click.command()
@shared.saved
@click.option("--key", "keys", multiple=True, help="Give two keys to compare, or one to keep to.")
@click.option(
    "--period",
    "periods",
    nargs=2,
    multiple=True,
    metavar="FROM UNTIL",
    help="Give two periods to compare, or one to keep to. UNTIL is not included.",
)
@shared.timezone
@shared.figures
@shared.output_format
@click.option("--out", type=OutputFile(), metavar="FILE", help="Write a page with both curves.")
def compare(
    sources: tuple[Path, ...],
    keys: tuple[str, ...],
    periods: tuple[tuple[str, str], ...],
    timezone: str,
    **options: Any,
) -> None:
    """Compare two keys or two periods of saved sums.

    SAVED is as for merge. This spends no privacy.
    """
    from streamldp._cli.notice import notice
    from streamldp._pipeline.output import refuse_overwriting
    from streamldp._pipeline.saved import comparison, summary_files
    from streamldp._publish.page.comparison import write_comparison_page
    from streamldp._publish.terminal.comparison import print_comparison

    output = from_options(OutputSettings, options)
    if output.out and output.out.is_file():
        refuse_overwriting(output.out, summary_files(sources))
    found = comparison(sources, keys, periods, from_options(QuerySettings, options), timezone)
    if output.format == "jsonl":
        print(json.dumps(found, separators=(",", ":")))
    else:
        print_comparison(found, sys.stdout)
    if output.out:
        write_comparison_page(found, output.out)
        notice(f"Wrote {output.out}")
