import io
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from matplotlib.figure import Figure

from streamldp._core.errors import StreamLDPError
from streamldp._publish.estimates import Estimates
from streamldp._publish.table import CSV_HEADER, csv_rows
from tests.publish.samples import (
    DRIFT,
    LITTLE,
    START,
    counts,
    interval,
    judged,
    laplace_record,
    log_record,
    rating_record,
    record,
    with_p99,
    withheld_record,
)


def plotted(records):
    ax = Figure().subplots()
    assert Estimates(records, counts()).plot(ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


def test_it_is_a_read_only_sequence_with_counts():
    estimates = Estimates([record(0), record(1)], counts())
    estimates[0]["points"].clear()
    estimates.rejected.clear()
    assert list(estimates) == [record(0), record(1)]
    assert list(estimates[1:]) == [estimates[-1]]
    assert (estimates.used, estimates.rejected) == (327_346, {"empty value": 9_430})
    assert "2 windows, 327,346 rows used" in repr(estimates)
    public = {name for name in dir(estimates) if name[0] != "_"} - {"count", "index"}
    assert public == {"plot", "rejected", "to_pandas", "to_table", "used"}


def test_printing_counts_the_verdicts():
    estimates = Estimates([judged(0), judged(1, "missed"), judged(2)], counts())
    assert "objectives 2 met, 1 missed" in repr(estimates)


def test_the_table_is_the_csv():
    change = {"p_value": 0.5, "changed": False}
    records = [record(key="a", change=change, warnings=[LITTLE]), laplace_record(None)]
    records += [with_p99(record(drift=DRIFT, borrowed=0.5), "vague"), withheld_record()]
    records += [judged(total=True), judged(None, "missed")]
    table = Estimates(records, counts()).to_table()
    options = pyarrow.csv.ConvertOptions(column_types=table.schema, strings_can_be_null=True)
    content = pa.BufferReader(CSV_HEADER + b"".join(map(csv_rows, records)))
    assert pyarrow.csv.read_csv(content, convert_options=options).equals(table)


def test_every_estimate_is_a_row_of_the_frame():
    made = record(at=[40], key="=1+1", shares=[{"from": 10, "to": 20, **interval(0.25, 0.125)}])
    frame = Estimates([made], counts()).to_pandas()
    assert list(frame.measure) == ["density", *["quantile"] * 5, "share", "mean", "below", "above"]
    assert list(frame.loc[6, "at":"upper"]) == [10, 20, 0.25, 0.125, 0.375]
    assert frame.estimate[0] == pytest.approx(1 / (10 * np.sqrt(2 * np.pi)))
    assert (frame.key[0], frame.window_start[0]) == ("=1+1", START)


def test_missing_pandas_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(StreamLDPError, match="to_table"):
        Estimates([record()], counts()).to_pandas()


def test_no_window_gives_an_empty_table_and_no_plot():
    empty = Estimates([], counts())
    assert empty.to_table().shape == (0, 27) and "no window" in repr(empty)
    with pytest.raises(StreamLDPError, match="no window"):
        empty.plot()


def test_the_plot_passes_over_a_nearly_empty_last_window():
    ax = plotted([record(0, centre=25), record(1, centre=50, truth=True), record(2, n=9)])
    estimate, truth = ax.lines
    x, y = estimate.get_data()
    assert (x[y.argmax()], y.max()) == (50, pytest.approx(1 / (10 * np.sqrt(2 * np.pi))))
    assert truth.get_linestyle() == "--" and len(ax.collections) == 1


def test_areas_are_shares_on_a_log_axis():
    ax = plotted([log_record()])
    x, y = ax.lines[0].get_data()
    assert ax.get_xscale() == "log"
    assert np.trapezoid(y, np.log10(x)) == pytest.approx(1, abs=1e-3)


def test_steps_are_plotted_as_bars_under_the_caution():
    ax = plotted([rating_record()])
    assert [bar.get_center()[0] for bar in ax.patches] == pytest.approx([1, 2, 3, 4, 5])
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([3, 4, 8, 23, 62])
    assert "2.8% of the rows were rejected" in ax.get_title()


def test_no_curve_to_plot_is_explained():
    with pytest.raises(StreamLDPError, match="points="):
        plotted([record(points=0), withheld_record(key="a")])
    assert len(plotted([record(key="b"), withheld_record(key="a")]).lines) == 1


def test_users_text_is_not_mathtext():
    keys = ["$\\frac{$", "_hidden"]
    ax = plotted([laplace_record(None, key=key, value_name="$\\nope$") for key in keys])
    assert [text.get_text().split(",")[0] for text in ax.get_legend().get_texts()] == keys


def test_the_plot_says_when_it_leaves_keys_out():
    ax = plotted([record(key=str(i), n=100 + i) for i in range(12)])
    assert len(ax.lines) == 8 and "8 of 12 keys" in ax.get_title()


def test_nothing_heavy_is_imported_until_something_is_drawn():
    code = (
        "import sys\n"
        "import streamldp._cli.publisher, streamldp._publish.estimates\n"
        "print(*{'apache_beam', 'jinja2', 'matplotlib', 'PIL', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
