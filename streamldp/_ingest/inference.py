"""Settles a convention from what the input itself shows, or says which option does."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from streamldp._formats.labels import encoding_votes
from streamldp._formats.rows import Origin, Rows
from streamldp._ingest.conventions import UNUSED
from streamldp._ingest.numbers.column import decimal_votes
from streamldp._ingest.schema import EPOCH_UNITS, columns_of
from streamldp._ingest.times.column import time_votes

# A verdict with this many votes ends the search, so that one typing error cannot end it.
_AMPLE = 20
# Where unclear cells hang on the verdict, it needs this many votes for each one against.
_MARGIN = 20
# Bounds the time that it takes to refuse a long, ambiguous file.
_MOST_VOTES = 5_000_000
_FIRST_LOOK = 5_000


def _decimal(votes: Counter[str], origin: Origin) -> str | None:
    like_point, like_comma = votes["1.234"], votes["1,234"]
    if origin.decimal_point_usual and like_point:
        if not votes["comma"] and not like_comma:
            return "point"
        if votes["comma"] and votes["comma"] + like_comma <= like_point and not votes["point"]:
            return None
    mark = _leader(votes, "point", "comma", like_point + like_comma)
    # A few odd cells must not make a great many others a thousand times larger.
    enlarged = like_comma if mark == "point" else like_point
    return mark if mark and (votes[mark] >= _AMPLE or votes[mark] * _MARGIN >= enlarged) else None


def _date_order(votes: Counter[str], origin: Origin) -> str | None:
    if order := _leader(votes, "dmy", "mdy", votes["either"]):
        return order
    ordered = votes["dmy"] + votes["mdy"] + votes["either"]
    return UNUSED if votes.total() - ordered > 2 * ordered else None


def _epoch(votes: Counter[str], origin: Origin) -> str | None:
    unit = max(EPOCH_UNITS, key=votes.__getitem__)
    numbers = votes["unclear"] + sum(votes[other] for other in EPOCH_UNITS)
    if 2 * votes[unit] > numbers:
        return unit
    return UNUSED if votes.total() > 2 * numbers else None


def _encoding(votes: Counter[str], origin: Origin) -> str | None:
    return "utf-8" if votes["utf-8"] > 2 * votes["other"] else None


def _leader(votes: Counter[str], first: str, second: str, unclear: int) -> str | None:
    ahead, behind = sorted((first, second), key=votes.__getitem__, reverse=True)
    return ahead if votes[ahead] > votes[behind] * (_MARGIN if unclear else 1) else None


@dataclass(frozen=True)
class _Question:
    votes: Callable[[Rows], Counter[str]]
    verdict: Callable[[Counter[str], Origin], str | None]
    advice: str


_QUESTIONS = {
    "decimal": _Question(
        lambda rows: decimal_votes(rows.columns),
        _decimal,
        "the input does not settle whether a point or a comma marks decimals. "
        "Pass --decimal point or --decimal comma.",
    ),
    "date_order": _Question(
        lambda rows: time_votes(rows.columns),
        _date_order,
        "the input does not settle whether dates have the day or the month first. "
        "Pass --date-order dmy or --date-order mdy.",
    ),
    "epoch": _Question(
        lambda rows: time_votes(rows.columns),
        _epoch,
        "times are numbers, and their size does not settle what they count. Pass --time-format "
        "with s, ms, us or ns for epochs, excel for spreadsheet days, ticks for .NET, filetime for "
        "Windows, or a pattern such as %Y%m%d.",
    ),
    "encoding": _Question(
        lambda rows: sum(map(encoding_votes, columns_of("key", rows.columns)), Counter()),
        _encoding,
        "a key is not UTF-8, and the input does not name its code page. Pass --encoding, such as "
        "cp1252 for Western European Windows, or utf-8 to reject such rows.",
    ),
}


def infer(convention: str, evidence: Iterable[Rows]) -> str | None:
    """The verdict of the first rows that give a clear one, or else of them all."""
    question = _QUESTIONS[convention]
    votes: Counter[str] = Counter()
    verdict = None
    for rows in _in_steps(evidence):
        votes += question.votes(rows)
        verdict = question.verdict(votes, rows.origin)
        if _support(verdict, votes) >= _AMPLE or votes.total() >= _MOST_VOTES:
            break
    return verdict


def advice(convention: str) -> str:
    return _QUESTIONS[convention].advice


def _support(verdict: str | None, votes: Counter[str]) -> int:
    if verdict is None:
        return 0
    if verdict == UNUSED:
        return votes.total()
    return votes[verdict] + (votes["1.234"] if verdict == "point" else 0)


def _in_steps(evidence: Iterable[Rows]) -> Iterator[Rows]:
    """Steps that start small, since the first rows usually decide."""
    step = _FIRST_LOOK
    for rows in evidence:
        start = 0
        while start < len(rows):
            yield rows.between(start, start + step)
            start, step = start + step, min(2 * step, _MOST_VOTES // 10)
