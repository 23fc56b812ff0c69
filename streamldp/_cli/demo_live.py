"""`demo --live`: a collector, and simulated devices that report to it over HTTP."""

import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from streamldp._cli.commands import serve
from streamldp._cli.notice import notice
from streamldp._cli.serve import listening
from streamldp._device.protocol import Protocol
from streamldp._device.reporter import Reporter

_ALPHA = 2.0
_WINDOW_SECONDS = 5
# For each key. A window then tells the median to within a few percent.
_REPORTS_PER_SECOND = 1_000
_MEDIANS = {"mobile": 180.0, "desktop": 90.0}
_LOG_SPREAD = 0.5
# Enough windows before it to show what is usual.
_SHIFT_SECONDS = 30
_SHIFTED_KEY, _SHIFTED_MEDIAN = "mobile", 300.0
_SEND_SECONDS = 0.25
# Any free port, so that the demo can run beside a real collector.
_OPTIONS = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--lateness", "0"]
_OPTIONS += ["--window", f"{_WINDOW_SECONDS}s", "--label", "page load time", "--unit", "ms"]


def run_live_demo(given: SimpleNamespace) -> None:
    protocol = Protocol.cells(
        alpha=_ALPHA if given.alpha is None else given.alpha,
        range=(10, 3_000),
        scale="log",
        expected_n=_REPORTS_PER_SECOND * _WINDOW_SECONDS,
        granularity=1,
    )
    with tempfile.TemporaryDirectory(prefix="streamldp-demo-") as folder:
        protocol.save(path := Path(folder, "latency.json"))
        arguments = ["--protocol", str(path), "--state", str(Path(folder, "state")), *_OPTIONS]
        arguments += ["--out", str(given.out)] if given.out else []
        options = serve.make_context("serve", arguments).params
        # Tokens in the environment are meant for a real collector.
        options.update(token=None, admin_token=None)
        with listening(SimpleNamespace(**options)) as collector:
            notice(f"The live page is at {collector.admin.url}/")
            notice(
                f"Simulated devices send {_REPORTS_PER_SECOND * len(_MEDIANS):,} load times a "
                f"second, randomised with α = {protocol.alpha:g}. The true medians are "
                + " and ".join(f"{median:g} ms on {key}" for key, median in _MEDIANS.items())
                + f". After {_SHIFT_SECONDS} s, {_SHIFTED_KEY} slows down. Ctrl-C ends the demo."
            )
            done = threading.Event()
            devices = threading.Thread(target=_simulate, args=(collector.devices.url, done))
            devices.start()
            try:
                collector.run()
            finally:
                done.set()
                devices.join()


def _simulate(collector: str, done: threading.Event) -> None:
    reporter, generator = Reporter(collector), np.random.default_rng()
    medians, began = dict(_MEDIANS), time.monotonic()
    count = round(_REPORTS_PER_SECOND * _SEND_SECONDS)
    while not done.wait(_SEND_SECONDS):
        if medians == _MEDIANS and time.monotonic() - began >= _SHIFT_SECONDS:
            medians[_SHIFTED_KEY] = _SHIFTED_MEDIAN
            notice(f"The true median on {_SHIFTED_KEY} is now {_SHIFTED_MEDIAN:g} ms.")
        for key, median in medians.items():
            values = generator.lognormal(np.log(median), _LOG_SPREAD, count)
            reporter.report_many(values, keys=[key] * count)
