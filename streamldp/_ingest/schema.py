"""What to read from an input, and how it is spelled."""

from __future__ import annotations

import codecs
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timezone
from zoneinfo import ZoneInfo

from streamldp._collect.reports import ReportSchema
from streamldp._core.errors import StreamLDPError

EPOCH_UNITS = ("s", "ms", "us", "ns")
EXCEL = "excel"

# A key or time is published as it stands, so neither may be the value or the person.
_EXCLUSIVE_ROLES = [
    ("key", "value"),
    ("time", "value"),
    ("user", "value"),
    ("key", "user"),
    ("time", "user"),
]
_DELIMITER_NAMES = {"\\t": "\t", "tab": "\t", "space": " "}


def folded(name: str) -> str:
    """A column name without the differences of case and spacing that people do not mean."""
    visible = unicodedata.normalize("NFKC", name).replace("\ufeff", "")
    return " ".join(visible.casefold().split())


def check_roles(columns: dict[str, object]) -> None:
    """Refuse a choice of columns, by role, that would publish a private one."""
    for first, second in _EXCLUSIVE_ROLES:
        if first in columns and columns[first] == columns.get(second):
            raise StreamLDPError(
                f"--{first} and --{second} name the same column, which would give the {second} "
                f"away. Choose another column for --{first}."
            )


@dataclass(frozen=True)
class EventSchema:
    """The columns of raw events. A dotted name reaches into nested fields."""

    value: str
    time: str | None = None
    key: str | None = None
    user: str | None = None

    def __post_init__(self) -> None:
        for role, name in {"value": self.value, **self.roles}.items():
            if not isinstance(name, str) or not folded(name):
                raise StreamLDPError(f"--{role} must be the name of a column.")
        check_roles({role: folded(name) for role, name in self.roles.items()})

    @property
    def roles(self) -> dict[str, str]:
        """The column name for each role that has one."""
        names = {"value": self.value, "time": self.time, "key": self.key, "user": self.user}
        return {role: name for role, name in names.items() if name is not None}


Schema = EventSchema | ReportSchema


@dataclass(frozen=True)
class ReadOptions:
    """Settles what an input leaves open. None means that the input itself has to say."""

    input_format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    timezone: str = "UTC"

    def __post_init__(self) -> None:
        _check_choice("--input-format", self.input_format, ("csv", "jsonl", "parquet"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        _check_choice("--date-order", self.date_order, ("dmy", "mdy"))
        _check_timezone(self.timezone)
        if self.time_format not in (None, EXCEL, *EPOCH_UNITS):
            _check_time_pattern(str(self.time_format))
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _checked_encoding(self.encoding))
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _checked_delimiter(self.delimiter))


def _check_choice(option: str, given: str | None, choices: tuple[str, ...]) -> None:
    if given is not None and given not in choices:
        raise StreamLDPError(f"{option} must be {', '.join(choices[:-1])} or {choices[-1]}.")


def _check_timezone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        raise StreamLDPError(
            f"There is no time zone {name!r}. Give --timezone a name such as Europe/Berlin or UTC."
        ) from None


def _check_time_pattern(pattern: str) -> None:
    probe = datetime(2031, 11, 23, tzinfo=timezone.utc)
    try:
        parsed = datetime.strptime(probe.strftime(pattern), pattern)
    except Exception:  # A repeated directive raises re.error.
        parsed = None
    if parsed is None or (parsed.year, parsed.month) != (probe.year, probe.month):
        raise StreamLDPError(
            "--time-format must be s, ms, us, ns, excel, or a strptime pattern with the year and "
            "month, such as '%d/%m/%Y %H:%M'."
        )
    if "%Z" in pattern:
        raise StreamLDPError(
            "--time-format cannot use %Z, because zone abbreviations are ambiguous. "
            "Write the abbreviation itself in the pattern, and pass --timezone."
        )


def _checked_encoding(name: str) -> str:
    try:
        encoding = codecs.lookup(name).name.removesuffix("-sig")
        # Input is cut at line ends before it is decoded.
        if encoding.startswith(("utf-16", "utf-32")) or "a,\r\n".encode(encoding) == b"a,\r\n":
            b"a,\r\n".decode(encoding, "replace")
            return encoding
    except (LookupError, ValueError, TypeError):
        pass
    raise StreamLDPError(
        f"Cannot read the text encoding {name!r}. Give --encoding a name such as utf-8 or cp1252."
    )


def _checked_delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(given, given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise StreamLDPError("--delimiter must be one ASCII character such as ';', or tab.")
    return delimiter
