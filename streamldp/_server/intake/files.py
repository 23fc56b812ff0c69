"""The client and the protocols, which every page view fetches: compressed and cacheable."""

import gzip
import json
import re
from collections.abc import Mapping
from hashlib import blake2b
from importlib import resources

from streamldp._device.protocol import Protocol
from streamldp._server.http import JSON, Answer
from streamldp._server.settings import Rules

# A name keeps its protocol, and the client holds the protocols. So a returning visitor need not
# wait for either, and a new measurement reaches every page within about a day.
_LASTING = b"public, max-age=3600, stale-while-revalidate=86400"
# Which measurement comes first may change with any restart.
_REVALIDATED = b"no-cache"
_TAKES_GZIP = re.compile(rb"\bgzip(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))", re.IGNORECASE)


class StaticFile:
    def __init__(self, content_type: bytes, content: bytes, caching: bytes):
        self._content, self._compressed = content, gzip.compress(content, mtime=0)
        self._tag = b'"%b"' % blake2b(content, digest_size=8).hexdigest().encode()
        self._headers = [
            (b"content-type", content_type),
            (b"cache-control", caching),
            # Weak, because it stands for both encodings.
            (b"etag", b"W/" + self._tag),
            (b"vary", b"Origin, Accept-Encoding"),
        ]

    def answer(self, asked: dict[bytes, bytes]) -> Answer:
        if self._tag in asked.get(b"if-none-match", b""):
            return 304, None, self._headers
        if _TAKES_GZIP.search(asked.get(b"accept-encoding", b"")):
            return 200, self._compressed, [*self._headers, (b"content-encoding", b"gzip")]
        return 200, self._content, self._headers


def client_script(protocols: Mapping[str, Protocol]) -> bytes:
    """The bundle with the measurements' protocols inside, since a visit may end before a fetch.

    The first measurement is the default. The client has no use for a `laplace` protocol.
    """
    served = [
        [name, protocol.to_json() if protocol.mechanism == "cells" else None]
        for name, protocol in protocols.items()
    ]
    bundle = (resources.files("streamldp") / "_data" / "client.js").read_bytes()
    return f"const STREAMLDP_PROTOCOLS = {json.dumps(served)};\n".encode() + bundle


def static_files(measurements: Mapping[str, Rules]) -> dict[bytes, StaticFile]:
    """By path."""
    script = client_script({name: rules.protocol for name, rules in measurements.items()})
    files = {b"/client.js": StaticFile(b"text/javascript; charset=utf-8", script, _LASTING)}
    for name, rules in measurements.items():
        content = rules.protocol.to_json().encode() + b"\n"
        files[f"/protocols/{name}.json".encode()] = StaticFile(JSON, content, _LASTING)
        files.setdefault(b"/protocol.json", StaticFile(JSON, content, _REVALIDATED))
    return files
