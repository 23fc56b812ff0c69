"""`merge`: saved sums, added by window and key and estimated afresh."""

from pathlib import Path
from typing import Any

import click

from streamldp._cli.options import shared
from streamldp._cli.options.kinds import SectionedCommand, duration
from streamldp._pipeline.settings import OutputSettings, QuerySettings, WindowSettings, from_options


@click.command(cls=SectionedCommand)
@shared.saved
@duration("--window", "Add the saved windows up into windows of this length, or all.")
@click.option("--total", is_flag=True, help="Add all keys up into one series.")
@shared.timezone
@shared.align
@shared.query
@shared.output
def merge(sources: tuple[Path, ...], total: bool, **options: Any) -> None:
    """Add saved sums, and estimate from them again.

    SAVED is a folder that --out wrote, or its summaries.jsonl. This spends no privacy.
    """
    from streamldp._cli.publisher import print_totals, publishing
    from streamldp._pipeline.saved import merged, reads_own_sums

    output = from_options(OutputSettings, options)
    windows, query = from_options(WindowSettings, options), from_options(QuerySettings, options)
    records, counts = merged(sources, windows, query, output, into_total=total)
    with publishing(output, keep_old_sums=reads_own_sums(sources, output.out)) as publisher:
        publisher.publish_all(records, counts)
    print_totals(counts)
