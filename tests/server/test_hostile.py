"""Bad requests, under a memory cap, while an honest device goes on reporting."""

import resource
import threading
from collections import Counter
from contextlib import ExitStack, suppress

import pytest

from streamldp._sums.accumulator import TOO_MANY_KEYS
from tests.command import wait_until
from tests.server.serving import ANY_PORTS, Served, answer_on, line, opened, serve_arguments

MIB = 2**20
# What the intake may add to its address space. Each test sends it more than that.
HEADROOM = 192 * MIB
OPEN_FILES = 800


def head(*fields):
    return b"\r\n".join([b"POST /reports HTTP/1.1", b"Host: x", *fields, b"", b""])


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    arguments = [*serve_arguments(tmp_path_factory.mktemp("collector")), *ANY_PORTS]
    arguments += ["--window", "100y", "--every", "1s", "--max-keys", 20]
    few_files = f"import resource as r; r.setrlimit(r.RLIMIT_NOFILE, ({OPEN_FILES}, {OPEN_FILES}))"
    with Served(*arguments, prelude=few_files) as running:
        assert running.post(line(key="honest")).json["accepted"] == 1
        cap = running.intake.memory_info().vms + HEADROOM
        running.intake.rlimit(resource.RLIMIT_AS, (cap, cap))
        yield running
        assert "Traceback" not in running.output
        assert running.end() == 0


@pytest.fixture(autouse=True)
def honest_device(served):
    """Gives a function that waits until the device has been answered once more."""
    answers, done = [], threading.Event()

    def report():
        while not done.wait(0.05):
            answers.append(served.post(line(key="honest")).body)

    def wait_for_answer():
        before = len(answers)
        wait_until(lambda: len(answers) > before or not device.is_alive())
        assert device.is_alive()

    device = threading.Thread(target=report, daemon=True)
    device.start()
    yield wait_for_answer
    wait_for_answer()
    done.set()
    device.join()
    assert set(answers) == {b'{"accepted":1,"rejected":0}\n'}


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (head(b"Content-Length: 1000000000000"), 413),
        (head(b"Content-Length: 20001") + b"\n" * 20_001, 413),
        (head(b"Content-Length: 9", b"Content-Encoding: gzip"), 415),
        (head(b"Content-Length: -1"), 400),
        (b"CONNECT collector:80 HTTP/1.1\r\n\r\n", 400),
        (head(b"Transfer-Encoding: chunked") + b"zz\r\n", 400),
        (head(b"Content-Length: 0", *[b"a: b"] * 101), 431),
        (head(b"Content-Length: 0", b"Cookie: " + b"c" * 40_000), 431),
        (b"\x16\x03\x01\x02\x00\x01\x00", 400),
        (b"GET /\xff HTTP/1.1\r\n\r\n", 400),
    ],
    ids=range(10),
)
def test_a_refusal_does_not_wait_for_the_rest(served, request_bytes, status):
    with opened(served.devices, request_bytes) as connection:
        answer = answer_on(connection)
    assert answer.status == status
    assert answer.json["error"]


@pytest.mark.parametrize(
    ("start", "piece", "status"),
    [
        (head(b"Transfer-Encoding: chunked"), b"100000\r\n" + b"x" * MIB + b"\r\n", 413),
        (head(b"Transfer-Encoding: chunked") + b"0\r\nTrailer: ", b"x" * MIB, 431),
        (b"POST /reports HTTP/1.1\r\nCookie: ", b"x" * MIB, 431),
        (b"POST /reports?id=", b"x" * MIB, 431),
    ],
    ids=["body", "trailer", "header", "address"],
)
def test_an_endless_request_is_not_kept(served, start, piece, status):
    with opened(served.devices, start) as connection:
        # On a slow machine the collector's patience may end first.
        with suppress(ConnectionError):
            for _ in range(HEADROOM // MIB + 20):
                connection.sendall(piece)
        assert answer_on(connection).status == status


def test_slow_senders_hold_neither_memory_nor_every_connection(served, honest_device):
    almost = head(b"Content-Length: %d" % MIB) + b"x" * (MIB - 1)
    with ExitStack() as stack:
        silent = []
        while len(silent) < OPEN_FILES // 2:
            silent += [stack.enter_context(opened(served.devices)) for _ in range(100)]
            honest_device()
        large = [stack.enter_context(opened(served.devices, almost)) for _ in range(250)]
        halting = stack.enter_context(opened(served.devices, b"POST /rep"))
        answers = [answer_on(connection) for connection in large]
        assert answer_on(halting).status == 408
        assert {connection.recv(1) for connection in silent} == {b""}
    statuses = Counter(answer.status for answer in answers)
    assert statuses.keys() == {408, 503}
    assert all(answer.headers["Retry-After"] for answer in answers if answer.status == 503)


def test_nonsense_costs_only_itself(served):
    for nonsense in (b"[" * MIB, b"\xff\n" * 20_000, b"[" + b"{}," * 300_000 + b"1]"):
        assert served.post(nonsense).json["accepted"] == 0


def test_a_flood_of_keys_is_counted_and_bounded(served):
    floods = (b"".join(line(key=f"{n}-{k}") for k in range(10_000)) for n in range(10))
    answers = [served.post(body).json for body in floods]
    assert sum(answer["accepted"] for answer in answers) == 19
    assert answers[-1]["reasons"] == {TOO_MANY_KEYS: 10_000}
    wait_until(lambda: len(served.samples("streamldp_window_reports")) == 20, pause=0.2)
    wait_until(lambda: served.total("streamldp_rejections_total", reason=TOO_MANY_KEYS) == 99_981)
