"""`demo --live`: the collector of `init web-vitals`, and simulated visitors that report to it."""

import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

import numpy as np
import orjson

from streamldp._cli.init import ALPHA, ONE_IN
from streamldp._cli.notice import notice
from streamldp._device.delivery.http import request
from streamldp._device.protocol import REPORT_FORMAT, Protocol, randomise
from streamldp._server.config import configure
from streamldp._server.service import Collector
from streamldp._server.web_vitals import CONFIG, VITALS, write_setup

# So that the demo can run beside a real collector.
_ANY_PORT = "127.0.0.1:0"
# Five seconds stand for hours, and the demo ends before a season or the disk does.
_FAST = {"window": "5s", "lateness": "0", "every": "1h", "season": None, "points": 65}
# By page, the chosen views in a second. A window of the smallest still gives a verdict.
_VIEWS = {"home": 400, "search": 300, "product": 300, "checkout": 200}
# Values are log-normal, with this median as a part of the limit: 87% of them are good.
_USUAL, _LOG_SPREAD = 0.5, 0.6
_WITHOUT_SHIFT = 0.5
# Then 44% are good. There are enough windows before it to show what is usual.
_SLOW_PAGE, _SLOW_VITAL, _SLOW = "checkout", "LCP", 1.1
SLOW_AFTER_SECONDS = 30


def run_live_demo(
    alpha: float | None, out: Path | None, listen: str | None, admin: str | None
) -> None:
    alpha = ALPHA if alpha is None else alpha
    flags = {**_FAST, "out": out, "listen": listen or _ANY_PORT, "admin": admin or _ANY_PORT}
    with tempfile.TemporaryDirectory(prefix="streamldp-demo-") as folder:
        write_setup(Path(folder), alpha, ONE_IN)
        settings, measurements = configure(Path(folder, CONFIG), flags)
        with closing(Collector(settings, measurements, notice)) as collector:
            notice(f"The live page is at {collector.admin.url}/")
            notice(
                f"Each second, {sum(_VIEWS.values()):,} simulated visitors of {len(_VIEWS)} pages "
                f"report five web vitals, each randomised with α = {alpha:g}. All objectives hold "
                f"until {_SLOW_PAGE} slows down, after {SLOW_AFTER_SECONDS} s. Ctrl-C ends it."
            )
            done, protocols = threading.Event(), {m.name: m.job.protocol for m in measurements}
            visitors = threading.Thread(
                target=_visit, args=(collector.devices.url, protocols, done)
            )
            visitors.start()
            try:
                collector.run()
            finally:
                done.set()
                visitors.join()


def _visit(collector: str, protocols: Mapping[str, Protocol], done: threading.Event) -> None:
    """Every view is another device's one chosen view of the day, so none is left out here."""
    generator, began, is_slow = np.random.default_rng(), time.monotonic(), False
    while not done.wait(1):
        if not is_slow and time.monotonic() - began >= SLOW_AFTER_SECONDS:
            is_slow = True
            notice(f"{_SLOW_PAGE} has slowed down. Watch the objective of its {_SLOW_VITAL}.")
        lines = []
        for vital in VITALS:
            protocol = protocols[vital.name]
            for page, views in _VIEWS.items():
                slowed = is_slow and (page, vital.label) == (_SLOW_PAGE, _SLOW_VITAL)
                median = vital.good * (_SLOW if slowed else _USUAL)
                values = generator.lognormal(np.log(median), _LOG_SPREAD, views)
                if vital.label == "CLS":
                    values[generator.random(views) < _WITHOUT_SHIFT] = 0
                report = {"format": REPORT_FORMAT, "protocol": protocol.fingerprint, "key": page}
                codes = randomise(protocol, values).tolist()
                lines += [orjson.dumps({**report, "z": z}) for z in codes]
        request(f"{collector}/reports", b"\n".join(lines))
