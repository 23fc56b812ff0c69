"""`serve`: a collector, until Ctrl-C or SIGTERM."""

from contextlib import closing
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from streamldp._cli.options import serving, shared
from streamldp._cli.options.kinds import SectionedCommand


@click.command(cls=SectionedCommand)
@serving.measurements
@shared.windows(default="1m", keys=1_000)
@serving.timing
@serving.storage
@serving.listeners
@shared.query
def serve(config: Path | None, **options: Any) -> None:
    """Collect devices' reports over HTTP, and show live estimates.

    Devices post to --listen. The page, the records and Prometheus metrics are on --admin.
    Give --config, or else --protocol and --state.
    """
    from streamldp._cli.notice import notice
    from streamldp._server.config import configure
    from streamldp._server.service import Collector

    source = click.get_current_context().get_parameter_source
    flags = {key: value for key, value in options.items() if source(key) != ParameterSource.DEFAULT}
    settings, measurements = configure(config, flags)
    with closing(Collector(settings, measurements, notice)) as collector:
        notice(f"Devices report to {collector.devices.url}/reports")
        notice(f"The live page is at {collector.admin.url}/")
        if not (collector.admin_is_loopback or settings.admin_token):
            notice("Anyone who can reach --admin can read the estimates. Set --admin-token.")
        for remark in sorted({remark for each in measurements for remark in each.job.remarks}):
            notice(remark)
        collector.run()
