"""A whole collector in the test's own process, with no HTTP and a clock that the test sets."""

import json
from contextlib import ExitStack, closing, nullcontext
from unittest.mock import patch

import numpy as np
from starlette.requests import Request

from streamldp._core.times import SECOND
from streamldp._device.protocol import randomise
from streamldp._server import service
from streamldp._server.admin import results
from streamldp._server.admin.metrics import Metrics
from streamldp._server.admin.routes import AdminRoutes
from streamldp._server.config import configure
from streamldp._server.http import Refused
from streamldp._server.inbox import InboxWriter
from streamldp._server.intake.ingest_log import IngestLog
from streamldp._server.intake.process import Health
from tests.command import START
from tests.servers.loopback import HOST


def reports(protocol, values, key=None):
    """As a request's body. The noise is seeded."""
    generator = np.random.default_rng(len(values))

    def entropy(count, kind):
        return np.frombuffer(generator.bytes(count * np.dtype(kind).itemsize), kind).copy()

    report = {"format": 1, "protocol": protocol.fingerprint, "key": key}
    codes = randomise(protocol, values, entropy).tolist()
    return b"".join(json.dumps({**report, "z": z}).encode() + b"\n" for z in codes)


class Simulated(ExitStack):
    """Times are in seconds from START. It stands in for the intake's process."""

    health, pid = Health(0), None

    def __init__(self, config, now=0, **flags):
        super().__init__()
        self.now, self.notices = now, []
        with ExitStack() as stack:
            self._stack = stack
            stack.enter_context(patch.object(results, "clock", self._clock))
            parts = {"Intake": self._intake, "_serving": lambda *_: nullcontext()}
            stack.enter_context(patch.multiple(service, POLL_SECONDS=0, **parts))
            settings = configure(config, {"admin": f"{HOST}:0", **flags})
            self._collector = service.Collector(*settings, self.notices.append)
            stack.callback(self._collector.close)
            self.results = self._collector.results
            for _, session in self._collector.feeds:
                session.start()
            self.push(stack.pop_all())

    def send(self, body):
        return self._log.enter([(body, None)], self._clock())[0]

    def run_until(self, now):
        self.now = now
        self._log.move_watermarks(self._clock())
        for source, session in self._collector.feeds:
            while True:
                session.take(poll := source.poll())
                if all(poll.caught_up.values()):
                    break

    def checkpoint(self):
        for _, session in self._collector.feeds:
            session.stop()

    def samples(self):
        families = Metrics(self.results, self).collect()
        every = (sample for family in families for sample in family.samples)
        return [sample for sample in every if sample.name.startswith("streamldp_")]

    def values(self, name, **labels):
        named = (sample for sample in self.samples() if sample.name == f"streamldp_{name}")
        return [sample.value for sample in named if labels.items() <= sample.labels.items()]

    def records(self, name, totals=False):
        parts = self.results[name].archive.lines(totals=totals)
        return [json.loads(line) for lines in parts for line in lines]

    async def health_error(self):
        try:
            await AdminRoutes(self.results, self, None)._health(Request({"type": "http"}))
        except Refused as refusal:
            return refusal.status, json.loads(refusal.body)["error"]
        return None

    def saved(self, measurement, position):
        self._log.trim(measurement, position)

    def _clock(self):
        return (START + self.now) * SECOND

    def _intake(self, settings, rules, notice):
        inbox = self._stack.enter_context(closing(InboxWriter(settings.state)))
        self._log = IngestLog(rules, inbox, self._clock())
        self._log.write_watermarks()
        return self
