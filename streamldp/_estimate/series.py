"""The one step from a window's sums to its records, behind every way to run.

A record depends on the earlier windows and on the window's other keys. What it needs of the past
is a `Memory`, which a step never changes: it gives the next one, to keep or to discard.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, cast

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._estimate import estimate
from streamldp._estimate.assessment import Case
from streamldp._estimate.guarantee import guarantee, reader_guarantee
from streamldp._estimate.query import Query
from streamldp._sums.record import FORMAT, Change, Drift, Findings, Record
from streamldp._sums.saved_summaries import window_fields
from streamldp._sums.summary import Summary
from streamldp._sums.windows import Group, Key, Window, key_order

Sums = tuple[Window, Summary]


class KeyPast(NamedTuple):
    """What one key's earlier windows add to its next record."""

    recent: tuple[Sums, ...] = ()
    total: Sums | None = None
    trail: Any = None
    """What the estimator's drift monitor keeps."""

    def before(self, window: Window) -> Summary | None:
        """The latest window that shares no rows with this one."""
        for past, summary in reversed(self.recent):
            if past.end <= window.start:
                return summary
        return None

    def then(self, window: Window, summary: Summary, cumulative: bool) -> KeyPast:
        recent = self.recent
        # Of the windows that have ended, only the latest can still be compared with.
        while len(recent) > 1 and recent[1][0].end <= window.start:
            recent = recent[1:]
        recent = (*recent, (window, summary))
        return KeyPast(recent, self._total(window, summary) if cumulative else None, self.trail)

    def _total(self, window: Window, summary: Summary) -> Sums:
        if self.total is None:
            return window, summary
        span, total = self.total
        if window.start < span.end:
            raise StreamLDPError(
                "The windows overlap, so running totals would count rows twice. Drop --cumulative."
            )
        return Window(window.end, span.start), total + summary


@dataclass(frozen=True)
class Memory:
    keys: Mapping[Key, KeyPast] = field(default_factory=dict)
    models: tuple[tuple[int, Any], ...] = ()
    """What windows borrow from, each with the time up to which it has seen reports."""

    def model_for(self, window: Window) -> tuple[Any, float]:
        """The latest model that shares no report with the window, and its age in windows."""
        for seen_until, model in reversed(self.models):
            if seen_until <= window.start:
                return model, (window.end - seen_until) / (window.end - window.start)
        return None, 1.0

    def models_after(self, window: Window, model: Any, slides: bool) -> tuple[tuple[int, Any], ...]:
        """Models learn from back-to-back windows. Those in between borrow from the one before."""
        if model is None or (self.models and self.models[-1][0] > window.start):
            return self.models
        return (*(self.models[-1:] if slides else ()), (window.end, model))

    def trimmed(self, most_keys: int) -> Memory:
        """Keys come and go. Those that have been away longest, the smallest first, start afresh."""
        if len(self.keys) <= most_keys:
            return self

        def standing(key: Key) -> tuple[int, int]:
            window, summary = self.keys[key].recent[-1]
            return window.end, summary.n

        kept = sorted(self.keys, key=standing)[-most_keys:]
        return replace(self, keys={key: self.keys[key] for key in kept})


_NO_PAST = KeyPast()


@dataclass(frozen=True)
class Exposure:
    """The facts of a run that bear on what its records give away."""

    on_devices: bool | None = None
    """Whether values were randomised before they came here, if that is known."""
    cap: int | None = None
    pick: str | None = None
    slides: bool = False
    provisional: bool = False
    """Whether a window may be published more than once."""
    open_to_senders: bool = False


@dataclass(frozen=True)
class Series:
    protocol: Protocol
    query: Query
    cumulative: bool = False
    timezone: str = "UTC"
    value_name: str | None = None
    unit: str | None = None
    exposure: Exposure = Exposure()

    @property
    def joins_keys(self) -> bool:
        """Whether a record depends on its window's other keys."""
        return estimate.borrows(self.protocol, self.query)

    def run(self, sums: Mapping[Group, Summary]) -> Iterator[tuple[Group, Record]]:
        """The records of a finished input, in closing order."""
        memory = Memory()
        for window, by_key in by_window(sums):
            records, memory = self.step(memory, window, by_key)
            yield from (((window, record["key"]), record) for record in records)

    def step(
        self, memory: Memory, window: Window, sums: Mapping[Key, Summary], final: bool = True
    ) -> tuple[Iterator[Record], Memory]:
        """A window's records, which are made as they are asked for, and the memory after it."""
        keys = sorted(sums, key=key_order)
        own = [sums[key] for key in keys]
        earlier = [memory.keys.get(key, _NO_PAST) for key in keys]
        changes = estimate.changes([past.before(window) for past in earlier], own)
        pasts = [p.then(window, s, self.cumulative) for p, s in zip(earlier, own, strict=True)]
        shown = [past.total or past.recent[-1] for past in pasts]
        model, elapsed = memory.model_for(window)
        found = estimate.assess(
            Case(
                window,
                keys,
                own,
                [total for _, total in shown] if self.cumulative else own,
                [past.trail for past in earlier],
                self.joins_keys,
                model,
                elapsed,
            ),
            self.query,
        )
        entries = zip(keys, shown, changes, found.drifts, found.findings, strict=True)
        followed = {
            key: KeyPast(past.recent, past.total, trail)
            for key, past, trail in zip(keys, pasts, found.trails, strict=True)
        }
        # A running total holds the earlier windows already, so it borrows from other keys alone.
        learnt = None if self.cumulative else found.model
        models = memory.models_after(window, learnt, self.exposure.slides)
        records = (self._record(*entry, final) for entry in entries)
        return records, Memory({**memory.keys, **followed}, models)

    def passed_over(self, memory: Memory, window: Window, sums: Mapping[Key, Summary]) -> Memory:
        """The memory after a window that needs no records, and that nothing will borrow from."""
        pasts = {
            key: memory.keys.get(key, _NO_PAST).then(window, summary, self.cumulative)
            for key, summary in sums.items()
        }
        return replace(memory, keys={**memory.keys, **pasts})

    @cached_property
    def privacy(self) -> str:
        facts = self.exposure
        return guarantee(
            self.protocol.alpha, on_devices=facts.on_devices, cap=facts.cap, slides=facts.slides
        )

    def _record(
        self,
        key: Key,
        shown: Sums,
        change: Change | None,
        drift: Drift | None,
        findings: Findings,
        final: bool,
    ) -> Record:
        span, summary = shown
        protocol, facts, n = self.protocol, self.exposure, summary.n
        bound, words = reader_guarantee(
            protocol,
            n,
            provisional=facts.provisional or not final,
            slides=facts.slides,
            cumulative=self.cumulative,
            open_to_senders=facts.open_to_senders,
            forged=any(caveat["code"] == "forged" for caveat in findings["warnings"]),
            on_devices=facts.on_devices,
        )
        withheld = n < self.query.min_n
        if withheld:
            findings = {"estimator": findings["estimator"], "points": [], "warnings": []}
            change, drift = None, None
        optional = {
            "resolution": protocol.resolution,
            "unit": self.unit,
            "rows": facts.pick,
            "reader_privacy": bound,
            "withheld": withheld or None,
            "drift": drift,
        }
        record = {
            "format": FORMAT,
            **window_fields(span),
            "key": key,
            "final": final,
            "cumulative": self.cumulative,
            "n": n,
            "alpha": protocol.alpha,
            "protocol": protocol.fingerprint,
            "mechanism": protocol.mechanism,
            "range": list(protocol.range),
            "scale": protocol.scale,
            "value_name": self.value_name,
            "timezone": self.timezone,
            "privacy": f"{self.privacy} {words}" if words else self.privacy,
            "change": change,
            **{name: value for name, value in optional.items() if value is not None},
            **findings,
        }
        return cast(Record, record)


def by_window(sums: Mapping[Group, Summary]) -> Iterator[tuple[Window, dict[Key, Summary]]]:
    """In closing order."""
    for window, groups in groupby(sorted(sums, key=_window), _window):
        yield window, {key: sums[window, key] for _, key in groups}


def _window(group: Group) -> Window:
    return group[0]
