"""A limit on each sender's reports, which keeps no address."""

import ipaddress
import os
from collections import OrderedDict
from hashlib import blake2b

# About 20 MB. The sender who has been away longest is forgotten first.
MOST_SENDERS = 100_000

_PERIOD_SECONDS = 60
# One subscriber usually holds a whole /64 of IPv6.
_SUBSCRIBER_BYTES = 8


class RateLimit:
    """A sender may spend a minute's reports at once, and earns them back evenly."""

    def __init__(self, per_minute: int):
        self.per_minute = per_minute
        self._secret = os.urandom(16)
        # By sender's digest, when all that it has sent is earned back.
        self._even_at: OrderedDict[bytes, float] = OrderedDict()

    def wait(self, address: str, reports: int, now: float) -> float:
        """The seconds until these reports may be sent. If none, they are now spent."""
        known = self._even_at
        sender = blake2b(_subscriber(address), key=self._secret, digest_size=8).digest()
        owed = max(known.get(sender, now) - now, 0) + reports * _PERIOD_SECONDS / self.per_minute
        if owed > _PERIOD_SECONDS:
            return owed - _PERIOD_SECONDS
        known[sender] = now + owed
        known.move_to_end(sender)
        while len(known) > MOST_SENDERS or next(iter(known.values())) < now:
            known.popitem(last=False)
        return 0


def _subscriber(address: str) -> bytes:
    if ":" in address:
        try:
            parsed = ipaddress.IPv6Address(address)
        except ValueError:
            return address.encode()
        mapped = parsed.ipv4_mapped
        return str(mapped).encode() if mapped else parsed.packed[:_SUBSCRIBER_BYTES]
    return address.encode()
