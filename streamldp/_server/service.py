"""Starts a collector's parts, runs its pipeline, and stops them in order."""

import ipaddress
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from streamldp._core.counts import Counts
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._live.checkpoint import Checkpoints
from streamldp._live.session import Session, Timing
from streamldp._pipeline.job import Job
from streamldp._publish.folder.files import OutputFolder
from streamldp._server.admin.archive import Archive
from streamldp._server.admin.board import Board
from streamldp._server.admin.routes import AdminRoutes
from streamldp._server.connections import Crowd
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
        self,
        settings: Settings,
        jobs: Mapping[str, Job],
        stopping: Callable[[], bool],
        notice: Callable[[str], None],
    ):
        self._stopping = stopping
        self.counts: dict[str, Counts] = {}
        self._feeds: list[tuple[InboxSource, Session]] = []
        with ExitStack() as stack:
            folders = _folders(settings, notice)
            stores = {
                name: stack.enter_context(closing(_checkpoints(folders[name], job)))
                for name, job in jobs.items()
            }
            resumes = {name: store.load() for name, store in stores.items()}
            admin_socket = stack.enter_context(bind(settings.admin, "--admin"))
            self._intake = intake = stack.enter_context(closing(Intake(settings, notice)))
            boards = {}
            # The intake moves the watermark, so the session has nothing to wait for.
            timing = Timing(lateness=0, idle=0, every=settings.rules.every)
            for name, job in jobs.items():
                resume, out = resumes[name], None
                if settings.out:
                    out = OutputFolder(settings.out / name, resume=resume.has_output, live=True)
                    stack.enter_context(out)
                archive = stack.enter_context(closing(Archive(folders[name])))
                inbox = stack.enter_context(closing(InboxReader(settings.state, name)))
                saved, wait = partial(intake.saved, name), POLL_SECONDS / len(jobs)
                source = InboxSource(inbox, job.protocol, resume.position, saved, wait)
                counts = self.counts[name] = resume.ledger.counts
                board = boards[name] = Board(settings.rules, archive, out, counts, notice)
                session = Session(
                    _lenient(job), timing, resume, stores[name], board, stopping, source.saved
                )
                self._feeds.append((source, session))
            routes = AdminRoutes(boards, intake, settings.admin_token)
            stack.enter_context(_serving(routes, admin_socket))
            self.devices = Address(settings.devices.host, intake.health.port)
            host, port = admin_socket.getsockname()[:2]
            self.admin = Address(settings.admin.host, port)
            self.admin_is_loopback = ipaddress.ip_address(host).is_loopback
            self.close = stack.pop_all().close

    def run(self) -> None:
        # Imported late: devices are served during the seconds that Beam takes to load.
        from streamldp._live.pipeline import Feed, run_feeds
        from streamldp._pipeline.runners import make_pipeline

        feeds = [Feed(*feed) for feed in self._feeds]
        run_feeds(make_pipeline(), feeds, lambda: self._stopping() or self._intake.has_ended)
        if not self._stopping():
            raise StreamLDPError(
                "The devices' listener was ended from outside, perhaps for lack of memory. "
                "No acknowledged report is lost: run the same command to continue."
            )


def _folders(settings: Settings, notice: Callable[[str], None]) -> dict[str, Path]:
    """Each measurement's part of the state, which must be of the same protocol as before."""
    settings.state.mkdir(mode=0o700, parents=True, exist_ok=True)
    protocols, parent = settings.rules.protocols, settings.state / _MEASUREMENTS
    for saved in sorted(parent.glob("*/protocol.json")):
        name = saved.parent.name
        if name not in protocols:
            notice(f"The state also holds {name}, which waits until {name}.json is served again.")
        elif Protocol.load(saved) != protocols[name]:
            raise StreamLDPError(
                f"The state in {settings.state} has another protocol under the name {name}. "
                "Give the new protocol's file another name, or use a new --state folder."
            )
    return {name: parent / name for name in protocols}


def _checkpoints(folder: Path, job: Job) -> Checkpoints:
    assert job.windowing is not None
    fixed = {
        "--window, --slide or --timezone": asdict(job.windowing),
        "--cumulative": job.cumulative,
    }
    return Checkpoints(folder, job, fixed)


def _lenient(job: Job) -> Job:
    """The intake has applied the limits, and lets in one more series: that of no key."""
    return replace(job, limits=replace(job.limits, keys=job.limits.keys + 1, allowed=None))


@contextmanager
def _serving(routes: AdminRoutes, bound: socket.socket) -> Iterator[None]:
    listener = Listener(routes, Crowd(_ADMIN_CONNECTIONS, _ADMIN_SECONDS))
    thread = threading.Thread(target=listener.run, args=([bound],), name="admin", daemon=True)
    thread.start()
    try:
        yield
    finally:
        listener.should_exit = True
        thread.join()
