"""Uvicorn's connection, with limits that it lacks: on headers, slowness, numbers and memory."""

from __future__ import annotations

import asyncio
import time
from collections import Counter, OrderedDict
from contextlib import suppress
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from streamldp._server.http import JSON, Headers, Refused, retry_after

# About 13,000 reports.
LONGEST_BODY = 2**20
# A device's usual batch. It is let in even when large ones have filled the buffers.
SMALL_BODY = 2**14

_MOST_BUFFERED = 2**26
# Room for a browser's cookies and a proxy's additions.
_LONGEST_HEAD = 2**14
_MOST_HEADERS = 100

OVERLOADED = "The collector is overloaded. Send this again."
_NO_ROOM = Refused(503, OVERLOADED, retry_after(1))
_TOO_SLOW = Refused(408, "The request took too long. Send it again.")
_HEAD_TOO_LONG = Refused(431, "The headers are too long or too many. Send fewer.")
_NOT_HTTP = Refused(400, "This is not valid HTTP/1.1. For TLS, put a proxy in front.")

ANY_ORIGIN = [(b"access-control-allow-origin", b"*")]
EXPOSED = (b"access-control-expose-headers", b"Retry-After")
CLOSE = (b"connection", b"close")
IS_JSON = (b"content-type", JSON)


class ConnectionLimiter:
    """A listener's connections. Each has `seconds` for a request and its answer."""

    def __init__(self, most: int, seconds: float):
        self._most = most
        self._seconds = seconds
        # When each was opened or last answered, the earliest first.
        self.waiting_since: OrderedDict[Connection, float] = OrderedDict()
        self.buffered = 0
        # By status.
        self.answers: Counter[int] = Counter()

    def join(self, connection: Connection) -> None:
        # The newcomer stays, or slow senders could shut everyone out.
        if len(self.waiting_since) >= self._most:
            self.waiting_since.popitem(last=False)[0].drop(_NO_ROOM)
        self.waiting_since[connection] = time.monotonic()

    def drop_overdue(self) -> None:
        overdue = time.monotonic() - self._seconds
        while self.waiting_since and next(iter(self.waiting_since.values())) < overdue:
            self.waiting_since.popitem(last=False)[0].drop(_TOO_SLOW)


class Connection(HttpToolsProtocol):
    """The methods that start with `on_` are called by the parser and by uvicorn."""

    def __init__(self, limiter: ConnectionLimiter, **settings: Any):
        super().__init__(**settings)
        self._limiter = limiter
        self._head_bytes = self._body_bytes = 0
        self._unanswered = False
        # Whether it has taken its last request.
        self.ignores_input = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._limiter.join(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._limiter.waiting_since.pop(self, None)
        self.forget_body()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        # In pieces, because the parser would keep any amount of headers.
        for start in range(0, len(data), _LONGEST_HEAD):
            if self.ignores_input:
                return
            piece = data[start : start + _LONGEST_HEAD]
            self._head_bytes += len(piece)
            self._parse(piece)
            if self._head_bytes >= _LONGEST_HEAD or len(self.headers or ()) > _MOST_HEADERS:
                self.refuse(_HEAD_TOO_LONG)

    def _parse(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserError:
            self.refuse(_NOT_HTTP)
        except httptools.HttpParserUpgrade as upgrade:
            # A server may ignore Upgrade (RFC 9110, 7.8), but the parser stops before such a
            # request's body. So a new parser gets the request without that header.
            kept = [field for field in self.headers if field[0] != b"upgrade"]
            if len(kept) == len(self.headers):
                self.refuse(_NOT_HTTP)
                return
            method, version = self.parser.get_method(), self.parser.get_http_version().encode()
            head = b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, _lines(kept))
            self.parser, self._unanswered = httptools.HttpRequestParser(self), False
            self._parse(head + data[upgrade.args[0] :])

    def on_message_begin(self) -> None:
        if self._unanswered or self.ignores_input:
            # Pipelined requests would queue without bound. HTTP lets a server close instead.
            self.ignores_input = True
            if self.cycle:
                self.cycle.keep_alive = False
            raise ConnectionAbortedError
        self._unanswered = True
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            self.take_head()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self.ignores_input or not self._unanswered:
            return
        self._body_bytes += len(body)
        self._limiter.buffered += len(body)
        if self._limiter.buffered > _MOST_BUFFERED and self._body_bytes > SMALL_BODY:
            self.refuse(_NO_ROOM)
        else:
            self.take_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if len(self.headers) > _MOST_HEADERS:
            self.refuse(_HEAD_TOO_LONG)
        if not (self.ignores_input or self.parser.should_upgrade()):
            self.take_request()

    def on_response_complete(self) -> None:
        self._unanswered = False
        self.forget_body()
        waiting_since = self._limiter.waiting_since
        if self in waiting_since:
            waiting_since[self] = time.monotonic()
            waiting_since.move_to_end(self)
        super().on_response_complete()

    def take_head(self) -> None:
        super().on_headers_complete()

    def take_body(self, body: bytes) -> None:
        """The application reads no body."""

    def take_request(self) -> None:
        super().on_message_complete()

    def forget_body(self) -> None:
        self._limiter.buffered -= self._body_bytes
        self._body_bytes = 0

    def write(self, status: int, body: bytes | None, headers: Headers) -> None:
        """Answer without the application."""
        fields = _lines([*self.server_state.default_headers, *headers])
        rest = b"\r\n" if body is None else b"content-length: %d\r\n\r\n%b" % (len(body), body)
        self.transport.write(STATUS_LINE[status] + fields + rest)
        self._limiter.answers[status] += 1

    def refuse(self, why: Refused, cors: Headers = ANY_ORIGIN) -> None:
        """Answer, and ignore what else comes: closing at once could lose the answer."""
        if self.ignores_input or self.transport.is_closing():
            return
        self.ignores_input = True
        self.forget_body()
        half_answered = False
        if self.cycle and not self.cycle.response_complete:
            half_answered, self.cycle.disconnected = self.cycle.response_started, True
        if self.headers:
            self.headers.clear()
        if not half_answered:
            self.write(why.status, why.body, [IS_JSON, *cors, EXPOSED, CLOSE, *why.headers])
        with suppress(OSError):
            self.transport.write_eof()

    def drop(self, why: Refused) -> None:
        if self._unanswered:
            self.refuse(why)
        if self.transport.get_write_buffer_size():
            self.transport.abort()
        else:
            self.transport.close()


def _lines(headers: Headers) -> bytes:
    return b"".join(map(b"%b: %b\r\n".__mod__, headers))
