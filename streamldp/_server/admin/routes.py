"""What the admin listener answers. Slow work runs in threads, so that /healthz never waits."""

import asyncio
import base64
from collections.abc import Mapping
from contextlib import suppress

from prometheus_client import CollectorRegistry, generate_latest

from streamldp._core.times import SECOND, format_time, parse_time
from streamldp._publish.page.live import CONTENT_POLICY, Dashboard
from streamldp._server.admin.board import Board
from streamldp._server.admin.metrics import Metrics
from streamldp._server.asgi import (
    Receive,
    Refused,
    Scope,
    Send,
    bearer_token,
    is_token,
    parameters,
    require_get,
    respond,
    retry_after,
)
from streamldp._server.intake.process import Intake

_PRIVATE = [(b"cache-control", b"no-store"), (b"x-content-type-options", b"nosniff")]
# Keys come from anyone, so even a fault in the page's escaping must not run their scripts.
_INERT = (b"content-security-policy", CONTENT_POLICY.encode())
_CHALLENGES = [(b"www-authenticate", b"Bearer"), (b"www-authenticate", b'Basic realm="streamldp"')]
_METRICS_TYPE = b"text/plain; version=0.0.4; charset=utf-8"


class AdminRoutes:
    def __init__(self, boards: Mapping[str, Board], intake: Intake, token: str | None):
        self._boards = boards
        self._dashboard = Dashboard({name: board.page for name, board in boards.items()})
        self._intake = intake
        self._token = token
        self._registry = CollectorRegistry()
        self._registry.register(Metrics(boards, intake))
        self._routes = {
            "/": self._page,
            "/estimates": self._estimates,
            "/metrics": self._metrics,
            "/healthz": self._health,
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if self._token and not is_token(_credential(dict(scope["headers"])), self._token):
                message = "Give the --admin-token, as a bearer token or as the password."
                raise Refused(401, message, _CHALLENGES)
            if scope["path"] not in self._routes:
                raise Refused(404, f"This listener has {', '.join(self._routes)}.")
            require_get(scope)
            await self._routes[scope["path"]](parameters(scope["query_string"]), send)
        except Refused as refusal:
            await respond(send, refusal.status, b"application/json", refusal.body, refusal.headers)

    async def _page(self, query: dict[bytes, bytes], send: Send) -> None:
        name = self._chosen(query)[0] if b"measurement" in query else None
        html = await asyncio.to_thread(self._dashboard.html, name)
        await respond(send, 200, b"text/html; charset=utf-8", html.encode(), [*_PRIVATE, _INERT])

    async def _estimates(self, query: dict[bytes, bytes], send: Send) -> None:
        names, since = self._chosen(query), _since(query)
        fields = [(b"content-type", b"application/x-ndjson"), *_PRIVATE]
        await send({"type": "http.response.start", "status": 200, "headers": fields})
        for name in names:
            parts = self._boards[name].archive.lines(since)
            while lines := await asyncio.to_thread(next, parts, None):
                body = "".join(f"{line}\n" for line in lines).encode()
                await send({"type": "http.response.body", "body": body, "more_body": True})
        await send({"type": "http.response.body"})

    async def _metrics(self, _: dict[bytes, bytes], send: Send) -> None:
        body = await asyncio.to_thread(generate_latest, self._registry)
        await respond(send, 200, _METRICS_TYPE, body, _PRIVATE)

    async def _health(self, _: dict[bytes, bytes], send: Send) -> None:
        if fault := self._intake.health.fault:
            raise Refused(503, f"Reports cannot be stored: {fault}.", retry_after(5))
        if any(board.watermark is None for board in self._boards.values()):
            raise Refused(503, "The pipeline is starting.", retry_after(1))
        await respond(send, 200, b"text/plain", b"ok\n", _PRIVATE)

    def _chosen(self, query: dict[bytes, bytes]) -> list[str]:
        if b"measurement" not in query:
            return list(self._boards)
        if (name := query[b"measurement"].decode(errors="replace")) not in self._boards:
            raise Refused(404, f"The measurements are {', '.join(self._boards)}.")
        return [name]


def _credential(headers: dict[bytes, bytes]) -> bytes | None:
    """A bearer token, or the password that a browser asked for."""
    scheme, _, encoded = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() == b"basic":
        with suppress(ValueError):
            return base64.b64decode(encoded).partition(b":")[2]
    return bearer_token(headers)


def _since(query: dict[bytes, bytes]) -> str:
    if b"since" not in query:
        return ""
    try:
        return format_time(parse_time(query[b"since"].decode()) // SECOND * SECOND)
    except (ValueError, TypeError, OverflowError):
        raise Refused(400, "Give since a time with a zone, as in 2026-03-01T12:00:00Z.") from None
