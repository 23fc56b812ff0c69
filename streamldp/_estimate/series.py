"""Window records from summaries."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from streamldp._collect.record import FORMAT
from streamldp._collect.record_lines import Released, record_line
from streamldp._collect.saved_summaries import summary_line, window_fields
from streamldp._collect.summary import Summary
from streamldp._collect.windows import Group, Window, group_order
from streamldp._core.errors import StreamLDPError
from streamldp._device.protocol import domain_of
from streamldp._estimate import estimate
from streamldp._estimate.query import Query


@dataclass
class History:
    """What one key's earlier windows add to its next record."""

    recent: list[tuple[Window, Summary]] = field(default_factory=list)
    total: tuple[Window, Summary] | None = None

    def before(self, window: Window) -> Summary | None:
        """The latest window that shares no rows with this one."""
        earlier = [summary for past, summary in self.recent if past.end <= window.start]
        return earlier[-1] if earlier else None

    def remember(self, window: Window, summary: Summary) -> None:
        ended = sum(past.end <= window.start for past, _ in self.recent)
        self.recent = [*self.recent[max(ended - 1, 0) :], (window, summary)]

    def total_with(self, window: Window, summary: Summary) -> tuple[Window, Summary]:
        if self.total is None:
            return window, summary
        span, total = self.total
        if window.start < span.end:
            raise StreamLDPError(
                "The windows overlap, so running totals would count rows twice. Drop --cumulative."
            )
        return Window(window.end, span.start), total + summary


@dataclass(frozen=True)
class Reporter:
    query: Query
    privacy: str
    value_name: str | None = None
    timezone: str = "UTC"
    cumulative: bool = False

    def record(
        self, group: Group, summary: Summary, history: History, final: bool = True
    ) -> dict[str, Any]:
        """The record of a key's next window, which then joins its history."""
        window, key = group
        previous = history.before(window)
        self.remember(window, summary, history)
        span, shown = history.total or (window, summary)
        protocol = summary.protocol
        return {
            "format": FORMAT,
            **window_fields(span),
            "key": key,
            "final": final,
            "cumulative": self.cumulative,
            "n": shown.n,
            "alpha": protocol.alpha,
            "protocol": protocol.fingerprint,
            "mechanism": protocol.mechanism,
            "range": [domain_of(protocol).low, domain_of(protocol).high],
            "scale": domain_of(protocol).scale,
            "value_name": self.value_name,
            "timezone": self.timezone,
            "privacy": self.privacy,
            "change": None if previous is None else estimate.change(previous, summary),
            **estimate.estimate(shown, self.query),
        }

    def remember(self, window: Window, summary: Summary, history: History) -> None:
        if self.cumulative:
            history.total = history.total_with(window, summary)
        history.remember(window, summary)

    def release(
        self, group: Group, summary: Summary, history: History, final: bool = True
    ) -> Released:
        record = self.record(group, summary, history, final)
        return Released(record, record_line(record), summary_line(group, summary))


def in_order(
    summaries: Iterable[tuple[Group, Summary]],
) -> Iterator[tuple[Group, Summary, History]]:
    """Windows in closing order, each with the history that its key's windows share."""
    histories: dict[str | None, History] = {}
    for group, summary in sorted(summaries, key=lambda item: group_order(item[0])):
        yield group, summary, histories.setdefault(group[1], History())
