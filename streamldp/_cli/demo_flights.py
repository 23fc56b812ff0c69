"""`demo`: both mechanisms on public data, so that the truth can stand beside them."""

from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy.ndimage import gaussian_filter1d

from streamldp._cli.notice import notice
from streamldp._cli.publisher import print_totals, publishing
from streamldp._core.arrays import Floats
from streamldp._core.counts import Counts
from streamldp._core.times import format_time
from streamldp._device.protocol import Protocol
from streamldp._estimate.estimate import checked_query
from streamldp._ingest.public_data import read_public
from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._pipeline.file_run import collect_files
from streamldp._pipeline.job import Job
from streamldp._pipeline.settings import OutputSettings
from streamldp._sums.record_lines import Released, record_line
from streamldp._sums.windows import Windowing

_FILE = "flights.csv.gz"
_SCHEMA = EventSchema(value="air_time", time="time_hour")
_OPTIONS = ReadOptions(timezone="America/New_York")
_MONTHS = Windowing.parse("1mo", zone=_OPTIONS.timezone)
_MINUTES = 720
_PER_MONTH = 27_000
_POINT = 130.0
# Against winter's winds, more than 5% of the flights take longer than this.
_LIMIT = 340
_OBJECTIVE = f"p95 <= {_LIMIT}"
# The truth is a histogram of whole minutes, smoothed over this many to hide its own sampling noise.
_TRUTH_SMOOTHING = 3


def run_demo(alpha: float, output: OutputSettings) -> None:
    shared: dict[str, Any] = {"alpha": alpha, "range": (0, _MINUTES), "expected_n": _PER_MONTH}
    aimed = Protocol.cells(**shared, resolution=1, thresholds=[_LIMIT])
    cells = Protocol.cells(**shared, resolution=1)
    # With a box kernel the smoothed density is a share over a width, which cells can answer too.
    laplace = Protocol.laplace(**shared, at=[_POINT], kernel="box")
    notice(
        "Minutes in the air of all flights from New York in 2013 (nycflights13, CC0), "
        f"each randomised at alpha = {alpha:g}. The objective is {_OBJECTIVE}."
    )
    with resources.as_file(resources.files("streamldp") / "_data" / _FILE) as path:
        truth = _values_by_month(str(path))
        windows, counts = _run(aimed, str(path), objectives=[_OBJECTIVE])
        with publishing(output) as publisher:
            publisher.publish_all([_with_truth(window, truth) for window in windows], counts)
        if output.format == "table":
            _print_comparison(_comparison(cells, laplace, str(path), truth))
    print_totals(counts)
    notice(
        f"Open {output.out / 'report.html'}"
        if output.out
        else "Add --out DIR for a page of charts."
    )


def _run(protocol: Protocol, path: str, **query: Any) -> tuple[list[Released], Counts]:
    job = Job(protocol, _SCHEMA, _OPTIONS, _MONTHS, checked_query(protocol, **query))
    windows, counts = collect_files(job, job.reader.plan([path]))
    for places in counts.places.values():
        places[:] = [(_FILE, line) for _, line in places]
    return windows, counts


def _values_by_month(path: str) -> dict[str, Floats]:
    values, times, _ = read_public([path], _SCHEMA, _OPTIONS)
    months = _MONTHS.panes(times)
    return {format_time(_MONTHS.pane_start(m)): values[months == m] for m in set(months.tolist())}


def _with_truth(window: Released, truth: dict[str, Floats]) -> Released:
    record = window.record
    values = truth[record["window_start"] or ""]
    histogram = np.bincount(values.astype(int), minlength=_MINUTES + 1) / len(values)
    density = gaussian_filter1d(histogram, _TRUTH_SMOOTHING)
    for point in record["points"]:
        point["truth"] = round(float(np.interp(point["t"], np.arange(len(density)), density)), 8)
    for quantile in record.get("quantiles", ()):
        quantile["truth"] = float(np.quantile(values, quantile["q"], method="inverted_cdf"))
    for share in record["shares"]:
        share["truth"] = round(float(np.mean(values <= _LIMIT)), 6)
    record["mean"]["truth"] = round(float(values.mean()), 3)
    return Released(record, record_line(record), window.summary_line)


def _comparison(
    cells: Protocol, laplace: Protocol, path: str, truth: dict[str, Floats]
) -> Iterator[list[str]]:
    """Both methods' estimates of one quantity: the mean density over the kernel's span."""
    points = [window.record["points"][0] for window in _run(laplace, path)[0]]
    spans = [(max(_POINT - p["tuning"], 0), min(_POINT + p["tuning"], _MINUTES)) for p in points]
    asked = sorted(set(spans))
    curves, _ = _run(cells, path, shares=asked, points=0, borrow=False)
    for curve, point, (low, high) in zip(curves, points, spans, strict=True):
        month = curve.record["window_start"] or ""
        share = curve.record["shares"][asked.index((low, high))]
        true_share = np.mean((low <= truth[month]) & (truth[month] <= high))
        yield [
            month[:7],
            f"{low:.0f} to {high:.0f}",
            f"{100 * true_share / (high - low):.2f}",
            _interval(point["density"], point["lower"], point["upper"]),
            _interval(*np.divide([share["value"], share["lower"], share["upper"]], high - low)),
        ]


def _print_comparison(rows: Iterator[list[str]]) -> None:
    table = Table("month", "minutes", "truth", "paper's method", "default method", box=None)
    for row in rows:
        table.add_row(*row)
    console = Console(highlight=False, width=100)
    console.print(
        "\nThe paper's method (--mechanism laplace --kernel box) spends all of alpha on the "
        f"density at {_POINT:g} minutes, and picks a span to average it over. Here is that "
        "average, in % per minute with 95% intervals, from each month's reports alone."
    )
    console.print(table)


def _interval(value: float, lower: float, upper: float) -> str:
    return f"{100 * value:.2f} ({100 * lower:.2f} to {100 * upper:.2f})"
