"""What the devices' listener answers, without ASGI, which would cost half as much again."""

import re
import time
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote_to_bytes

import httptools
import orjson

from streamldp._server.connections import (
    CLOSE,
    EXPOSED,
    IS_JSON,
    LONGEST_BODY,
    Connection,
    ConnectionLimiter,
)
from streamldp._server.http import Answer, Headers, Refused, parameters, retry_after
from streamldp._server.intake.access import AccessControl
from streamldp._server.intake.files import StaticFile
from streamldp._server.intake.group_commit import GroupCommit
from streamldp._server.intake.idempotency import Receipt

# As many of the shortest reports as fit in a body.
MOST_LINES = 20_000

_ID = re.compile(rb"[!-~]{1,128}")
_TOO_LARGE = f"Send at most {LONGEST_BODY // 2**20} MiB and {MOST_LINES:,} lines in one request."
# A full disk is not mended at once.
_NOT_STORED = Refused(503, "Reports cannot be stored just now. Send these again.", retry_after(5))
_REPLAYED = (b"idempotent-replayed", b"true")
_ROUTES = (
    "This listener has POST /reports, and GET /client.js, /protocol.json and /protocols/NAME.json."
)
_PREFLIGHT = [(b"access-control-allow-methods", b"GET, POST"), (b"access-control-max-age", b"7200")]
_USUAL_HEADERS = b"Authorization, Content-Type, Idempotency-Key"


@dataclass(slots=True)
class _Request:
    keep_alive: bool
    cors: Headers = ()
    request_id: bytes | None = None
    # None unless it posts reports.
    body: bytearray | None = None
    is_submitted: bool = False
    is_head: bool = False


class DeviceConnection(Connection):
    def __init__(
        self,
        access: AccessControl,
        commits: GroupCommit,
        files: dict[bytes, StaticFile],
        limiter: ConnectionLimiter,
        **settings: Any,
    ):
        super().__init__(limiter, **settings)
        self._access = access
        self._commits = commits
        self._files = files
        self._request: _Request | None = None

    def take_head(self) -> None:
        keep_alive = self.parser.should_keep_alive() and self.parser.get_http_version() == "1.1"
        request = self._request = _Request(keep_alive)
        path, _, query = self.url.partition(b"?")
        if path != b"/reports" or self.parser.get_method() != b"POST":
            return
        headers = dict(self.headers)
        try:
            request.cors = self._access.cors(headers)
            request.request_id = self._checked_id(headers, parameters(query) if query else {})
        except Refused as refusal:
            self.refuse(refusal, request.cors)
            return
        request.body = bytearray()
        if self.expect_100_continue:
            self.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    def take_body(self, body: bytes) -> None:
        if (request := self._request) and request.body is not None:
            request.body += body
            if len(request.body) > LONGEST_BODY:
                self.refuse(Refused(413, _TOO_LARGE), request.cors)

    def forget_body(self) -> None:
        super().forget_body()
        self._request = None

    def take_request(self) -> None:
        request = self._request
        assert request is not None
        try:
            if request.body is not None:
                body, request.body = bytes(request.body), None
                self._submit(request, body)
                return
            answer = self._other_route(request)
        except Refused as refusal:
            answer = _refusal(refusal)
        # Not at once, or a sender that pipelines requests could hold the loop.
        self.loop.call_soon(self._answer, *answer)

    def drop(self, why: Refused) -> None:
        if not self._ends_after_commit():
            super().drop(why)

    def shutdown(self) -> None:
        if not self._ends_after_commit():
            super().shutdown()

    def _ends_after_commit(self) -> bool:
        """A request that is about to be stored must not be told that it was not."""
        waits = self._request is not None and self._request.is_submitted
        self.ignores_input |= waits
        return waits

    def _other_route(self, request: _Request) -> Answer:
        headers, method = dict(self.headers), self.parser.get_method()
        request.is_head = method == b"HEAD"
        request.cors = self._access.cors(headers, is_public=method != b"OPTIONS")
        if method == b"OPTIONS":
            # A page's tracing library may add headers of its own, which are ignored.
            asked = headers.get(b"access-control-request-headers", _USUAL_HEADERS)
            allowed = [*_PREFLIGHT, (b"access-control-allow-headers", asked)]
            return 204, None, allowed if request.cors else ()
        path = unquote_to_bytes(httptools.parse_url(self.url).path.decode("ascii"))
        if path == b"/reports":
            raise Refused(405, _ROUTES, [(b"allow", b"POST")])
        if path not in self._files:
            raise Refused(404, _ROUTES)
        if method not in (b"GET", b"HEAD"):
            raise Refused(405, _ROUTES, [(b"allow", b"GET, HEAD")])
        return self._files[path].answer(headers)

    def _submit(self, request: _Request, body: bytes) -> None:
        lines = body.count(b"\n", 0, -1) + 1
        if b"\r" in body:
            lines += body.count(b"\r", 0, -1) - body.count(b"\r\n")
        if lines > MOST_LINES:
            raise Refused(413, _TOO_LARGE)
        self._commits.require_room(len(body))
        request_id, rate = request.request_id, self._access.rate
        # A repeat is free, or its sender might split it and send it again under new ids.
        if rate and not (request_id and self._commits.log.remembers(request_id)):
            sender = self._access.sender(self.client[0] if self.client else "", self.headers)
            rate.spend(sender, lines, time.monotonic())
        request.is_submitted = True
        self._commits.submit((body, request_id), lines, self._acknowledge)

    def _checked_id(self, headers: dict[bytes, bytes], query: dict[bytes, bytes]) -> bytes | None:
        """The request's id, once all that can be refused without its body has been."""
        self._access.check_token(headers, query)
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise Refused(415, "Send the reports uncompressed.")
        if int(headers.get(b"content-length", 0)) > LONGEST_BODY:
            raise Refused(413, _TOO_LARGE)
        request_id = headers.get(b"idempotency-key", query.get(b"id"))
        if request_id is not None and not _ID.fullmatch(request_id):
            raise Refused(400, "An id has 1 to 128 ASCII letters, digits or signs.")
        return request_id

    def _acknowledge(self, receipt: Receipt | None) -> None:
        if receipt is None:
            self._answer(*_refusal(_NOT_STORED))
            return
        reasons = b',"reasons":' + orjson.dumps(receipt.reasons) if receipt.reasons else b""
        body = b'{"accepted":%d,"rejected":%d%b}\n' % (receipt.accepted, receipt.rejected, reasons)
        self._answer(200, body, [IS_JSON, _REPLAYED] if receipt.is_repeat else [IS_JSON])

    def _answer(self, status: int, body: bytes | None, headers: Headers) -> None:
        if (request := self._request) is None or self.transport.is_closing():
            return
        headers = [*headers, *request.cors]
        if body and request.is_head:
            headers, body = [*headers, (b"content-length", b"%d" % len(body))], None
        # Answers that the sender does not read must not pile up.
        is_last = not request.keep_alive or self.ignores_input or self.flow.write_paused
        self.write(status, body, [*headers, CLOSE] if is_last else headers)
        if is_last:
            self.ignores_input = True
            self.transport.close()
        self.on_response_complete()


def _refusal(why: Refused) -> Answer:
    return why.status, why.body, [IS_JSON, EXPOSED, *why.headers]
