"""The latest estimates and the collector's health, for Prometheus. See docs/collector.md."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client import Metric, ProcessCollector
from prometheus_client.registry import Collector

from streamldp._core.times import SECOND
from streamldp._server.admin.board import Board, end_of
from streamldp._server.intake.process import Intake
from streamldp._sums.record import Record

_FIGURES = {
    "quantile": "quantile q",
    "mean": "the mean",
    "share": "the share of values between from and to",
    "outside": "the share of values on this side of the range",
}
_PARTS = {
    "": "Estimate of {}, in the latest window.",
    "_lower": "Lower end of the 95% interval of {}.",
    "_upper": "Upper end of the 95% interval of {}.",
    "_vague": "1 if the reports are too few to support {}.",
}
_HELP = {
    **{
        f"{name}{part}": _PARTS[part].format(_FIGURES[name]) for name in _FIGURES for part in _PARTS
    },
    "window_reports": "Reports in the latest window.",
    "window_end_timestamp_seconds": "When the latest window ends.",
    "changed": "1 if the latest window differs from the one before.",
    "drifting": "1 if the distribution has moved over several windows.",
    "warning": "1 for each warning of the latest window.",
    "reports_total": "Reports that the pipeline has taken, by outcome.",
    "rejections_total": "Rejected reports, by reason.",
    "open_windows": "Windows that can still take reports, counting each key's apart.",
    "watermark_timestamp_seconds": "Windows that end by this time have been published.",
    "requests_total": "Answers to devices, by HTTP status.",
    "connections": "Open connections of devices.",
    "inbox_bytes": "Disk in use for remembered ids and for reports that are not yet summed.",
    "accepting": "0 while reports cannot be stored.",
}

_Labels = dict[str, str]
_Sample = tuple[str, _Labels, float]


class Metrics(Collector):
    def __init__(self, boards: Mapping[str, Board], intake: Intake):
        self._boards = boards
        self._intake = intake
        self._processes = [
            ProcessCollector(registry=None),
            ProcessCollector("streamldp_intake", lambda: intake.pid or 0, registry=None),
        ]

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for name, labels, value in self._samples():
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(
                    f"streamldp_{name.removesuffix('_total')}", _HELP[name], kind
                )
            families[name].add_sample(f"streamldp_{name}", labels, value)
        yield from families.values()
        for process in self._processes:
            yield from process.collect()

    def _samples(self) -> Iterator[_Sample]:
        for measurement, board in self._boards.items():
            own = {"measurement": measurement}
            for record in board.latest():
                final = "true" if record["final"] else "false"
                series = {**own, "key": record["key"] or "", "final": final}
                yield from _labelled(_window_samples(record), series)
            yield from _labelled(_progress_samples(board), own)
        health = self._intake.health
        for status, count in {200: 0, **health.answers}.items():
            yield "requests_total", {"code": str(status)}, count
        yield "connections", {}, health.connections
        yield "inbox_bytes", {}, health.inbox_bytes
        yield "accepting", {}, health.fault is None


def _labelled(samples: Iterable[_Sample], labels: _Labels) -> Iterator[_Sample]:
    return ((name, {**labels, **own}, value) for name, own, value in samples)


def _window_samples(record: Record) -> Iterator[_Sample]:
    for quantile in record.get("quantiles", ()):
        yield from _figure("quantile", {"q": _number(quantile["q"])}, quantile)
    for share in record.get("shares", ()):
        ends = {"from": _number(share["from"]), "to": _number(share["to"])}
        yield from _figure("share", ends, share)
    yield from _figure("mean", {}, record.get("mean"))
    yield from _figure("outside", {"side": "below"}, record.get("below"))
    yield from _figure("outside", {"side": "above"}, record.get("above"))
    yield "window_reports", {}, record["n"]
    yield "window_end_timestamp_seconds", {}, end_of(record) / SECOND
    yield "changed", {}, bool(record["change"] and record["change"]["changed"])
    yield "drifting", {}, bool(record.get("drift"))
    for code in dict.fromkeys(warning["code"] for warning in record["warnings"]):
        yield "warning", {"code": code}, 1


def _figure(name: str, labels: _Labels, measure: Mapping[str, Any] | None) -> Iterator[_Sample]:
    if measure is None:
        return
    mark = measure.get("mark")
    yield name, labels, measure["value"]
    # Past an end of the range the reports say nothing, so no rule may rely on a bound there.
    yield f"{name}_lower", labels, -math.inf if mark == "at_most" else measure["lower"]
    yield f"{name}_upper", labels, math.inf if mark == "at_least" else measure["upper"]
    yield f"{name}_vague", labels, mark == "vague"


def _progress_samples(board: Board) -> Iterator[_Sample]:
    counts = board.counts
    for outcome in ("used", "late", "rejected"):
        yield "reports_total", {"outcome": outcome}, getattr(counts, outcome)
    for reason, count in counts.reasons.items():
        yield "rejections_total", {"reason": reason}, count
    yield "open_windows", {}, board.open_windows
    if board.watermark:
        yield "watermark_timestamp_seconds", {}, board.watermark / SECOND


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
