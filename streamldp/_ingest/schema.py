"""What to read from an input, and how it is spelled."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime, timezone
from itertools import combinations, permutations
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

from streamldp._core.errors import StreamLDPError
from streamldp._sums.reports import ReportSchema

EPOCH_UNITS = ("s", "ms", "us", "ns")
EXCEL = "excel"
# In steps of 100 ns: .NET's count from the year 1, and that of Windows from 1601.
TICKS, FILETIME = "ticks", "filetime"
NUMERIC_TIMES = (*EPOCH_UNITS, EXCEL, TICKS, FILETIME)
DURATION_UNITS = ("ns", "us", "ms", "s", "min", "h", "d")
RECENT = "recent"

Names = str | Sequence[str] | None
Words = str | float | Sequence[str | float] | None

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


def role_of(column: str) -> str:
    """The role of a column in `EventSchema.roles`, where a second key is "key 2"."""
    return column.partition(" ")[0]


def columns_of(role: str, columns: dict[str, Any]) -> list[Any]:
    """The columns of the time or the key, in the order in which they were named."""
    names = sorted((name for name in columns if role_of(name) == role), key=lambda n: (len(n), n))
    return [columns[name] for name in names]


def check_roles(columns: dict[str, object]) -> None:
    """Refuse a choice of columns, by role, that would publish a private one."""
    for first, second in permutations(columns, 2):
        if columns[first] != columns[second]:
            continue
        public, private = role_of(first), role_of(second)
        if public == private:
            raise StreamLDPError(f"--{public} names one column twice. Name each column once.")
        if (public, private) in _EXCLUSIVE_ROLES:
            raise StreamLDPError(
                f"--{public} and --{private} name the same column, which would give the {private} "
                f"away. Choose another column for --{public}."
            )


@dataclass(frozen=True)
class EventSchema:
    """The columns of raw events. A dotted name reaches into nested fields.

    `time` and `key` may each be several columns. They are kept as None, a name or a tuple.
    """

    value: str
    time: Names = None
    key: Names = None
    user: str | None = None

    def __post_init__(self) -> None:
        for role in ("time", "key"):
            names = _several(getattr(self, role))
            object.__setattr__(self, role, names if len(names) > 1 else next(iter(names), None))
        for column, name in {"value": self.value, **self.roles}.items():
            if not isinstance(name, str) or not folded(name):
                raise StreamLDPError(f"--{role_of(column)} must be the name of a column.")
        check_roles({column: folded(name) for column, name in self.roles.items()})

    @property
    def roles(self) -> dict[str, str]:
        """The column name for each role that has one. Further times and keys are numbered."""
        names = {"value": self.value}
        for role in ("time", "key"):
            for number, name in enumerate(_several(getattr(self, role)), 1):
                names[role if number == 1 else f"{role} {number}"] = name
        return names if self.user is None else names | {"user": self.user}

    def identity(self, options: ReadOptions) -> dict[str, Any]:
        """As JSON, what a restart may not change, because saved sums would mean something else."""
        named = {
            role: list(names) if isinstance(names, tuple) else names
            for role, names in asdict(self).items()
        }
        return named | {"unit": options.unit} if options.unit else named


@dataclass(frozen=True)
class PartitionSchema(EventSchema):
    """The columns of a file whose folders give the `constants`: pairs of a role and its text."""

    constants: tuple[tuple[str, str], ...] = ()

    @property
    def roles(self) -> dict[str, str]:
        given = dict(self.constants)
        return {role: name for role, name in super().roles.items() if role not in given}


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
    # Words or numbers that stand for a value under the range, over it, or for none.
    below: Words = ()
    above: Words = ()
    missing: Words = ()
    unit: str | None = None
    year: int | str | None = None
    sheet: Names = ()

    def __post_init__(self) -> None:
        _check_choice("--input-format", self.input_format, ("csv", "jsonl", "parquet"))
        _check_choice("--decimal", self.decimal, ("point", "comma"))
        _check_choice("--date-order", self.date_order, ("dmy", "mdy"))
        _check_choice("--unit", self.unit, DURATION_UNITS)
        _check_timezone(self.timezone)
        for name in ("below", "above", "missing", "sheet"):
            object.__setattr__(self, name, _checked_words(f"--{name}", getattr(self, name)))
        for first, second in combinations(("below", "above", "missing"), 2):
            if {*map(folded, getattr(self, first))} & {*map(folded, getattr(self, second))}:
                raise StreamLDPError(f"--{first} and --{second} name the same value. Drop one.")
        if self.year is not None:
            _check_year(str(self.year))
        if self.time_format not in (None, *NUMERIC_TIMES):
            _check_time_pattern(str(self.time_format), self.year is not None)
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _checked_encoding(self.encoding))
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _checked_delimiter(self.delimiter))


def has_year(pattern: str) -> bool:
    return any(directive in pattern for directive in ("%Y", "%y", "%G", "%c", "%x"))


def _several(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    is_one = isinstance(given, str | bytes) or not isinstance(given, Iterable)
    return (given,) if is_one else tuple(given)


def _checked_words(option: str, given: Words) -> tuple[str, ...]:
    words = _several(given)
    if not all(isinstance(word, str | Real) and not isinstance(word, bool) for word in words):
        raise StreamLDPError(f"{option} takes words or numbers, as the input writes them.")
    return tuple(str(word).strip() for word in words)


def _check_year(year: str) -> None:
    if year != RECENT and not re.fullmatch(r"[12]\d{3}(?:-(?:0[1-9]|1[0-2]))?", year):
        raise StreamLDPError(
            f"--year must be a year such as 2026, a first month such as 2025-12, or {RECENT}."
        )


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


def _check_time_pattern(pattern: str, year_given: bool) -> None:
    probe = datetime(2031, 11, 23, tzinfo=timezone.utc)
    dated = pattern if has_year(pattern) else "%Y " + pattern
    try:
        parsed = datetime.strptime(probe.strftime(dated), dated)
    except Exception:  # A repeated directive raises re.error.
        parsed = None
    if parsed is None or parsed.month != probe.month:
        raise StreamLDPError(
            "--time-format must be s, ms, us, ns, excel, ticks, filetime, or a strptime pattern "
            "with the month, such as '%d/%m/%Y %H:%M'."
        )
    if not (has_year(pattern) or year_given):
        raise StreamLDPError("--time-format has no year. Add %Y to it, or pass --year.")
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
