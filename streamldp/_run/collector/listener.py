"""Uvicorn, with the limits that it lacks: on headers, slow senders, connections and memory."""

from __future__ import annotations

import asyncio
import socket
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Any

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from streamldp._core.errors import StreamLDPError
from streamldp._run.collector.asgi import Application, Refused, retry_after
from streamldp._run.collector.settings import Address

# About 13,000 reports.
LONGEST_BODY = 2**20
# A device's usual batch. It is let in even when large ones have filled the buffers.
SMALL_BODY = 2**14

_MOST_BUFFERED = 2**26
# Room for a browser's cookies and a proxy's additions.
_LONGEST_HEAD = 2**14
_MOST_HEADERS = 100
_KEEP_ALIVE_SECONDS = 5
_STOP_SECONDS = 1

_CROWDED = Refused(503, "The collector is overloaded. Send this again.", retry_after(1))
_TOO_SLOW = Refused(408, "The request took too long. Send it again.")
_HEAD_TOO_LONG = Refused(431, "The headers are too long or too many. Send fewer.")
_NOT_HTTP = Refused(400, "This is not valid HTTP/1.1. For TLS, put a proxy in front.")


def bind(address: Address, option: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        both = family == socket.AF_INET6 and address.host == "::"
        return socket.create_server(address, family=family, dualstack_ipv6=both)
    except (OSError, ValueError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise StreamLDPError(
            f"Cannot listen on {address.url}: {cause}. Give {option} another HOST:PORT."
        ) from None


class Listener(uvicorn.Server):
    """A connection has `seconds` for each request and its answer. Nothing is logged."""

    def __init__(
        self,
        application: Application,
        *,
        most_connections: int,
        seconds: float,
        proxies: Sequence[str] = (),
        housekeeping: Callable[[], None] = lambda: None,
    ):
        connection: Any = partial(_Connection, self)
        config = uvicorn.Config(
            application,
            http=connection,
            interface="asgi3",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="critical",
            access_log=False,
            server_header=False,
            proxy_headers=bool(proxies),
            forwarded_allow_ips=list(proxies),
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_STOP_SECONDS,
        )
        super().__init__(config)
        self.most_connections = most_connections
        self._seconds = seconds
        self._housekeeping = housekeeping
        # When each was opened or last answered, the earliest first.
        self.waiting_since: OrderedDict[_Connection, float] = OrderedDict()
        self.buffered = 0
        # By status, the requests that were refused before the application could answer.
        self.refusals: Counter[int] = Counter()

    async def on_tick(self, counter: int) -> bool:
        overdue = time.monotonic() - self._seconds
        while self.waiting_since and next(iter(self.waiting_since.values())) < overdue:
            self.drop_oldest(_TOO_SLOW)
        self._housekeeping()
        return await super().on_tick(counter)

    def drop_oldest(self, why: Refused) -> None:
        connection, _ = self.waiting_since.popitem(last=False)
        connection.drop(why)


class _Connection(HttpToolsProtocol):
    def __init__(self, listener: Listener, **settings: Any):
        super().__init__(**settings)
        self._listener = listener
        self._head_bytes = self._body_bytes = 0
        self._unanswered = self._deaf = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        listener = self._listener
        # The newcomer stays, or a crowd of slow senders could shut everyone out.
        if len(listener.waiting_since) >= listener.most_connections:
            listener.drop_oldest(_CROWDED)
        listener.waiting_since[self] = time.monotonic()

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.waiting_since.pop(self, None)
        self._release()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        # In pieces, because the parser would keep any amount of headers.
        for start in range(0, len(data), _LONGEST_HEAD):
            if self._deaf:
                return
            piece = data[start : start + _LONGEST_HEAD]
            self._head_bytes += len(piece)
            super().data_received(piece)
            if self._head_bytes >= _LONGEST_HEAD or len(self.headers or ()) > _MOST_HEADERS:
                self._refuse(_HEAD_TOO_LONG)

    def on_message_begin(self) -> None:
        if self._unanswered:
            # Pipelined requests would queue without bound. HTTP lets a server close instead.
            self.cycle.keep_alive, self._deaf = False, True
            raise ConnectionAbortedError
        self._unanswered = True
        super().on_message_begin()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self._deaf or not self._unanswered:
            return
        listener = self._listener
        self._body_bytes += len(body)
        listener.buffered += len(body)
        if listener.buffered > _MOST_BUFFERED and self._body_bytes > SMALL_BODY:
            self._refuse(_CROWDED)
        else:
            super().on_body(body)

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if len(self.headers) > _MOST_HEADERS:
            self._refuse(_HEAD_TOO_LONG)
        if not self._deaf:
            super().on_message_complete()

    def on_response_complete(self) -> None:
        self._unanswered = False
        self._release()
        waiting_since = self._listener.waiting_since
        if self in waiting_since:
            waiting_since[self] = time.monotonic()
            waiting_since.move_to_end(self)
        super().on_response_complete()

    def send_400_response(self, msg: str) -> None:
        self._refuse(_NOT_HTTP)

    def drop(self, why: Refused) -> None:
        if self._unanswered:
            self._refuse(why)
        if self.transport.get_write_buffer_size():
            self.transport.abort()
        else:
            self.transport.close()

    def _refuse(self, why: Refused) -> None:
        """Answer, and ignore what else comes: closing at once could lose the answer."""
        if self._deaf or self.transport.is_closing():
            return
        self._deaf = True
        self._listener.refusals[why.status] += 1
        self._release()
        cycle, half_answered = self.cycle, False
        if cycle is not None and not cycle.response_complete:
            half_answered = cycle.response_started
            cycle.disconnected, cycle.body = True, bytearray()
            cycle.message_event.set()
        if self.headers:
            self.headers.clear()
        self.flow.resume_reading()
        if not half_answered:
            self.transport.write(_response(why))
        with suppress(OSError):
            self.transport.write_eof()

    def _release(self) -> None:
        self._listener.buffered -= self._body_bytes
        self._body_bytes = 0


def _response(refusal: Refused) -> bytes:
    fields = [
        (b"content-type", b"application/json"),
        (b"content-length", b"%d" % len(refusal.body)),
        (b"connection", b"close"),
        (b"access-control-allow-origin", b"*"),
        (b"access-control-expose-headers", b"Retry-After"),
        *refusal.headers,
    ]
    head = f"HTTP/1.1 {refusal.status} {HTTPStatus(refusal.status).phrase}\r\n".encode()
    return head + b"".join(b"%b: %b\r\n" % field for field in fields) + b"\r\n" + refusal.body
