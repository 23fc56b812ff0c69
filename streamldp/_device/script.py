"""The JavaScript client, as a collector serves it."""

import json
from collections.abc import Mapping
from importlib import resources

from streamldp._device.protocol import Protocol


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
