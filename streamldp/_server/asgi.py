"""The little of HTTP that both listeners' applications share."""

import hmac
from collections.abc import Awaitable, Callable, Sequence
from typing import Any
from urllib.parse import unquote_to_bytes

import orjson

Scope = dict[str, Any]
Receive = Callable[[], Awaitable[dict[str, Any]]]
Send = Callable[[dict[str, Any]], Awaitable[None]]
Application = Callable[[Scope, Receive, Send], Awaitable[None]]
Headers = Sequence[tuple[bytes, bytes]]

JSON = b"application/json"


class Refused(Exception):
    """Ends a request with an error. The message never quotes the request."""

    def __init__(self, status: int, message: str, headers: Headers = ()):
        self.status = status
        self.body = orjson.dumps({"error": message}) + b"\n"
        self.headers = headers


def retry_after(seconds: int) -> Headers:
    return [(b"retry-after", b"%d" % seconds)]


async def respond(send: Send, status: int, kind: bytes, body: bytes, headers: Headers = ()) -> None:
    fields = [(b"content-type", kind), (b"content-length", b"%d" % len(body)), *headers]
    await send({"type": "http.response.start", "status": status, "headers": fields})
    await send({"type": "http.response.body", "body": body})


def parameters(query: bytes) -> dict[bytes, bytes]:
    """A plus stays a plus, as tokens and time zones need."""
    found = {}
    for pair in query.split(b"&"):
        name, _, value = pair.partition(b"=")
        found[name] = unquote_to_bytes(value) if b"%" in value else value
    return found


def bearer_token(headers: dict[bytes, bytes]) -> bytes | None:
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    return token.strip() if scheme.lower() == b"bearer" else None


def is_token(given: bytes | None, token: str) -> bool:
    return hmac.compare_digest(given or b"", token.encode())


def require_get(scope: Scope) -> None:
    if scope["method"] not in ("GET", "HEAD"):
        raise Refused(405, "This address answers GET.", [(b"allow", b"GET, HEAD")])
