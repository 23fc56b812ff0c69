"""The answers to recent requests by their ids, so that a retry counts once."""

import struct
from dataclasses import dataclass, field
from hashlib import blake2b

REMEMBERED = 1_000_000

# An entry is a digest of the id, and the counts accepted and rejected.
_DIGEST_BYTES = 12
_ENTRY = struct.Struct(f"<{_DIGEST_BYTES}sHH")
# A bucket keeps its latest 32 entries. It expects 8 of the remembered ids, and gets more than 32
# with probability under 1e-10.
_BUCKETS = 2**17
_BUCKET_BYTES = 32 * _ENTRY.size


@dataclass(slots=True)
class Receipt:
    accepted: int = 0
    rejected: int = 0
    reasons: dict[str, int] = field(default_factory=dict)
    is_repeat: bool = False


def digest_of(request_id: bytes) -> bytes:
    return blake2b(request_id, digest_size=_DIGEST_BYTES).digest()


def entry_of(digest: bytes, receipt: Receipt) -> bytes:
    return _ENTRY.pack(digest, receipt.accepted, receipt.rejected)


class IdempotencyKeys:
    """A table of fixed size, 64 MiB, where a dict would grow for hours to twice that."""

    def __init__(self) -> None:
        self._table = bytearray(b"\0") * (_BUCKETS * _BUCKET_BYTES)

    def find(self, digest: bytes) -> Receipt | None:
        start = _bucket(digest)
        at = self._table.find(digest, start, start + _BUCKET_BYTES)
        if at < 0:
            return None
        _, accepted, rejected = _ENTRY.unpack_from(self._table, at)
        return Receipt(accepted, rejected, is_repeat=True)

    def add(self, entries: bytes) -> None:
        """Remember entries that lie end to end."""
        table, size = self._table, _ENTRY.size
        for at in range(0, len(entries), size):
            entry = entries[at : at + size]
            start = _bucket(entry)
            end = start + _BUCKET_BYTES
            table[start:end] = entry + table[start : end - size]


def _bucket(digest: bytes) -> int:
    return int.from_bytes(digest[:3], "little") % _BUCKETS * _BUCKET_BYTES
