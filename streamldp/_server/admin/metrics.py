"""The latest estimates and the collector's health, for Prometheus. See docs/devices.md."""

import math
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from typing import Any, get_args

from prometheus_client import Metric, ProcessCollector
from prometheus_client.registry import Collector

from streamldp._core.times import SECOND
from streamldp._publish.wording import spelt_controls
from streamldp._server.admin.results import LatestResults, end_of
from streamldp._server.intake.process import Intake
from streamldp._sums.record import Record, Status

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
    "objective": "1 for the verdict on each objective, and 0 for the other two.",
    "reports_total": "Reports that the pipeline has taken, by outcome.",
    "rejections_total": "Rejected reports, by reason.",
    "open_windows": "Windows that can still take reports, counting each key's apart.",
    "watermark_timestamp_seconds": "Windows that end by this time have been published.",
    "next_close_timestamp_seconds": "When the next window is due to be published.",
    "silent_seconds": "The time that closed windows cover since the last one with a report.",
    "requests_total": "Answers to devices, by HTTP status.",
    "connections": "Open connections of devices.",
    "inbox_bytes": "Disk in use for remembered ids and for reports that are not yet summed.",
    "accepting": "0 while reports cannot be stored.",
}

# Names of their own, so that a query which adds up the keys does not count reports twice.
_ALL_KEYS = "all_keys_"

_Labels = dict[str, str]
_Sample = tuple[str, _Labels, float]


class Metrics(Collector):
    def __init__(self, results: Mapping[str, LatestResults], intake: Intake):
        self._results = results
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
                text = _HELP[name.removeprefix(_ALL_KEYS)]
                text += " All keys together." if name.startswith(_ALL_KEYS) else ""
                families[name] = Metric(f"streamldp_{name.removesuffix('_total')}", text, kind)
            families[name].add_sample(f"streamldp_{name}", labels, value)
        yield from families.values()
        for process in self._processes:
            yield from process.collect()

    def _samples(self) -> Iterator[_Sample]:
        for measurement, results in self._results.items():
            for name, labels, value in chain(_record_samples(results), _progress_samples(results)):
                yield name, {"measurement": measurement, **labels}, value
        health = self._intake.health
        for status, count in {200: 0, **health.answers}.items():
            yield "requests_total", {"code": str(status)}, count
        yield "connections", {}, health.connections
        yield "inbox_bytes", {}, health.inbox_bytes
        yield "accepting", {}, health.fault is None


def _record_samples(results: LatestResults) -> Iterator[_Sample]:
    wanted = results.measurement.metrics
    # Two keys may be spelt alike, and Prometheus refuses a series that comes twice.
    series: dict[tuple[bool, str | None], Record] = {}
    for record in sorted(results.latest(), key=lambda record: record["n"]):
        key = None if record.get("total") else spelt_controls(record["key"] or "")
        if (record["final"] or "open" in wanted) and (not key or "keys" in wanted):
            series[record["final"], key] = record
    for (final, key), record in series.items():
        prefix, own = (_ALL_KEYS, {}) if key is None else ("", {"key": key})
        own["final"] = "true" if final else "false"
        for name, labels, value in _window_samples(record, wanted):
            yield prefix + name, {**own, **labels}, value


def _window_samples(record: Record, wanted: Collection[str]) -> Iterator[_Sample]:
    for name, labels, measure in _figures(record):
        if measure is not None and name in wanted:
            yield from _figure_samples(name, labels, measure)
    for verdict in record.get("objectives", ()):
        for status in get_args(Status):
            labels = {"objective": verdict["objective"], "status": status}
            yield "objective", labels, verdict["status"] == status
    yield "window_reports", {}, record["n"]
    yield "window_end_timestamp_seconds", {}, end_of(record) / SECOND
    yield "changed", {}, bool(record["change"] and record["change"]["changed"])
    yield "drifting", {}, bool(record.get("drift"))
    for code in dict.fromkeys(warning["code"] for warning in record["warnings"]):
        yield "warning", {"code": code}, 1


def _figures(record: Record) -> Iterator[tuple[str, _Labels, Mapping[str, Any] | None]]:
    for quantile in record.get("quantiles", ()):
        yield "quantile", {"q": _number(quantile["q"])}, quantile
    for share in record.get("shares", ()):
        low = "-Inf" if share["from"] is None else _number(share["from"])
        high = "+Inf" if share["to"] is None else _number(share["to"])
        yield "share", {"from": low, "to": high}, share
    yield "mean", {}, record.get("mean")
    yield "outside", {"side": "below"}, record.get("below")
    yield "outside", {"side": "above"}, record.get("above")


def _figure_samples(name: str, labels: _Labels, measure: Mapping[str, Any]) -> Iterator[_Sample]:
    # Past an end of the range the reports say nothing, so no rule may rely on a bound there.
    # A share is of the values between its own ends, so its interval holds whatever lies beyond.
    mark, is_open = measure.get("mark"), name in ("quantile", "mean")
    yield name, labels, measure["value"]
    yield f"{name}_lower", labels, -math.inf if is_open and mark == "at_most" else measure["lower"]
    yield f"{name}_upper", labels, math.inf if is_open and mark == "at_least" else measure["upper"]
    yield f"{name}_vague", labels, mark == "vague"


def _progress_samples(results: LatestResults) -> Iterator[_Sample]:
    counts, rules = results.counts, results.measurement.rules
    for outcome in ("used", "late", "rejected"):
        yield "reports_total", {"outcome": outcome}, getattr(counts, outcome)
    for reason, count in counts.reasons.items():
        yield "rejections_total", {"reason": reason}, count
    yield "open_windows", {}, results.open_windows
    if watermark := results.watermark:
        due = rules.edge_at(watermark, 1) + rules.lateness
        yield "watermark_timestamp_seconds", {}, watermark / SECOND
        yield "next_close_timestamp_seconds", {}, due / SECOND
        yield "silent_seconds", {}, results.silence() / SECOND


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
