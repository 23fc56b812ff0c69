"""Checked access to stored JSON, which may come from anyone."""

import codecs
import io
import json
import math
import os
from collections.abc import Mapping
from typing import Any

from streamldp._core.errors import StreamLDPError


def parse_object(text: str | bytes, what: str, version: int) -> dict[str, Any]:
    """Parse one stored object and check its format version."""
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or type(stored.get("format")) is not int:
        raise StreamLDPError(f"This is not a streamldp {what}. Pass one that streamldp wrote.")
    if stored["format"] != version:
        raise StreamLDPError(
            f"This {what} is not in format {version}, the one that this release reads. "
            "Upgrade streamldp."
        )
    return stored


def number(value: object, name: str) -> float:
    """`value` as a finite float."""
    if not isinstance(value, (bool, str, bytes)):
        try:
            if math.isfinite(result := float(value)):  # type: ignore[arg-type]
                return result
        except (TypeError, ValueError, OverflowError):
            pass
    raise StreamLDPError(f"{name} must be a finite number.")


def integer(value: object, name: str, lowest: int, highest: int) -> int:
    """`value` as an int in the closed interval."""
    if type(value) is not int or not lowest <= value <= highest:
        raise StreamLDPError(f"{name} must be a whole number from {lowest:,} to {highest:,}.")
    return value


def sequence(value: object, name: str, shortest: int, longest: int) -> list[Any]:
    """`value` as a list of bounded length."""
    if not isinstance(value, (list, tuple)) or not shortest <= len(value) <= longest:
        size = shortest if shortest == longest else f"{shortest} to {longest:,}"
        raise StreamLDPError(f"{name} must be a list of {size} entries.")
    return list(value)


def mapping(value: object, name: str) -> Mapping[str, Any]:
    """`value` as a JSON object."""
    if not isinstance(value, dict):
        raise StreamLDPError(f"{name} must be an object.")
    return value


def open_text(path: str | os.PathLike[str]) -> io.TextIOWrapper:
    """UTF-8 or, by its mark, UTF-16. Bytes that are neither read as U+FFFD."""
    file = open(path, "rb")  # noqa: SIM115
    is_utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return io.TextIOWrapper(file, "utf-16" if is_utf16 else "utf-8-sig", errors="replace")
