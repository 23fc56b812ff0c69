"""Who may send reports, and how many."""

import ipaddress
import math
import os
import re
from collections import OrderedDict
from hashlib import blake2b

from streamldp._server.connections import ANY_ORIGIN
from streamldp._server.http import Headers, Refused, bearer_token, is_token, retry_after
from streamldp._server.settings import Access

# About 20 MB. The sender who has been away longest is forgotten first.
MOST_SENDERS = 100_000

_PERIOD_SECONDS = 60
# One subscriber usually holds a whole /64 of IPv6.
_SUBSCRIBER_BYTES = 8
# Some proxies add the sender's port.
_WITH_PORT = re.compile(r"\[(.*)\](?::\d+)?|([^:]*):\d+")

_CREDENTIALS = (b"access-control-allow-credentials", b"true")

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address


class AccessControl:
    def __init__(self, access: Access):
        self._token = access.token
        self._origins = {origin.encode() for origin in access.origins}
        self._proxies = [ipaddress.ip_network(proxy) for proxy in access.proxies]
        self.rate = RateLimit(access.rate) if access.rate else None

    def cors(self, headers: dict[bytes, bytes], *, is_public: bool = False) -> Headers:
        """The headers that let the sender's page read an answer."""
        if (origin := headers.get(b"origin")) is None:
            return ()
        if self._origins and origin not in self._origins:
            raise Refused(403, "This origin may not report. List it with --allow-origin.")
        if is_public and not self._origins:
            return ANY_ORIGIN
        # sendBeacon always asks to send credentials. The collector reads no cookie and sets none.
        return [(b"access-control-allow-origin", origin), _CREDENTIALS]

    def check_token(self, headers: dict[bytes, bytes], query: dict[bytes, bytes]) -> None:
        if self._token and not is_token(bearer_token(headers) or query.get(b"token"), self._token):
            challenge = [(b"www-authenticate", b"Bearer")]
            raise Refused(401, "Send the collector's --token, as a bearer or ?token=.", challenge)

    def sender(self, peer: str, headers: Headers) -> bytes:
        """The nearest address that is not a trusted proxy's. Any before it may be invented."""
        forwarded = b",".join(value for name, value in headers if name == b"x-forwarded-for")
        hops = forwarded.decode("latin-1").split(",") if forwarded else []
        address = _parsed(peer)
        while hops and address and any(address in proxy for proxy in self._proxies):
            address = _parsed(hops.pop().strip())
        return address.packed[:_SUBSCRIBER_BYTES] if address else b""


class RateLimit:
    """A sender may spend a minute's reports at once, and earns them back evenly."""

    def __init__(self, per_minute: int):
        self._per_minute = per_minute
        self._secret = os.urandom(16)
        # By the digest of a sender's address, when all that it has sent is earned back.
        self._even_at: OrderedDict[bytes, float] = OrderedDict()

    def spend(self, sender: bytes, reports: int, now: float) -> None:
        if reports > self._per_minute:
            raise Refused(413, f"Send at most {self._per_minute:,} reports a minute.")
        known = self._even_at
        digest = blake2b(sender, key=self._secret, digest_size=8).digest()
        owed = max(known.get(digest, now) - now, 0) + reports * _PERIOD_SECONDS / self._per_minute
        if owed > _PERIOD_SECONDS:
            wait = retry_after(math.ceil(owed - _PERIOD_SECONDS))
            raise Refused(429, "Too many reports. Send these again later.", wait)
        known[digest] = now + owed
        known.move_to_end(digest)
        while len(known) > MOST_SENDERS or next(iter(known.values())) < now:
            known.popitem(last=False)


def _parsed(text: str) -> _Address | None:
    if match := _WITH_PORT.fullmatch(text):
        text = match[1] or match[2] or ""
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
