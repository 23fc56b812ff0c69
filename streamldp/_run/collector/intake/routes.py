"""What the devices' listener answers."""

import math
import re
import time
from collections import Counter
from importlib import resources

import orjson

from streamldp._device.protocol import Protocol
from streamldp._run.collector.asgi import (
    JSON,
    Headers,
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
from streamldp._run.collector.intake.commits import Commits
from streamldp._run.collector.intake.rate import RateLimit
from streamldp._run.collector.intake.receipts import Receipt
from streamldp._run.collector.listener import LONGEST_BODY
from streamldp._run.collector.settings import Access

# As many of the shortest reports as fit in a body.
MOST_LINES = 20_000

_ID = re.compile(rb"[!-~]{1,128}")
_TOO_LARGE = f"Send at most {LONGEST_BODY // 2**20} MiB and {MOST_LINES:,} lines in one request."
# A full disk is not mended at once.
_DISK_RETRY_SECONDS = 5
_PREFLIGHT = [
    (b"access-control-allow-methods", b"GET, POST"),
    (b"access-control-allow-headers", b"Authorization, Content-Type, Idempotency-Key"),
    (b"access-control-max-age", b"7200"),
]
_FRESH = [(b"cache-control", b"no-cache"), (b"vary", b"Origin")]
_EXPOSED = [(b"access-control-expose-headers", b"Retry-After")]
_REPLAYED = [(b"idempotent-replayed", b"true")]


class DeviceRoutes:
    def __init__(self, protocols: dict[str, Protocol], access: Access, commits: Commits):
        self._access = access
        self._origins = {origin.encode() for origin in access.origins}
        self._rate = RateLimit(access.rate) if access.rate else None
        self._commits = commits
        self._files = {
            f"/protocols/{name}.json": (JSON, protocol.to_json().encode() + b"\n")
            for name, protocol in protocols.items()
        }
        self._files["/protocol.json"] = next(iter(self._files.values()))
        script = (resources.files("streamldp") / "_data" / "client.js").read_bytes()
        self._files["/client.js"] = b"text/javascript; charset=utf-8", script
        self.answers: Counter[int] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        cors: Headers = ()
        status = 200
        try:
            if (origin := headers.get(b"origin")) is not None:
                cors = self._cors(origin)
            if scope["method"] == "OPTIONS":
                status = 204
                fields = [*cors, *_PREFLIGHT] if cors else []
                await send({"type": "http.response.start", "status": status, "headers": fields})
                await send({"type": "http.response.body"})
            elif scope["path"] != "/reports":
                await respond(send, status, *self._file(scope), [*cors, *_FRESH])
            elif receipt := await self._take(scope, headers, receive):
                fields = [*cors, *_REPLAYED] if receipt.is_repeat else [*cors]
                await respond(send, status, JSON, _receipt_body(receipt), fields)
            else:
                return
        except Refused as refusal:
            status = refusal.status
            await respond(send, status, JSON, refusal.body, [*cors, *_EXPOSED, *refusal.headers])
        self.answers[status] += 1

    def _cors(self, origin: bytes) -> Headers:
        if self._origins and origin not in self._origins:
            raise Refused(403, "This origin may not report. List it with --allow-origin.")
        return [(b"access-control-allow-origin", origin if self._origins else b"*")]

    def _file(self, scope: Scope) -> tuple[bytes, bytes]:
        if scope["path"] not in self._files:
            raise Refused(
                404,
                "This listener has POST /reports, and GET /client.js, /protocol.json and "
                "/protocols/NAME.json.",
            )
        require_get(scope)
        return self._files[scope["path"]]

    async def _take(
        self, scope: Scope, headers: dict[bytes, bytes], receive: Receive
    ) -> Receipt | None:
        """The receipt for a durable request, or None if its sender left before it was whole."""
        request_id = self._checked_id(scope, headers)
        body = bytearray()
        while (message := await receive())["type"] == "http.request":
            body += message["body"]
            if len(body) > LONGEST_BODY:
                raise Refused(413, _TOO_LARGE)
            if not message["more_body"]:
                break
        else:
            return None
        lines = max(body.count(b"\n"), body.count(b"\r")) + (not body.endswith((b"\n", b"\r")))
        if lines > MOST_LINES:
            raise Refused(413, _TOO_LARGE)
        if not self._commits.has_room(len(body)):
            raise Refused(503, "The collector is overloaded. Send this again.", retry_after(1))
        # A repeat is free, or its sender might split it and send it again under new ids.
        if self._rate and not (request_id and self._commits.books.remembers(request_id)):
            _spend(self._rate, scope, lines)
        receipt = await self._commits.submit((bytes(body), request_id), lines)
        if receipt is None:
            message_text = "The collector cannot store reports just now. Send this again."
            raise Refused(503, message_text, retry_after(_DISK_RETRY_SECONDS))
        return receipt

    def _checked_id(self, scope: Scope, headers: dict[bytes, bytes]) -> bytes | None:
        """The request's id, once all that can be refused without its body has been."""
        if scope["method"] != "POST":
            raise Refused(405, "Send reports with POST.", [(b"allow", b"POST")])
        query = parameters(scope) if scope["query_string"] else {}
        token = self._access.token
        if token and not is_token(bearer_token(headers) or query.get(b"token"), token):
            challenge = [(b"www-authenticate", b"Bearer")]
            raise Refused(401, "Send the collector's --token, as a bearer or ?token=.", challenge)
        if headers.get(b"content-encoding", b"identity") != b"identity":
            raise Refused(415, "Send the reports uncompressed.")
        if int(headers.get(b"content-length", 0)) > LONGEST_BODY:
            raise Refused(413, _TOO_LARGE)
        request_id = headers.get(b"idempotency-key", query.get(b"id"))
        if request_id is not None and not _ID.fullmatch(request_id):
            raise Refused(400, "An id has 1 to 128 ASCII letters, digits or signs.")
        return request_id


def _spend(rate: RateLimit, scope: Scope, lines: int) -> None:
    if lines > rate.per_minute:
        raise Refused(413, f"Send at most {rate.per_minute:,} reports a minute.")
    address, _ = scope["client"] or ("", 0)
    if seconds := math.ceil(rate.wait(address, lines, time.monotonic())):
        raise Refused(429, "Too many reports. Send these again later.", retry_after(seconds))


def _receipt_body(receipt: Receipt) -> bytes:
    reasons = b',"reasons":' + orjson.dumps(receipt.reasons) if receipt.reasons else b""
    return b'{"accepted":%d,"rejected":%d%b}\n' % (receipt.accepted, receipt.rejected, reasons)
