"""The collector's options, and the TOML file that may hold them. See docs/devices.md."""

from __future__ import annotations

import difflib
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_type_hints

import msgspec

from streamldp._core.errors import StreamLDPError
from streamldp._pipeline.settings import QuerySettings, WindowSettings, flag

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_TABLES = "measurements"
_PATHS = ("state", "out", "protocol")


@dataclass(frozen=True)
class CollectorOptions:
    state: str | None = None
    out: str | None = None
    listen: str = "127.0.0.1:8470"
    admin: str = "127.0.0.1:8471"
    token: str | None = field(default=None, repr=False)
    admin_token: str | None = field(default=None, repr=False)
    allow_origin: tuple[str, ...] = ()
    rate_limit: int | None = None
    trusted_proxy: tuple[str, ...] = ()


@dataclass(frozen=True)
class MeasurementOptions:
    """What a measurement has besides its `WindowSettings` and `QuerySettings`."""

    protocol: str | None = None
    label: str | None = None
    unit: str | None = None
    # Time for a device to batch its reports and to try a few times.
    lateness: str = "10s"
    every: str = "10s"
    keep: str | None = None
    keep_sums: str | None = None
    total: bool = False
    metrics: tuple[str, ...] | None = None


_COLLECTOR_TYPES = get_type_hints(CollectorOptions)
_MEASUREMENT_TYPES = {
    **get_type_hints(MeasurementOptions),
    **get_type_hints(WindowSettings),
    **get_type_hints(QuerySettings),
}
_TYPES = _COLLECTOR_TYPES | _MEASUREMENT_TYPES
# The first part of a type's name that occurs here says how a value is written.
_FORMS = {
    "tuple[tuple": "a list of pairs, as in [[0, 200], [800, inf]]",
    "tuple[str": 'a list of texts, as in ["a", "b"]',
    "tuple[float": "a list of numbers, as in [0.5, 0.75]",
    "bool": "true or false",
    "int": "a whole number",
    "str": "text in quotes",
}


@dataclass(frozen=True)
class ConfigFile:
    """Values of the right types under known keys. Without a `path` there are none."""

    path: Path | None = None
    top: Mapping[str, Any] = field(default_factory=dict)
    measurements: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @staticmethod
    def read(path: Path) -> ConfigFile:
        try:
            top = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise StreamLDPError(f"Cannot read {path}: {error.strerror}. Check --config.") from None
        except UnicodeDecodeError:
            raise StreamLDPError(f"{path} is not UTF-8 text. Save it as that.") from None
        except tomllib.TOMLDecodeError as error:
            raise StreamLDPError(f"{path} is not valid TOML: {error}.") from None
        tables = top.pop(_TABLES, {})
        if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
            raise StreamLDPError(
                f"{path}: {_TABLES} needs a table for each, with a heading like [{_TABLES}.inp]."
            )
        own = {name: _checked(path, table, f"{_TABLES}.{name}.") for name, table in tables.items()}
        return ConfigFile(path, _checked(path, top, ""), own)

    @contextmanager
    def naming_places(self, flags: Mapping[str, Any], name: str | None = None) -> Iterator[None]:
        """Errors are written with flags. This puts the file's keys in place of those not given."""
        own = self.measurements.get(name or "", {})
        places = {
            flag(key): f"{_TABLES}.{name}.{key}" if key in own else key
            for key in _TYPES
            if self.path and key not in flags
        }
        try:
            yield
        except StreamLDPError as error:
            message = re.sub(r"--[a-z-]+", lambda found: places.get(found[0], found[0]), str(error))
            where = [str(self.path), name and f"[{_TABLES}.{name}]"] if self.path else [name]
            prefix = ", ".join(filter(None, where))
            raise StreamLDPError(f"{prefix}: {message}" if prefix else message) from None


def _checked(path: Path, table: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    checked = {}
    for key, value in table.items():
        if fault := _misplaced(key, in_measurement=bool(prefix)):
            raise StreamLDPError(f"{path}: {prefix}{key} {fault}")
        try:
            checked[key] = msgspec.convert(value, _TYPES[key])
        except msgspec.ValidationError:
            form = next(form for part, form in _FORMS.items() if part in str(_TYPES[key]))
            raise StreamLDPError(f"{path}: {prefix}{key} must be {form}.") from None
        if value == "":
            raise StreamLDPError(f"{path}: {prefix}{key} is empty. Fill it in, or remove it.")
        if key in _PATHS:
            if "\0" in value:
                raise StreamLDPError(f"{path}: {prefix}{key} must be a path.")
            checked[key] = str(path.parent / value)
    return checked


def _misplaced(key: str, in_measurement: bool) -> str | None:
    if key in _COLLECTOR_TYPES and in_measurement:
        return "is a setting of the whole collector. Move it above the first [table]."
    if key == "protocol" and not in_measurement:
        return f"belongs to one measurement. Put it under a heading like [{_TABLES}.inp]."
    if key in _TYPES:
        return None
    known = sorted(_MEASUREMENT_TYPES if in_measurement else [*_TYPES, _TABLES])
    if nearest := difflib.get_close_matches(key.lower(), known, n=1):
        return f"is not a setting. Did you mean {nearest[0]}?"
    return f"is not a setting. Those that can stand here are {', '.join(known)}."
