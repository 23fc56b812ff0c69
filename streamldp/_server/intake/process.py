"""The intake's process, and the main process's hold on it."""

from __future__ import annotations

import gc
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection

from streamldp._core.errors import StreamLDPError
from streamldp._core.storage import explained
from streamldp._server.connections import ConnectionLimiter
from streamldp._server.inbox import InboxWriter
from streamldp._server.intake.access import AccessControl
from streamldp._server.intake.files import static_files
from streamldp._server.intake.group_commit import GroupCommit
from streamldp._server.intake.ingest_log import IngestLog
from streamldp._server.intake.routes import DeviceConnection
from streamldp._server.listener import Listener, bind
from streamldp._server.settings import Rules, Settings, clock

MOST_CONNECTIONS = 4_096
REQUEST_SECONDS = 10

_STOP_SECONDS = 5
# As many as a few hundred waiting requests hold.
_OBJECTS_PER_COLLECTION = 20_000


@dataclass(frozen=True)
class Health:
    port: int
    # By status, the answers to devices since the start.
    answers: dict[int, int] = field(default_factory=dict)
    connections: int = 0
    inbox_bytes: int = 0
    # Why reports cannot be stored, while they cannot.
    fault: str | None = None


class Intake:
    """Starts the process and waits until it listens. It ends when this one does, however."""

    def __init__(
        self, settings: Settings, rules: Mapping[str, Rules], notice: Callable[[str], None]
    ):
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_run, args=(settings, rules, theirs), daemon=True)
        # Inherited, so that Ctrl-C cannot catch the new process in its imports.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
            theirs.close()
        self._notice = notice
        try:
            first = self._pipe.recv()
        except EOFError:
            first = StreamLDPError("The devices' listener could not start. Check free memory.")
        if isinstance(first, StreamLDPError):
            raise first
        self.health: Health = first
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def pid(self) -> int | None:
        return self._process.pid

    @property
    def has_ended(self) -> bool:
        return not self._watcher.is_alive()

    def saved(self, measurement: str, number: int) -> None:
        with suppress(OSError):
            self._pipe.send((measurement, number))

    def close(self) -> None:
        with suppress(OSError):
            self._pipe.send(None)
        self._process.join(_STOP_SECONDS)
        self._process.kill()
        self._watcher.join()
        self._pipe.close()

    def _watch(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                before, self.health = self.health, self._pipe.recv()
                if self.health.fault and not before.fault:
                    self._notice(
                        f"Reports cannot be stored ({self.health.fault}), and devices are told "
                        "to try again. Free disk space for --state."
                    )


def _run(settings: Settings, rules: Mapping[str, Rules], pipe: Connection) -> None:
    # A broken pipe means that the main process is gone, and there is nobody to tell.
    with suppress(ConnectionError):
        try:
            with closing(InboxWriter(settings.state)) as inbox:
                _Service(settings, rules, inbox, pipe).run()
        except StreamLDPError as error:
            pipe.send(error)


class _Service:
    def __init__(
        self, settings: Settings, rules: Mapping[str, Rules], inbox: InboxWriter, pipe: Connection
    ):
        self._inbox = inbox
        self._pipe = pipe
        with explained(inbox.path):
            log = IngestLog(rules, inbox, clock())
            # So that the metrics show a new measurement's progress before its first report.
            log.write_watermarks()
        self._commits = GroupCommit(log)
        self._limiter = ConnectionLimiter(_affordable_connections(), REQUEST_SECONDS)
        access = AccessControl(settings.access)
        connection = partial(DeviceConnection, access, self._commits, static_files(rules))
        # The connections answer by themselves, so there is no application.
        self._listener = Listener(lambda: None, self._limiter, connection, self._maintain)
        self._socket = bind(settings.devices, "--listen")
        self._health = Health(self._socket.getsockname()[1])

    def run(self) -> None:
        self._pipe.send(self._health)
        # Or collections would keep walking all that was imported, and the requests in a group.
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        self._listener.run([self._socket])

    def _maintain(self) -> None:
        try:
            self._commits.maintain(self._saved_positions())
            health = Health(
                self._health.port,
                dict(self._limiter.answers),
                len(self._limiter.waiting_since),
                self._inbox.used_bytes(),
                self._commits.fault,
            )
            if health != self._health:
                self._pipe.send(health)
                self._health = health
        except (EOFError, ConnectionError):
            self._listener.should_exit = True

    def _saved_positions(self) -> dict[str, int]:
        saved = {}
        while self._pipe.poll():
            if (message := self._pipe.recv()) is None:
                raise EOFError
            measurement, number = message
            saved[measurement] = number
        return saved


def _affordable_connections() -> int:
    """Half of the open files at most, since a burst is accepted before old ones are closed."""
    if sys.platform == "win32":
        return MOST_CONNECTIONS
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * MOST_CONNECTIONS
    files = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < files:
        resource.setrlimit(resource.RLIMIT_NOFILE, (files, hard))
    return files // 2
