"""The version of the positions that sources save."""

from typing import Any

from streamldp._core.errors import StreamLDPError

FORMAT = 2


def format_of(position: dict[str, Any]) -> int:
    # Format 1 has no such field: its keys are absolute paths or partitions' numbers.
    version: int = position.get("format", 1)
    if version > FORMAT:
        raise StreamLDPError(
            f"The saved position in the input is in format {version}, and this release reads "
            f"up to format {FORMAT}. Upgrade streamldp."
        )
    return version
