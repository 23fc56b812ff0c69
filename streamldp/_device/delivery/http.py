"""Requests to the collector, and how long to wait after one fails."""

from __future__ import annotations

import secrets
import time
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache
from http.client import HTTPException
from typing import Any, Literal
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, OpenerDirector, Request, build_opener

from streamldp._core.errors import StreamLDPError

# Long enough for a full batch on a slow mobile link.
_TIMEOUT = 30.0
# The wait doubles from the first to the longest, so a short outage costs little delay.
_FIRST_WAIT = 1
_LONGEST_WAIT = 60
# So that a mistaken header cannot silence a device for days.
_LONGEST_RETRY_AFTER = 3600.0
# More than the largest protocol.
_LONGEST_BODY = 5 * 2**20
# Of a refusal's text: a proxy may answer with a whole page.
_LONGEST_QUOTE = 200


@dataclass(frozen=True)
class Answer:
    outcome: Literal["ok", "retry", "too large", "refused"]
    text: str
    """The body, or else what went wrong."""
    retry_after: float = 0.0


class _NoRedirects(HTTPRedirectHandler):
    """Following one would turn a POST into a GET, and hand the token to another host."""

    def redirect_request(self, *_: Any) -> None:
        return None


@cache
def _opener() -> OpenerDirector:
    """Kept, since making one loads the system's certificates."""
    return build_opener(_NoRedirects)


def base_url(collector: object) -> str:
    """The collector's address, ending in a slash."""
    if isinstance(collector, str) and is_visible_ascii(collector):
        try:
            parts = urlsplit(collector)
            is_http = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
            if is_http and not set("@?#") & set(collector):
                return collector.rstrip("/") + "/"
        except ValueError:
            pass
    raise StreamLDPError('Give the collector\'s address, such as "https://collector.example".')


def is_visible_ascii(text: str) -> bool:
    return bool(text) and all("!" <= character <= "~" for character in text)


def request(url: str, body: bytes | None = None, headers: dict[str, str] | None = None) -> Answer:
    """POST the body, or GET if there is none. A failure is an answer too."""
    # The default agent would tell the collector this device's Python version.
    asked = Request(url, body, {"User-Agent": "streamldp", **(headers or {})})
    try:
        try:
            response = _opener().open(asked, timeout=_TIMEOUT)
        except HTTPError as refusal:
            response = refusal
        with response:
            text = response.read(_LONGEST_BODY).decode(errors="replace")
    except (OSError, HTTPException, ValueError) as error:
        return Answer("retry", f"it cannot be reached ({getattr(error, 'reason', repr(error))})")
    status = response.status
    if status < 300:
        return Answer("ok", text)
    problem = f"it answered {status} {text.strip()[:_LONGEST_QUOTE]!r}"
    # A redirect may be a network's login page, which goes away.
    if status < 400 or status in (408, 429) or status >= 500:
        return Answer("retry", problem, _retry_after(response.headers.get("Retry-After", "")))
    return Answer("too large" if status == 413 else "refused", problem)


def back_off(failures: int, answer: Answer) -> float:
    """Seconds to wait after so many failures in a row, partly random to spread devices out."""
    step = min(_FIRST_WAIT * 2 ** (failures - 1), _LONGEST_WAIT)
    return max(answer.retry_after, step / 2) + secrets.SystemRandom().uniform(0, step / 2)


def _retry_after(header: str) -> float:
    """The header holds seconds, or a date."""
    try:
        if header.strip().isdecimal():
            return min(float(header), _LONGEST_RETRY_AFTER)
        return min(parsedate_to_datetime(header).timestamp() - time.time(), _LONGEST_RETRY_AFTER)
    except (ValueError, OverflowError):
        return 0.0
