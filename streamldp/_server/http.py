"""The little of HTTP that both listeners share."""

import hmac
from collections.abc import Sequence
from urllib.parse import unquote_to_bytes

import orjson

Headers = Sequence[tuple[bytes, bytes]]
# A status, the body if that status has one, and headers.
Answer = tuple[int, bytes | None, Headers]

JSON = b"application/json"


class Refused(Exception):
    """Ends a request with an error. The message never quotes the request."""

    def __init__(self, status: int, message: str, headers: Headers = ()):
        self.status = status
        self.body = orjson.dumps({"error": message}) + b"\n"
        self.headers = headers


def retry_after(seconds: int) -> Headers:
    return [(b"retry-after", b"%d" % seconds)]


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
