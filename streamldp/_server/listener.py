"""An HTTP server on one address."""

from __future__ import annotations

import socket
from collections.abc import Callable
from functools import partial
from typing import Any

import uvicorn

from streamldp._core.errors import StreamLDPError
from streamldp._server.connections import Connection, ConnectionLimiter
from streamldp._server.settings import Address

_KEEP_ALIVE_SECONDS = 5
_STOP_SECONDS = 1


def bind(address: Address, option: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        both = family == socket.AF_INET6 and address.host == "::"
        return socket.create_server(address, family=family, dualstack_ipv6=both)
    except (OSError, ValueError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise StreamLDPError(
            f"Cannot listen on {address.url}: {cause}. Give {option} another HOST:PORT."
        ) from None


class Listener(uvicorn.Server):
    """Logs nothing. `maintain` is called on its event loop ten times a second."""

    def __init__(
        self,
        application: Callable[..., Any],
        limiter: ConnectionLimiter,
        connection: Callable[..., Connection] = Connection,
        maintain: Callable[[], None] = lambda: None,
    ):
        protocol: Any = partial(connection, limiter)
        config = uvicorn.Config(
            application,
            http=protocol,
            interface="asgi3",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="critical",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_STOP_SECONDS,
        )
        super().__init__(config)
        self._limiter = limiter
        self._maintain = maintain

    async def on_tick(self, counter: int) -> bool:
        self._limiter.drop_overdue()
        self._maintain()
        return await super().on_tick(counter)
