"""POST /reports, answered by the connection itself: going through ASGI costs half as much again."""

import re
import time
from dataclasses import dataclass
from typing import Any

import orjson

from streamldp._server.asgi import Headers, Refused, parameters, retry_after
from streamldp._server.connections import CLOSE, EXPOSED, LONGEST_BODY, Connection, Crowd
from streamldp._server.intake.commits import Commits
from streamldp._server.intake.gate import Gate
from streamldp._server.intake.receipts import Receipt

# As many of the shortest reports as fit in a body.
MOST_LINES = 20_000

_ID = re.compile(rb"[!-~]{1,128}")
_TOO_LARGE = f"Send at most {LONGEST_BODY // 2**20} MiB and {MOST_LINES:,} lines in one request."
# A full disk is not mended at once.
_NOT_STORED = Refused(503, "Reports cannot be stored just now. Send these again.", retry_after(5))
_REPLAYED = (b"idempotent-replayed", b"true")


@dataclass(slots=True)
class _Post:
    request_id: bytes | None
    cors: Headers
    keep_alive: bool
    body: bytearray
    is_submitted: bool = False


class DeviceConnection(Connection):
    def __init__(self, gate: Gate, commits: Commits, crowd: Crowd, **settings: Any):
        super().__init__(crowd, **settings)
        self._gate = gate
        self._commits = commits
        self._post: _Post | None = None

    def on_headers_complete(self) -> None:
        path, _, query = self.url.partition(b"?")
        self._post = None
        if path != b"/reports" or self.parser.get_method() != b"POST":
            super().on_headers_complete()
            return
        headers = dict(self.headers)
        cors: Headers = ()
        try:
            cors = self._gate.cors(headers)
            request_id = self._checked_id(headers, parameters(query) if query else {})
        except Refused as refusal:
            self.refuse(refusal, cors)
            return
        keep_alive = self.parser.should_keep_alive() and self.parser.get_http_version() == "1.1"
        self._post = _Post(request_id, cors, keep_alive, bytearray())
        if self.expect_100_continue:
            self.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")

    def take_body(self, body: bytes) -> None:
        if post := self._post:
            post.body += body
            if len(post.body) > LONGEST_BODY:
                self.refuse(Refused(413, _TOO_LARGE), post.cors)

    def forget_body(self) -> None:
        super().forget_body()
        self._post = None

    def take_request(self) -> None:
        if (post := self._post) is None:
            super().take_request()
            return
        body, request_id, rate = bytes(post.body), post.request_id, self._gate.rate
        post.body.clear()
        lines = body.count(b"\n", 0, -1) + 1
        if b"\r" in body:
            lines += body.count(b"\r", 0, -1) - body.count(b"\r\n")
        try:
            if lines > MOST_LINES:
                raise Refused(413, _TOO_LARGE)
            self._commits.require_room(len(body))
            # A repeat is free, or its sender might split it and send it again under new ids.
            if rate and not (request_id and self._commits.books.remembers(request_id)):
                sender = self._gate.sender(self.client[0] if self.client else "", self.headers)
                rate.spend(sender, lines, time.monotonic())
        except Refused as refusal:
            self._decline(refusal)
        else:
            post.is_submitted = True
            self._commits.submit((body, request_id), lines, self._acknowledge)

    def drop(self, why: Refused) -> None:
        if not self._ends_after_commit():
            super().drop(why)

    def shutdown(self) -> None:
        if not self._ends_after_commit():
            super().shutdown()

    def _ends_after_commit(self) -> bool:
        """A request that is about to be stored must not be told that it was not."""
        waits = self._post is not None and self._post.is_submitted
        self.is_deaf |= waits
        return waits

    def _checked_id(self, headers: dict[bytes, bytes], query: dict[bytes, bytes]) -> bytes | None:
        """The request's id, once all that can be refused without its body has been."""
        self._gate.check_token(headers, query)
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise Refused(415, "Send the reports uncompressed.")
        if int(headers.get(b"content-length", 0)) > LONGEST_BODY:
            raise Refused(413, _TOO_LARGE)
        # The parser would skip such a request's body.
        if self.parser.should_upgrade():
            raise Refused(400, "Send the reports over HTTP/1.1, without an Upgrade header.")
        request_id = headers.get(b"idempotency-key", query.get(b"id"))
        if request_id is not None and not _ID.fullmatch(request_id):
            raise Refused(400, "An id has 1 to 128 ASCII letters, digits or signs.")
        return request_id

    def _acknowledge(self, receipt: Receipt | None) -> None:
        if receipt is None:
            self._decline(_NOT_STORED)
            return
        reasons = b',"reasons":' + orjson.dumps(receipt.reasons) if receipt.reasons else b""
        body = b'{"accepted":%d,"rejected":%d%b}\n' % (receipt.accepted, receipt.rejected, reasons)
        self._answer(200, body, [_REPLAYED] if receipt.is_repeat else [])

    def _decline(self, why: Refused) -> None:
        self._answer(why.status, why.body, [EXPOSED, *why.headers])

    def _answer(self, status: int, body: bytes, headers: list[tuple[bytes, bytes]]) -> None:
        if (post := self._post) is None or self.transport.is_closing():
            return
        headers += post.cors
        # Answers that the sender does not read must not pile up.
        is_last = not post.keep_alive or self.is_deaf or self.flow.write_paused
        self.write_json(status, body, [*headers, CLOSE] if is_last else headers)
        if is_last:
            self.is_deaf = True
            self.transport.close()
        self.on_response_complete()
