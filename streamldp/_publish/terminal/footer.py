"""What is said once, beneath the table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from streamldp._publish import notes, objectives, wording
from streamldp._publish.compact import NOISE_WARNINGS
from streamldp._publish.figures import Figure
from streamldp._sums.record import Record
from streamldp._sums.record_lines import SeriesKey, series_key

# Advice changes settings for every key. So it needs this share of the reports behind it or, unless
# it is about having few, one window with enough reports not to warn from noise.
_MATERIAL_SHARE = 0.05
_ENOUGH_REPORTS = 1_000
_ALWAYS_GIVEN = ("forged", "cycle", "left_out")
_NAMED_KEYS = 3
_LONGEST_KEY = 40


@dataclass
class _Warned:
    """The records that have one kind of warning."""

    message: str = ""
    largest: int = -1
    reports: int = 0
    keys: dict[SeriesKey, int] = field(default_factory=dict)
    """The largest few, with the size of their largest window."""
    has_other_keys: bool = False
    is_shown: bool = False
    is_given: bool = False

    def add(self, record: Record, message: str) -> None:
        key, n = series_key(record), record["n"]
        self.reports += n
        if n > self.largest:
            self.largest, self.message = n, message
        self.keys[key] = max(n, self.keys.get(key, 0))
        if len(self.keys) > _NAMED_KEYS:
            del self.keys[min(self.keys, key=self.keys.__getitem__)]
            self.has_other_keys = True

    def place(self) -> str:
        """The key whose message is shown comes first."""
        if list(self.keys) == [None]:
            return ""
        keys = sorted(self.keys, key=self.keys.__getitem__, reverse=True)
        first, *others = (wording.shortened(wording.key_text(key), _LONGEST_KEY) for key in keys)
        also = f"; also {', '.join(others)}{' and others' * self.has_other_keys}" if others else ""
        return f" (key {first}{also})"


class Footer:
    def __init__(self) -> None:
        self._meanings: dict[str, str] = {}
        self._warned: dict[str, _Warned] = {}
        self._reports = 0
        self._least_private: Record | None = None

    def count(self, record: Record) -> None:
        """Take in every record, printed or not."""
        self._reports += 0 if "total" in record else record["n"]
        self._least_private = max(self._least_private or record, record, key=notes.reader_epsilon)
        for warning in record["warnings"]:
            if warning["code"] not in self._warned:
                self._warned[warning["code"]] = _Warned()
            self._warned[warning["code"]].add(record, warning["message"])

    def explain(self, record: Record, figures: Iterable[Figure]) -> None:
        """Take in a printed row."""
        flags = notes.flags(record)
        meanings = {name: text for name, text in notes.FLAG_MEANINGS.items() if name in flags}
        for name, text in notes.mark_notes(figures).items():
            meanings["vague (?)" if name == "vague" else name] = text
        if record.get("objectives"):
            meanings["objective"] = objectives.MEANING
        if notes.borrowed_text(record):
            meanings["borrowed"] = notes.BORROWED_MEANING
        if any("truth" in point for point in record["points"][:1]):
            meanings["truth"] = notes.TRUTH_MEANING
        self._meanings.update(meanings)
        for warning in record["warnings"]:
            self._warned[warning["code"]].is_shown = True

    def urgent(self, record: Record) -> Iterator[str]:
        """Advice that cannot wait for the end of a live run. Each kind is given once."""
        for warning in record["warnings"]:
            if warning["code"] == "cycle" and not self._warned["cycle"].is_given:
                self._warned["cycle"].is_given = True
                yield notes.message_text(warning["message"])

    def paragraphs(self, cautions: Iterable[str]) -> Iterator[str]:
        if self._least_private is None:
            return
        yield from (f"{name}: {meaning}" for name, meaning in self._meanings.items())
        for code, warned in self._warned.items():
            if warned.is_given:
                continue
            label = notes.warning_name(code) + warned.place()
            if self._deserves_advice(code, warned):
                yield f"{label}: {notes.message_text(warned.message)}"
            elif warned.is_shown:
                size = wording.plural(warned.largest, "report")
                yield f"{label}: only in small windows, of up to {size}. Do not rely on those rows."
        yield from notes.scope_notes(self._least_private)
        yield from filter(None, cautions)
        yield f"Privacy: {wording.printable(self._least_private['privacy'])}"

    def _deserves_advice(self, code: str, warned: _Warned) -> bool:
        return (
            code in _ALWAYS_GIVEN
            or warned.reports >= _MATERIAL_SHARE * self._reports
            or (warned.largest >= _ENOUGH_REPORTS and code not in NOISE_WARNINGS)
        )
