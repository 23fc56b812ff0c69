"""What only the Python reporter has: threads, forks, the end of the program, and numpy alone."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamldp import Reporter, StreamLDPError
from streamldp._device.delivery.http import Answer, back_off
from tests.client.mock_collector import PROTOCOL
from tests.command import PATIENCE, ROOT, wait_until

PRELUDE = f"""
import sys
from streamldp import Reporter
from streamldp._device.delivery import outbox
outbox.FLUSH_SECONDS = {PATIENCE}
reporter = Reporter(sys.argv[1])
"""

NUMPY_ALONE = """
import sys

class NumpyAlone:
    def find_spec(self, name, *_):
        if name.partition(".")[0] not in {"numpy", "streamldp", *sys.stdlib_module_names}:
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NumpyAlone())
"""


def run(program, *arguments):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    return result


def keys(collector):
    return sorted(report["key"] for report in collector.reports)


def test_a_report_leaves_by_itself(collector):
    assert Reporter(collector.url).report(130, time=1772355642, key="süd")
    (report,) = wait_until(lambda: collector.reports)
    assert (report["time"], report["key"]) == (1772355600, "süd")


def test_threads_share_a_reporter(collector):
    names = [f"{n:04}" for n in range(2000)]
    with Reporter(collector.url) as reporter, ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda name: reporter.report(1, key=name), names))
        assert reporter.flush(PATIENCE)
    assert keys(collector) == names


def test_each_process_delivers_its_own_reports_before_it_ends(collector):
    program = """
import multiprocessing, os
reporter.report(1, key="parent")
worker = multiprocessing.get_context("fork").Process(target=reporter.report, args=(1, 0, "worker"))
worker.start()
worker.join()
if os.fork() == 0:
    reporter.report(1, key="child")
else:
    os.wait()
    reporter.report(1, key="last")
"""
    run(PRELUDE + program, collector.url)
    assert keys(collector) == ["child", "last", "parent", "worker"]


def test_a_program_ends_though_the_collector_is_down_and_says_what_is_lost(collector):
    collector.post_answers += [(503, "")] * 1000
    program = "outbox.FLUSH_SECONDS = 0.1; reporter.report_many([1, 2, 3])"
    assert "not delivered: 3" in run(PRELUDE + program, collector.url).stderr


def test_a_device_needs_numpy_alone(collector, tmp_path):
    program = """
import numpy as np
from streamldp import Basis, Budget, Client, Kernel, Protocol
values, budget = np.linspace(0, 1, 20_000), Budget(10**6, "1d", sys.argv[2])
shared = {"alpha": 1, "range": (0, 1)}
for protocol in (
    Protocol.cells(**shared, resolution=0.1),
    Protocol.laplace(**shared, at=[0.5], kernel=Kernel(lambda u: 0.5 + 0 * u, (0, 0.5))),
    Protocol.laplace(**shared, at=[0.5], basis="haar", paper=True),
):
    assert len(Client(protocol, budget).privatise_many(values)) == len(values)
reporter.report_many(values)
"""
    run(NUMPY_ALONE + PRELUDE + program, collector.url, tmp_path / "budget.json")
    assert len(collector.reports) == 20_000


def test_waits_double_up_to_a_minute_however_long_the_outage():
    for failures, step in [(1, 1), (2, 2), (6, 32), (7, 60), (100_000, 60)]:
        assert step / 2 <= back_off(failures, Answer("retry", "")) <= step


@pytest.mark.parametrize(
    "address",
    [None, "", "localhost:1", "file:///a", "http://", "http://a:b@c", "http://a:x", "http://["],
)
def test_a_bad_address_is_refused(address):
    with pytest.raises(StreamLDPError, match="collector's address"):
        Reporter(address, protocol=PROTOCOL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"token": "s3cret\n"}, "token must be"),
        ({"measurement": "other"}, "protocols/other.json: it answered 404"),
        ({"measurement": "other", "protocol": PROTOCOL}, "not both"),
        ({"protocol": "protocol.json"}, "needs a Protocol"),
        ({"budget": 5}, "must be a Budget"),
    ],
)
def test_bad_options_are_refused(collector, options, message):
    with pytest.raises(StreamLDPError, match=message) as refusal:
        Reporter(collector.url, **options)
    assert "s3cret" not in str(refusal.value)


def test_a_reporter_is_not_copied(collector):
    with pytest.raises(StreamLDPError, match="one in each process"):
        pickle.dumps(Reporter(collector.url))
