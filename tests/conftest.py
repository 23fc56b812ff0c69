from types import SimpleNamespace

import pytest
import scipy.linalg  # noqa: F401 (loads the second BLAS, so that it can be limited)
from threadpoolctl import threadpool_limits

from streamldp import Protocol
from tests.command import invoke


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped under --no-skips: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Tests of an estimator's parts fill its caches, which must get the product's last digits."""
    with threadpool_limits(limits=1, user_api="blas"):
        yield


@pytest.fixture
def protocol_file(tmp_path):
    """A cells protocol for values from 0 to 100, with times to the second."""
    path = tmp_path / "protocol.json"
    Protocol.cells(alpha=1, range=(0, 100), granularity=1).save(path)
    return path


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """One run of `streamldp demo`: its folder, and what it printed."""
    out = tmp_path_factory.mktemp("demo")
    return SimpleNamespace(out=out, stdout=invoke("demo", "--out", out).stdout)
