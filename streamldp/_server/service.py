"""Starts a collector's parts, runs its pipeline, and stops them in order."""

import ipaddress
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._live.checkpoint import Checkpoints, Resume
from streamldp._live.session import Session, Timing
from streamldp._publish.folder.files import OutputFolder
from streamldp._publish.page.live import Dashboard
from streamldp._publish.page.writer import PAGE, PageKeeper
from streamldp._publish.totals import totals_text
from streamldp._server.admin.archive import Archive
from streamldp._server.admin.results import LatestResults
from streamldp._server.admin.routes import AdminRoutes
from streamldp._server.config import Measurement
from streamldp._server.connections import ConnectionLimiter
from streamldp._server.inbox import InboxReader
from streamldp._server.intake.process import Intake
from streamldp._server.listener import Listener, bind
from streamldp._server.settings import Address, Settings
from streamldp._server.source import InboxSource
from streamldp._sums.source import POLL_SECONDS

_MEASUREMENTS = "measurements"
_ADMIN_CONNECTIONS = 64
# Enough to download every record.
_ADMIN_SECONDS = 120


class Collector:
    """Listens from its making until `close`. Estimates are made while `run` runs."""

    def __init__(
        self, settings: Settings, measurements: Sequence[Measurement], notice: Callable[[str], None]
    ):
        self._settings = settings
        self._notice = notice
        self._stop = threading.Event()
        self.results: dict[str, LatestResults] = {}
        self.feeds: list[tuple[InboxSource, Session]] = []
        with ExitStack() as stack:
            for number in (signal.SIGINT, signal.SIGTERM):
                before = signal.signal(number, lambda *_: self._stop.set())
                stack.callback(signal.signal, number, before)
            _check_protocols(settings.state, measurements, notice)
            # A state that cannot be continued is refused before any report is taken into it.
            wait = POLL_SECONDS / len(measurements)
            states = [self._open_state(stack, each, wait) for each in measurements]
            admin_socket = stack.enter_context(bind(settings.admin, "--admin"))
            rules = {each.name: each.rules for each in measurements}
            self._intake = stack.enter_context(closing(Intake(settings, rules, notice)))
            for measurement, state in zip(measurements, states, strict=True):
                self._add_feed(stack, measurement, *state)
            if settings.out:
                self._keep_overview(stack, settings.out)
            routes = AdminRoutes(self.results, self._intake, settings.admin_token)
            stack.enter_context(_serving(routes, admin_socket))
            self.devices = Address(settings.devices.host, self._intake.health.port)
            host, port = admin_socket.getsockname()[:2]
            self.admin = Address(settings.admin.host, port)
            self.admin_is_loopback = ipaddress.ip_address(host).is_loopback
            self.close = stack.pop_all().close

    def run(self) -> None:
        """Until Ctrl-C or SIGTERM."""
        # Imported late: devices are served during the seconds that Beam takes to load.
        from streamldp._live.pipeline import Feed, run_feeds
        from streamldp._pipeline.runners import make_pipeline

        feeds = [Feed(*feed) for feed in self.feeds]
        run_feeds(make_pipeline(), feeds, lambda: self._stop.is_set() or self._intake.has_ended)
        if not self._stop.is_set():
            raise StreamLDPError(
                "The devices' listener was ended from outside, perhaps for lack of memory. "
                "No acknowledged report is lost: run the same command to continue."
            )
        for name, results in self.results.items():
            for line in f"{name}: {totals_text(results.counts)}".splitlines():
                self._notice(line)

    def _open_state(
        self, stack: ExitStack, measurement: Measurement, wait_seconds: float
    ) -> tuple[Checkpoints, Resume, InboxSource]:
        name, job, state = measurement.name, measurement.job, self._settings.state
        fixed = {
            "--window, --slide or --timezone": asdict(measurement.rules.windowing),
            "--cumulative": job.cumulative,
        }
        store = stack.enter_context(closing(Checkpoints(state / _MEASUREMENTS / name, job, fixed)))
        resume = store.load()
        inbox = stack.enter_context(closing(InboxReader(state, name)))
        saved = partial(self._saved, name)
        return store, resume, InboxSource(inbox, job.protocol, resume.position, saved, wait_seconds)

    def _saved(self, measurement: str, position: int) -> None:
        self._intake.saved(measurement, position)

    def _add_feed(
        self,
        stack: ExitStack,
        measurement: Measurement,
        store: Checkpoints,
        resume: Resume,
        source: InboxSource,
    ) -> None:
        name, job, keep = measurement.name, measurement.job, measurement.retention.records
        folder = None
        if out := self._settings.out:
            folder = OutputFolder(
                out / name,
                live=True,
                resume=resume.output,
                total=measurement.total,
                retention=measurement.retention,
                notice=self._notice,
            )
            stack.enter_context(folder)
        archive = Archive(self._settings.state / _MEASUREMENTS / name, keep)
        stack.enter_context(closing(archive))
        results = LatestResults(measurement, archive, folder, resume.state.counts, self._notice)
        self.results[name] = results
        # The intake has applied the limits, and lets in one more series: that of no key.
        job = replace(job, limits=replace(job.limits, keys=job.limits.keys + 1, allowed=None))
        # It moves the watermark too, so the session has nothing to wait for.
        timing = Timing(lateness=0, idle=0, every=measurement.every, keep=keep)
        session = Session(job, timing, resume, store, results, self._stop.is_set, source.saved)
        self.feeds.append((source, session))

    def _keep_overview(self, stack: ExitStack, out: Path) -> None:
        """The page of all measurements, above their own folders."""
        if len(self.results) > 1:
            pages = {name: results.page for name, results in self.results.items()}
            keeper = PageKeeper(
                out / PAGE, live=True, page=Dashboard(pages, address=f"{{}}/{PAGE}")
            )
            stack.callback(keeper.close)
            for results in self.results.values():
                results.on_records = keeper.refresh


def _check_protocols(
    state: Path, measurements: Sequence[Measurement], notice: Callable[[str], None]
) -> None:
    """Each measurement's part of the state must be of the same protocol as before."""
    state.mkdir(mode=0o700, parents=True, exist_ok=True)
    protocols = {each.name: each.job.protocol for each in measurements}
    for saved in sorted((state / _MEASUREMENTS).glob("*/protocol.json")):
        name = saved.parent.name
        if name not in protocols:
            notice(f"The state also holds {name}, which waits until it is served again.")
        elif Protocol.load(saved) != protocols[name]:
            raise StreamLDPError(
                f"The state in {state} has another protocol under the name {name}. "
                "Serve the new protocol under another name, or use a new --state folder."
            )


@contextmanager
def _serving(routes: AdminRoutes, bound: socket.socket) -> Iterator[None]:
    listener = Listener(routes, ConnectionLimiter(_ADMIN_CONNECTIONS, _ADMIN_SECONDS))
    thread = threading.Thread(target=listener.run, args=([bound],), name="admin", daemon=True)
    thread.start()
    try:
        yield
    finally:
        listener.should_exit = True
        thread.join()
