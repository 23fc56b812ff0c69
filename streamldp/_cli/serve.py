"""`serve`: a collector, until Ctrl-C or SIGTERM."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

from streamldp._cli import serve_settings
from streamldp._cli.notice import notice
from streamldp._publish.totals import totals_text
from streamldp._server.service import Collector


def run_serve(given: SimpleNamespace) -> None:
    with listening(given) as collector:
        notice(f"Devices report to {collector.devices.url}/reports")
        notice(f"The live page is at {collector.admin.url}/")
        if not (collector.admin_is_loopback or given.admin_token):
            notice("Anyone who can reach --admin can read the estimates. Set --admin-token.")
        collector.run()


@contextmanager
def listening(given: SimpleNamespace) -> Iterator[Collector]:
    jobs = serve_settings.measurement_jobs(given)
    settings = serve_settings.collector_settings(given, jobs)
    stop = threading.Event()
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        collector = stack.enter_context(closing(Collector(settings, jobs, stop.is_set, notice)))
        yield collector
    for name, counts in collector.counts.items():
        for line in f"{name}: {totals_text(counts)}".splitlines():
            notice(line)
