"""What the devices' listener answers, apart from POST /reports."""

from collections import Counter
from importlib import resources

from streamldp._device.protocol import Protocol
from streamldp._server.asgi import (
    JSON,
    Headers,
    Receive,
    Refused,
    Scope,
    Send,
    require_get,
    respond,
)
from streamldp._server.intake.gate import Gate

_PREFLIGHT = [
    (b"access-control-allow-methods", b"GET, POST"),
    (b"access-control-allow-headers", b"Authorization, Content-Type, Idempotency-Key"),
    (b"access-control-max-age", b"7200"),
]
_FRESH = [(b"cache-control", b"no-cache"), (b"vary", b"Origin")]
_ROUTES = (
    "This listener has POST /reports, and GET /client.js, /protocol.json and /protocols/NAME.json."
)


class DeviceRoutes:
    def __init__(self, protocols: dict[str, Protocol], gate: Gate, answers: Counter[int]):
        self._gate = gate
        self._answers = answers
        self._files = {
            f"/protocols/{name}.json": (JSON, protocol.to_json().encode() + b"\n")
            for name, protocol in protocols.items()
        }
        self._files["/protocol.json"] = next(iter(self._files.values()))
        script = (resources.files("streamldp") / "_data" / "client.js").read_bytes()
        self._files["/client.js"] = b"text/javascript; charset=utf-8", script

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        cors: Headers = ()
        try:
            cors = self._gate.cors(dict(scope["headers"]))
            if scope["method"] == "OPTIONS":
                status, fields = 204, [*cors, *_PREFLIGHT] if cors else []
                await send({"type": "http.response.start", "status": status, "headers": fields})
                await send({"type": "http.response.body"})
            else:
                status = 200
                await respond(send, status, *self._file(scope), [*cors, *_FRESH])
        except Refused as refusal:
            status = refusal.status
            await respond(send, status, JSON, refusal.body, [*cors, *refusal.headers])
        self._answers[status] += 1

    def _file(self, scope: Scope) -> tuple[bytes, bytes]:
        if scope["path"] == "/reports":
            raise Refused(405, _ROUTES, [(b"allow", b"POST")])
        if scope["path"] not in self._files:
            raise Refused(404, _ROUTES)
        require_get(scope)
        return self._files[scope["path"]]
