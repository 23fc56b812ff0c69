"""`demo`: something to look at before you have data."""

from typing import Any

import click

from streamldp._cli.options import serving, shared
from streamldp._core.errors import StreamLDPError
from streamldp._pipeline.settings import OutputSettings, from_options

# At 1, a month of flights leaves half of the verdicts unsure.
_ALPHA = 2.0


@click.command()
@shared.alpha
@shared.output
@click.option("--live", is_flag=True, help="Run a collector with simulated devices instead.")
@serving.demo_listeners
def demo(alpha: float | None, live: bool, **options: Any) -> None:
    """Run on a year of New York flights, beside the truth."""
    if live:
        from streamldp._cli.demo_live import run_live_demo

        run_live_demo(alpha, options["out"], options["listen"], options["admin"])
        return
    if options["listen"] or options["admin"]:
        raise StreamLDPError("--listen and --admin are for the collector's demo. Add --live.")
    from streamldp._cli.demo_flights import run_demo

    run_demo(_ALPHA if alpha is None else alpha, from_options(OutputSettings, options))
