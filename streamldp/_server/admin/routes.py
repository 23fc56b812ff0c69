"""What the admin listener answers. Slow work runs in threads, so that /healthz never waits."""

import base64
from collections.abc import Mapping
from contextlib import suppress

from prometheus_client import CollectorRegistry, generate_latest
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route, Router
from starlette.types import Receive, Scope, Send

from streamldp._core.times import SECOND, format_time, parse_time
from streamldp._publish.page.live import CONTENT_POLICY, Dashboard
from streamldp._server.admin.metrics import Metrics
from streamldp._server.admin.results import LatestResults
from streamldp._server.http import Refused, bearer_token, is_token, parameters, retry_after
from streamldp._server.intake.process import Intake

_PRIVATE = {"cache-control": "no-store", "x-content-type-options": "nosniff"}
_CHALLENGES = [(b"www-authenticate", b"Bearer"), (b"www-authenticate", b'Basic realm="streamldp"')]


class AdminRoutes:
    """An ASGI application."""

    def __init__(self, results: Mapping[str, LatestResults], intake: Intake, token: str | None):
        self._results = results
        self._intake = intake
        self._token = token
        self._dashboard = Dashboard({name: each.page for name, each in results.items()})
        self._registry = CollectorRegistry()
        self._registry.register(Metrics(results, intake))
        routes = [
            Route("/", self._page),
            Route("/estimates", self._estimates),
            Route("/metrics", self._metrics),
            Route("/healthz", self._health),
        ]
        self._router = Router(routes, redirect_slashes=False, default=_not_found)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if self._token and not is_token(_credential(dict(scope["headers"])), self._token):
                message = "Give the --admin-token, as a bearer token or as the password."
                raise Refused(401, message, _CHALLENGES)
            await self._router(scope, receive, send)
        except Refused as refusal:
            response = Response(refusal.body, refusal.status, media_type="application/json")
            response.raw_headers += refusal.headers
            await response(scope, receive, send)

    def _page(self, request: Request) -> Response:
        # Keys come from anyone, so even a fault in the page's escaping must not run their scripts.
        headers = {**_PRIVATE, "content-security-policy": CONTENT_POLICY}
        return HTMLResponse(self._dashboard.html(self._measurement(request)), headers=headers)

    def _estimates(self, request: Request) -> Response:
        chosen, since = self._measurement(request), _since(request)
        parts = (
            "".join(f"{line}\n" for line in lines)
            for name, results in self._results.items()
            if chosen in (None, name)
            for lines in results.archive.lines(since, totals=results.measurement.total)
        )
        return StreamingResponse(parts, headers=_PRIVATE, media_type="application/x-ndjson")

    def _metrics(self, _: Request) -> Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return Response(generate_latest(self._registry), headers=_PRIVATE, media_type=kind)

    async def _health(self, _: Request) -> Response:
        if fault := self._intake.health.fault:
            raise Refused(503, f"Reports cannot be stored: {fault}.", retry_after(5))
        for results in self._results.values():
            if results.watermark is None:
                raise Refused(503, "The pipeline is starting.", retry_after(1))
            if results.clock_fault:
                raise Refused(503, results.clock_fault)
        return PlainTextResponse("ok\n", headers=_PRIVATE)

    def _measurement(self, request: Request) -> str | None:
        name = _parameter(request, b"measurement")
        if name is not None and name not in self._results:
            raise Refused(404, f"The measurements are {', '.join(self._results)}.")
        return name


async def _not_found(scope: Scope, receive: Receive, send: Send) -> None:
    raise Refused(404, "This listener has /, /estimates, /metrics and /healthz.")


def _parameter(request: Request, name: bytes) -> str | None:
    value = parameters(request.scope["query_string"]).get(name)
    return None if value is None else value.decode(errors="replace")


def _credential(headers: dict[bytes, bytes]) -> bytes | None:
    """A bearer token, or the password that a browser asked for."""
    scheme, _, encoded = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() == b"basic":
        with suppress(ValueError):
            return base64.b64decode(encoded).partition(b":")[2]
    return bearer_token(headers)


def _since(request: Request) -> str:
    text = _parameter(request, b"since")
    try:
        return "" if text is None else format_time(parse_time(text) // SECOND * SECOND)
    except (ValueError, TypeError, OverflowError):
        raise Refused(400, "Give since a time with a zone, as in 2026-03-01T12:00:00Z.") from None
