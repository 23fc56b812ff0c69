"""Both listeners of one collector with every guard on, and the options that it refuses."""

import base64
import gzip
import json
import re
from contextlib import closing
from http.client import HTTPConnection

import pytest

from streamldp import Protocol, StreamLDPError
from tests.command import invoke, wait_until
from tests.server.serving import (
    ANY_PORTS,
    LATENCY,
    SIZE,
    SIZE_WIDTH,
    Answer,
    Served,
    answer_on,
    ask,
    line,
    opened,
    serve_arguments,
)
from tests.servers.loopback import HOST

SHOP = "https://shop.example.com"
DEVICE = {"Authorization": "Bearer de+vice"}
RATE = 100


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("collector")


@pytest.fixture(scope="module")
def served(folder):
    arguments = [*serve_arguments(folder, latency=LATENCY, size=SIZE), *ANY_PORTS]
    arguments += ["--window", "100y", "--every", "100ms", "--out", folder / "out"]
    arguments += ["--token", "de+vice", "--allow-origin", "https://Shop.example.com:443/"]
    arguments += ["--rate-limit", RATE, "--trusted-proxy", "127.0.0.0/8"]
    arguments += ["--label", "latency=Load time", "--unit", "latency=ms"]
    with Served(*arguments, admin_token="team") as running:
        running.wait_until_healthy()
        yield running


def record_of(served, key, n):
    return wait_until(lambda: [r for r in served.records() if (r["key"], r["n"]) == (key, n)])[0]


def test_reports_reach_their_measurements_records(served):
    body = line(key="a") * 3 + b"\r\nnonsense\n" + line(SIZE, key="b", z=[0] * SIZE_WIDTH).strip()
    answer = served.post(body, Content_Type="image/png", **DEVICE)
    assert answer.json == {"accepted": 4, "rejected": 1, "reasons": {"not a report": 1}}
    latency, size = record_of(served, "a", 3), record_of(served, "b", 1)
    assert (latency["value_name"], latency["unit"], latency["final"]) == ("Load time", "ms", False)
    assert (size["value_name"], size["protocol"]) == ("size", SIZE.fingerprint)
    assert "reader_privacy" not in latency
    assert served.records("?measurement=size") == [size]
    assert served.records("?since=2200-01-01T00:00:00+01:00") == []
    assert served.get("/estimates?since=yesterday").status == 400
    assert served.total("streamldp_window_reports", measurement="latency", key="a") == 3
    assert served.total("streamldp_rejections_total", reason="not a report") == 1
    assert b"Load time" in served.get("/").body
    headings = [
        re.search(rb"<h1.*?</h1>", served.get(f"/?measurement={name}").body, re.DOTALL)[0]
        for name in ("latency", "size")
    ]
    assert [b"Load time" in heading for heading in headings] == [True, False]
    assert [served.get(path).status for path in ("/?measurement=speed", "/metrics/")] == [404, 404]


def test_a_header_and_a_beacon_share_their_ids(served):
    first = served.post(line(key="c"), Idempotency_Key="x/1", **DEVICE)
    again = served.post(line(key="c"), "/reports?token=de+vice&id=x%2F1")
    assert first.json == again.json == {"accepted": 1, "rejected": 0}
    assert [each.headers["Idempotent-Replayed"] for each in (first, again)] == [None, "true"]
    assert served.post(line(key="c"), Idempotency_Key="x" * 129, **DEVICE).status == 400
    served.post(line(key="c") * 10, **DEVICE)
    assert record_of(served, "c", 11)


def test_devices_get_protocols_and_the_client_but_no_estimate(served):
    def get(path):
        return ask(served.devices, "GET", path, headers={"Origin": SHOP})

    assert Protocol.from_json(get("/protocol.json").body.decode()) == LATENCY
    assert Protocol.from_json(get("/protocols/size.json").body.decode()) == SIZE
    client = get("/client.js")
    assert client.headers["Access-Control-Allow-Origin"] == SHOP
    inside = re.match(rb"const STREAMLDP_PROTOCOLS = (.*);\n", client.body)[1]
    assert json.loads(inside) == [["latency", LATENCY.to_json()], ["size", None]]
    for path in ("/", "/estimates", "/metrics", "/healthz", "/protocols/../state/lock"):
        assert get(path).status == 404
    assert get("/reports").status == 405


@pytest.mark.parametrize("path", ["/client.js", "/protocols/size.json", "/protocol.json"])
def test_files_are_compressed_and_cacheable(served, path):
    with closing(HTTPConnection(HOST, served.devices)) as connection:

        def get(method="GET", **headers):
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, path, headers=named)
            answer = connection.getresponse()
            return Answer(answer.status, answer.headers, answer.read())

        plain, packed = get(), get(Accept_Encoding="br, gzip;q=0.8")
        head, unchanged = get("HEAD"), get(If_None_Match=plain.headers["ETag"])
        assert get(Accept_Encoding="gzip;q=0", If_None_Match='"old"').body == plain.body
    assert packed.headers["Content-Encoding"] == "gzip"
    assert gzip.decompress(packed.body) == plain.body
    assert (head.body, head.headers["Content-Length"]) == (b"", str(len(plain.body)))
    assert (unchanged.status, unchanged.body) == (304, b"")
    assert ("max-age" in plain.headers["Cache-Control"]) == (path != "/protocol.json")
    assert plain.headers["Vary"] == "Origin, Accept-Encoding"


def test_each_listener_asks_for_its_own_token(served):
    assert served.post(line()).status == 401
    assert served.post(line(), Authorization="Bearer team").status == 401
    for path in ("/", "/estimates", "/metrics", "/healthz"):
        assert ask(served.admin, "GET", path, headers=DEVICE).status == 401
    password = {"Authorization": "Basic " + base64.b64encode(b"anyone:team").decode()}
    assert ask(served.admin, "GET", "/", headers=password).status == 200


def test_only_listed_origins_report(served):
    preflight = ask(served.devices, "OPTIONS", "/reports", headers={"Origin": SHOP})
    assert preflight.status == 204
    assert "Idempotency-Key" in preflight.headers["Access-Control-Allow-Headers"]
    # sendBeacon asks for credentials, which a browser grants only to an origin that is named.
    assert preflight.headers["Access-Control-Allow-Credentials"] == "true"
    assert preflight.headers["Access-Control-Allow-Origin"] == SHOP
    assert served.post(b"", Origin=SHOP, **DEVICE).headers["Access-Control-Allow-Origin"] == SHOP
    refused = served.post(line(), Origin=SHOP + ".example.org", **DEVICE)
    assert (refused.status, refused.headers["Access-Control-Allow-Origin"]) == (403, None)


def test_the_rate_limit_sees_through_a_trusted_proxy_and_stores_no_address(served, folder):
    def send(forwarded, count=RATE, **more):
        headers = {"X_Forwarded_For": forwarded, "User_Agent": "Secret/9", "Origin": SHOP}
        return served.post(line(key="d") * count, **headers, **DEVICE, **more)

    assert send("192.0.2.77", Idempotency_Key="limited").status == 200
    refused = send("198.51.100.1, 192.0.2.77")
    assert refused.status == 429
    assert 1 <= int(refused.headers["Retry-After"]) <= 60
    assert refused.headers["Access-Control-Expose-Headers"] == "Retry-After"
    assert send("192.0.2.77", Idempotency_Key="limited").status == 200
    assert send("192.0.2.78", RATE + 1).status == 413
    assert send("192.0.2.78").status == 200
    assert record_of(served, "d", 2 * RATE)
    assert served.post(b'{"value": 4321.75}', **DEVICE).json["rejected"] == 1
    kept = [path.read_bytes() for path in (folder / "state").rglob("*") if path.is_file()]
    for text in [*kept, served.output.encode(), served.get("/metrics").body]:
        assert not re.search(rb"192\.0\.2\.7|Secret/9|4321\.75", text)


def test_keys_stay_text(served):
    key = '<script>alert(1)</script>"} 1\nup{a="\\'
    assert served.post(line(key=key) * 5, X_Forwarded_For="192.0.2.1", **DEVICE).status == 200
    record_of(served, key, 5)
    spelt = key.replace("\n", "\\n")
    assert wait_until(lambda: served.total("streamldp_window_reports", key=spelt)) == 5
    page = served.get("/")
    assert b"&lt;script&gt;alert" in page.body
    assert b"<script>alert" not in page.body
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]


def test_a_pipelined_request_is_left_for_a_new_connection(served):
    with opened(served.devices, b"GET /protocol.json HTTP/1.1\r\n\r\n" * 1000) as connection:
        answer = answer_on(connection)
    assert (answer.json, answer.headers["Connection"]) == (json.loads(LATENCY.to_json()), "close")


def test_one_connection_serves_every_form_of_request(served):
    start = b"POST /reports?token=de+vice HTTP/1.1\r\nX-Forwarded-For: 192.0.2.2\r\n"
    body, accepted = line(key="e"), {"accepted": 1, "rejected": 0}
    sized = b"Content-Length: %d\r\n\r\n" % len(body)
    with opened(served.devices, start + b"Expect: 100-continue\r\n" + sized) as connection:
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(body)
        assert answer_on(connection).json == accepted
        connection.sendall(b"POST /elsewhere HTTP/1.1\r\n" + sized + body)
        assert answer_on(connection).status == 404
        chunks = b"".join(b"1\r\n%c\r\n" % byte for byte in body) + b"0\r\n\r\n"
        connection.sendall(start + b"Transfer-Encoding: chunked\r\n\r\n" + chunks)
        assert answer_on(connection).json == accepted
        connection.sendall((start + sized + body) * 2)
        last = answer_on(connection)
        assert (last.json, last.headers["Connection"]) == (accepted, "close")
    assert record_of(served, "e", 3)


@pytest.mark.parametrize("upgrade", [b"h2c", b"websocket"])
def test_an_upgrade_is_ignored(served, upgrade):
    fields = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: %b\r\n" % upgrade
    fields += b"HTTP2-Settings: AAEAAEAA\r\nX-Forwarded-For: 192.0.2.3\r\n"
    start, body = b"POST /reports?token=de+vice HTTP/1.1\r\n" + fields, line(key=upgrade.decode())
    sized, accepted = b"Content-Length: %d\r\n\r\n" % len(body), {"accepted": 1, "rejected": 0}
    with opened(served.devices, start + sized + body) as connection:
        assert answer_on(connection).json == accepted
        connection.sendall(start + b"Expect: 100-continue\r\n" + sized)
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(body)
        assert answer_on(connection).json == accepted
        connection.sendall(b"GET /protocol.json HTTP/1.1\r\n" + fields + b"\r\n")
        assert answer_on(connection).json["fingerprint"] == LATENCY.fingerprint
        chunks = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)
        connection.sendall(start + b"Transfer-Encoding: chunked\r\n\r\n" + chunks)
        assert answer_on(connection).json == accepted
    admin = b"GET /healthz HTTP/1.1\r\nAuthorization: Bearer team\r\n" + fields + b"\r\n"
    with opened(served.admin, admin) as connection:
        assert answer_on(connection).body == b"ok\n"
    assert record_of(served, upgrade.decode(), 3)


def test_a_second_collector_is_refused(served, folder, tmp_path):
    with pytest.raises(StreamLDPError, match="in use"):
        invoke(*serve_arguments(folder), *ANY_PORTS)
    with pytest.raises(StreamLDPError, match="Give --listen another"):
        invoke(*serve_arguments(tmp_path), *ANY_PORTS, "--listen", f"127.0.0.1:{served.devices}")
    SIZE.save(tmp_path / "latency.json")
    with pytest.raises(StreamLDPError, match="another protocol under the name latency"):
        invoke("serve", "--state", folder / "state", "--protocol", tmp_path / "latency.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--listen", "8470"], "HOST:PORT"),
        (["--admin", "127.0.0.1:99999"], "HOST:PORT"),
        (["--allow-origin", "shop.example.com"], "a scheme"),
        (["--trusted-proxy", "proxy"], "IP address"),
        (["--token", ""], "not empty"),
        (["--token", "same", "--admin-token", "same"], "another --admin-token"),
        (["--unit", "speed=ms"], "one of latency"),
        (["--window", "500ms"], "latency: This protocol rounds"),
    ],
)
def test_mistaken_options(options, message, tmp_path):
    with pytest.raises(StreamLDPError, match=message):
        invoke(*serve_arguments(tmp_path), *options)


def test_two_measurements_need_two_protocols(tmp_path):
    with pytest.raises(StreamLDPError, match="cannot be told apart"):
        invoke(*serve_arguments(tmp_path, one=LATENCY, other=LATENCY))
