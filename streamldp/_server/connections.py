"""Uvicorn's connection, with limits that it lacks: on headers, slowness, numbers and memory."""

from __future__ import annotations

import asyncio
import time
from collections import Counter, OrderedDict
from contextlib import suppress
from typing import Any

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from streamldp._server.asgi import Headers, Refused, retry_after

# About 13,000 reports.
LONGEST_BODY = 2**20
# A device's usual batch. It is let in even when large ones have filled the buffers.
SMALL_BODY = 2**14

_MOST_BUFFERED = 2**26
# Room for a browser's cookies and a proxy's additions.
_LONGEST_HEAD = 2**14
_MOST_HEADERS = 100

_CROWDED = Refused(503, "The collector is overloaded. Send this again.", retry_after(1))
_TOO_SLOW = Refused(408, "The request took too long. Send it again.")
_HEAD_TOO_LONG = Refused(431, "The headers are too long or too many. Send fewer.")
_NOT_HTTP = Refused(400, "This is not valid HTTP/1.1. For TLS, put a proxy in front.")

ANY_ORIGIN = [(b"access-control-allow-origin", b"*")]
EXPOSED = (b"access-control-expose-headers", b"Retry-After")
CLOSE = (b"connection", b"close")


class Crowd:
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
            self.waiting_since.popitem(last=False)[0].drop(_CROWDED)
        self.waiting_since[connection] = time.monotonic()

    def drop_overdue(self) -> None:
        overdue = time.monotonic() - self._seconds
        while self.waiting_since and next(iter(self.waiting_since.values())) < overdue:
            self.waiting_since.popitem(last=False)[0].drop(_TOO_SLOW)


class Connection(HttpToolsProtocol):
    """The methods that start with `on_` are called by the parser and by uvicorn."""

    def __init__(self, crowd: Crowd, **settings: Any):
        super().__init__(**settings)
        self._crowd = crowd
        self._head_bytes = self._body_bytes = 0
        self._unanswered = False
        # Whether it has taken its last request.
        self.is_deaf = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._crowd.join(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._crowd.waiting_since.pop(self, None)
        self.forget_body()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        # In pieces, because the parser would keep any amount of headers.
        for start in range(0, len(data), _LONGEST_HEAD):
            if self.is_deaf:
                return
            piece = data[start : start + _LONGEST_HEAD]
            self._head_bytes += len(piece)
            super().data_received(piece)
            if self._head_bytes >= _LONGEST_HEAD or len(self.headers or ()) > _MOST_HEADERS:
                self.refuse(_HEAD_TOO_LONG)

    def on_message_begin(self) -> None:
        if self._unanswered or self.is_deaf:
            # Pipelined requests would queue without bound. HTTP lets a server close instead.
            self.is_deaf = True
            if self.cycle:
                self.cycle.keep_alive = False
            raise ConnectionAbortedError
        self._unanswered = True
        super().on_message_begin()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self.is_deaf or not self._unanswered:
            return
        self._body_bytes += len(body)
        self._crowd.buffered += len(body)
        if self._crowd.buffered > _MOST_BUFFERED and self._body_bytes > SMALL_BODY:
            self.refuse(_CROWDED)
        else:
            self.take_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if len(self.headers) > _MOST_HEADERS:
            self.refuse(_HEAD_TOO_LONG)
        if not self.is_deaf:
            self.take_request()

    def on_response_complete(self) -> None:
        self._unanswered = False
        self.forget_body()
        waiting_since = self._crowd.waiting_since
        if self in waiting_since:
            waiting_since[self] = time.monotonic()
            waiting_since.move_to_end(self)
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self.refuse(_NOT_HTTP)

    def take_body(self, body: bytes) -> None:
        """The application reads no body."""

    def take_request(self) -> None:
        super().on_message_complete()

    def forget_body(self) -> None:
        self._crowd.buffered -= self._body_bytes
        self._body_bytes = 0

    def write_json(self, status: int, body: bytes, headers: Headers) -> None:
        """Answer without the application."""
        fields = b"".join(
            map(b"%b: %b\r\n".__mod__, [*self.server_state.default_headers, *headers])
        )
        self.transport.write(
            b"%b%bcontent-type: application/json\r\ncontent-length: %d\r\n\r\n%b"
            % (STATUS_LINE[status], fields, len(body), body)
        )
        self._crowd.answers[status] += 1

    def refuse(self, why: Refused, cors: Headers = ANY_ORIGIN) -> None:
        """Answer, and ignore what else comes: closing at once could lose the answer."""
        if self.is_deaf or self.transport.is_closing():
            return
        self.is_deaf = True
        self.forget_body()
        half_answered = False
        if self.cycle and not self.cycle.response_complete:
            half_answered, self.cycle.disconnected = self.cycle.response_started, True
        if self.headers:
            self.headers.clear()
        if not half_answered:
            self.write_json(why.status, why.body, [*cors, EXPOSED, CLOSE, *why.headers])
        with suppress(OSError):
            self.transport.write_eof()

    def drop(self, why: Refused) -> None:
        if self._unanswered:
            self.refuse(why)
        if self.transport.get_write_buffer_size():
            self.transport.abort()
        else:
            self.transport.close()
