"""The one step from a window's sums to its records, behind every way to run.

A record depends on the earlier windows and on the window's other keys. What it needs of the past
is a `SeriesState`, which a step never changes: it gives the next one, to keep or to discard.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby
from typing import Any, NamedTuple, cast

from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import Protocol
from streamldp._estimate import estimate
from streamldp._estimate.guarantee import guarantee, reader_guarantee
from streamldp._estimate.query import Query
from streamldp._sums.record import FORMAT, Caveat, Change, Findings, Record
from streamldp._sums.saved_summaries import window_fields
from streamldp._sums.summary import Summary, total_of
from streamldp._sums.windows import Group, Key, Window, key_order

Sums = tuple[Window, Summary]


class KeyState(NamedTuple):
    """What one key's earlier windows add to its next record."""

    recent: tuple[Sums, ...] = ()
    total: Sums | None = None
    monitor: Any = None
    """What the estimator keeps for drift alarms and objectives."""

    def before(self, window: Window) -> Summary | None:
        """The latest window that shares no rows with this one."""
        for past, summary in reversed(self.recent):
            if past.end <= window.start:
                return summary
        return None

    def then(self, window: Window, summary: Summary, cumulative: bool) -> KeyState:
        recent = self.recent
        # Of the windows that have ended, only the latest can still be compared with.
        while len(recent) > 1 and recent[1][0].end <= window.start:
            recent = recent[1:]
        recent = (*recent, (window, summary))
        return KeyState(recent, self._total(window, summary) if cumulative else None, self.monitor)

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
class SeriesState:
    keys: Mapping[Key, KeyState] = field(default_factory=dict)
    models: tuple[tuple[int, Any], ...] = ()
    """What windows borrow from, each with the time up to which it has seen reports."""
    all_keys: SeriesState | None = None
    """That of the total, which is a series of its own with the one key None."""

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

    def trimmed(self, most_keys: int, since: int | None = None) -> SeriesState:
        """Keys come and go. Those that have been away longest, the smallest first, start afresh.

        So do those whose last window ended by `since`, unless they have a running total.
        """

        def standing(key: Key) -> tuple[int, int]:
            window, summary = self.keys[key].recent[-1]
            return window.end, summary.n

        kept = [
            key
            for key, past in self.keys.items()
            if since is None or past.total or past.recent[-1][0].end > since
        ]
        if len(kept) > most_keys:
            kept = sorted(kept, key=standing)[-most_keys:]
        all_keys = self.all_keys and self.all_keys.trimmed(1, since)
        if len(kept) == len(self.keys) and all_keys is self.all_keys:
            return self
        return SeriesState({key: self.keys[key] for key in kept}, self.models, all_keys)


_NO_PAST = KeyState()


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
    total: bool = False
    """Whether a window with a named key ends with a record of all its keys together."""

    @property
    def joins_keys(self) -> bool:
        """Whether a record depends on its window's other keys."""
        return self.total or estimate.borrows(self.protocol, self.query)

    def record_count(self, keys: Collection[Key]) -> int:
        """How many records a window with these keys has."""
        return len(keys) + (self.total and any(key is not None for key in keys))

    def run(self, sums: Mapping[Group, Summary]) -> Iterator[tuple[Group, Record]]:
        """The records of a finished input, in closing order. A total's group has the key None."""
        state = SeriesState()
        for window, by_key in by_window(sums):
            records, state = self.step(state, window, by_key)
            yield from (((window, record["key"]), record) for record in records)

    def step(
        self, state: SeriesState, window: Window, sums: Mapping[Key, Summary], final: bool = True
    ) -> tuple[Iterator[Record], SeriesState]:
        """A window's records, which are made as they are asked for, and the state after it."""
        records, after = self._step(state, window, sums, final)
        if self.record_count(sums) == len(sums):
            return records, after
        own, left_out = self._total_of(sums.values())
        running = None
        if self.cumulative:
            totals = [past.total for past in after.keys.values() if past.total]
            summary, left_out = self._total_of([summary for _, summary in totals])
            running = Window(window.end, min(span.start for span, _ in totals)), summary
        before = state.all_keys or SeriesState()
        total, all_keys = self._step(before, window, {None: own}, final, running)
        marked = (self._as_total(record, left_out) for record in total)
        return chain(records, marked), replace(after, all_keys=all_keys)

    def _total_of(self, summaries: Collection[Summary]) -> tuple[Summary, int]:
        """The total, and how many reports it leaves out.

        A reader can subtract the published keys from it. So it takes in the keys that --min-n
        withholds only if those together are enough to publish, or are all there is.
        """
        least = self.query.min_n
        published = [summary for summary in summaries if summary.n >= least]
        withheld = sum(summary.n for summary in summaries if summary.n < least)
        if published and withheld < least:
            return total_of(self.protocol, published), withheld
        return total_of(self.protocol, summaries), 0

    def _as_total(self, record: Record, left_out: int) -> Record:
        # An event is hidden among its own key's reports only, since those are published too.
        record.pop("reader_privacy", None)
        record.update({"total": True, "privacy": self.privacy})
        if left_out:
            message = (
                f"This total leaves out {left_out:,} reports of keys that --min-n withholds, "
                "since subtracting the other keys from it would show them."
            )
            caveat: Caveat = {"code": "left_out", "message": message}
            record["warnings"] = [*record["warnings"], caveat]
        return record

    def _step(
        self,
        state: SeriesState,
        window: Window,
        sums: Mapping[Key, Summary],
        final: bool,
        running: Sums | None = None,
    ) -> tuple[Iterator[Record], SeriesState]:
        own = {key: sums[key] for key in sorted(sums, key=key_order)}
        earlier = [state.keys.get(key, _NO_PAST) for key in own]
        changes = estimate.changes([past.before(window) for past in earlier], list(own.values()))
        pasts = [
            past.then(window, summary, self.cumulative)
            for past, summary in zip(earlier, own.values(), strict=True)
        ]
        shown = [running or past.total or past.recent[-1] for past in pasts]
        found = estimate.assess(
            self.query,
            self.timezone,
            window,
            own,
            [total for _, total in shown] if self.cumulative else None,
            [past.monitor for past in earlier],
            *state.model_for(window),
        )
        followed = {
            key: KeyState(past.recent, past.total, monitor)
            for key, past, monitor in zip(own, pasts, found.monitors, strict=True)
        }
        # A running total holds the earlier windows already, so it borrows from other keys alone.
        learnt = None if self.cumulative else found.model
        models = state.models_after(window, learnt, self.exposure.slides)
        records = (
            self._record(key, span, change, *results, final)
            for key, span, change, results in zip(own, shown, changes, found.results, strict=True)
        )
        return records, SeriesState({**state.keys, **followed}, models, state.all_keys)

    def passed_over(
        self, state: SeriesState, window: Window, sums: Mapping[Key, Summary]
    ) -> SeriesState:
        """The state after a window that needs no records, and that no monitor or model learns."""

        def after(state: SeriesState, sums: Mapping[Key, Summary]) -> SeriesState:
            pasts = {
                key: state.keys.get(key, _NO_PAST).then(window, summary, self.cumulative)
                for key, summary in sums.items()
            }
            return replace(state, keys={**state.keys, **pasts})

        if self.record_count(sums) > len(sums):
            total, _ = self._total_of(sums.values())
            state = replace(state, all_keys=after(state.all_keys or SeriesState(), {None: total}))
        return after(state, sums)

    @cached_property
    def privacy(self) -> str:
        facts = self.exposure
        return guarantee(
            self.protocol, on_devices=facts.on_devices, cap=facts.cap, slides=facts.slides
        )

    def _record(
        self,
        key: Key,
        shown: Sums,
        change: Change | None,
        findings: Findings,
        monitored: Mapping[str, Any],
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
            change, monitored = None, {}
        optional = {
            "resolution": protocol.resolution,
            "unit": self.unit,
            "rows": facts.pick,
            "reader_privacy": bound,
            "withheld": withheld or None,
            "thresholds": list(protocol.thresholds) or None,
            "sampling": protocol.per and {"per": protocol.per, "one_in": protocol.one_in},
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
            **monitored,
            **findings,
        }
        return cast(Record, record)


def by_window(sums: Mapping[Group, Summary]) -> Iterator[tuple[Window, dict[Key, Summary]]]:
    """In closing order."""
    for window, groups in groupby(sorted(sums, key=_window), _window):
        yield window, {key: sums[window, key] for _, key in groups}


def _window(group: Group) -> Window:
    return group[0]
