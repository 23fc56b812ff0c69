"""A topic's address and client settings, which may hold secrets."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamldp._core.errors import StreamLDPError
from streamldp._core.fields import open_text

_ADDRESS = re.compile(r"kafka://([\w.\-:,\[\]]+)/([\w.\-]+)", re.ASCII)
_SECRET_NAME = re.compile(r"password|secret|passphrase|\.pem|jaas|oauthbearer\.config|username")


@dataclass(frozen=True, repr=False)
class KafkaSettings:
    brokers: str
    topic: str
    client: dict[str, str]

    @classmethod
    def parse(cls, address: str, config: Path | None) -> "KafkaSettings":
        match = _ADDRESS.fullmatch(address)
        if match is None:
            # The address is not repeated, in case it holds a password.
            raise StreamLDPError(
                "A topic is given as kafka://HOST:PORT/TOPIC. Credentials go in --kafka-config."
            )
        return cls(match[1], match[2], _read_properties(config) if config else {})

    def config(self) -> dict[str, Any]:
        return {
            "client.id": "streamldp",
            "reconnect.backoff.max.ms": 2_000,
            **self.client,
            "bootstrap.servers": self.brokers,
            # librdkafka's own log can show settings.
            "log_level": 0,
            "debug": "",
        }

    def scrub(self, message: str) -> str:
        for name, value in self.client.items():
            if value and _SECRET_NAME.search(name):
                message = message.replace(value, "[hidden]")
        return message


def _read_properties(path: Path) -> dict[str, str]:
    try:
        with open_text(path) as file:
            lines = file.readlines()
    except OSError as error:
        raise StreamLDPError(
            f"Cannot read --kafka-config: {error.strerror}. Give a file of name=value lines."
        ) from None
    settings = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith("#"):
            name, equals, value = line.partition("=")
            if not equals or not re.fullmatch(r"[a-z0-9_]+(\.[a-z0-9_]+)+|debug", name.strip()):
                raise StreamLDPError(f"Line {number} of {path} is not name=value. Correct it.")
            if "\ufffd" in value:
                raise StreamLDPError(
                    f"Line {number} of {path} is not UTF-8. Save the file as that."
                )
            settings[name.strip()] = value.strip()
    return settings
