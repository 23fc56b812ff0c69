import io
import sys
import threading
from datetime import timedelta

import pytest
from rich.cells import cell_len

from streamldp._core.counts import Counts
from streamldp._publish.terminal import progress
from streamldp._publish.terminal.printer import TablePrinter
from streamldp._publish.terminal.progress import FileProgress, StatusLine
from streamldp._publish.totals import totals_text
from streamldp._publish.wording import printable
from tests.publish.samples import (
    CHANGED,
    HOSTILE_KEYS,
    LITTLE,
    PRIVACY,
    counts,
    interval,
    laplace_record,
    log_record,
    record,
)

HOUR = timedelta(hours=1)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.setenv("TERM", "xterm-256color")
    monkeypatch.setenv("COLUMNS", "80")
    for name in ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)


def printed(*batches, stream=None):
    stream = stream or io.StringIO()
    printer = TablePrinter(stream)
    for batch in batches:
        printer.add(batch)
        printer.flush()
    printer.close()
    stream.seek(0)
    return stream.read()


def row(text, start):
    (found,) = [line for line in text.splitlines() if line.startswith(start)]
    return found.split()


def test_a_row_has_the_window_its_size_its_shape_and_its_quantiles():
    text = printed([], [record(0, centre=25), record(1, centre=75, change=CHANGED)])
    _, n, spark, *figures = row(text, "2026-03-01")
    assert (n, figures) == ("12,345", ["8.6", "18.3", "25.0", "31.7", "41.4", "25.0"])
    assert spark.index("█") / len(spark) == pytest.approx(0.25, abs=0.06)
    assert row(text, "2026-03-02")[2] == spark[::-1]
    flag, *intervals = row(text, "  changed")
    assert (flag, intervals[2], intervals[5]) == ("changed", "73.0–77.0", "73.5–76.5")
    assert text.count("median") == text.count(PRIVACY) == 1


def test_nothing_is_printed_without_a_window():
    assert printed([]) == ""


def test_a_warning_is_marked_on_each_row_and_explained_once():
    text = printed([record(i, warnings=[LITTLE], final=False) for i in range(3)])
    assert text.count("provisional, little information") == 3
    assert text.count(LITTLE["message"]) == 1


def test_times_are_local_and_a_repeated_hour_is_told_apart():
    first = 245 * 24 + 5  # 2026-11-01 05:00 UTC, an hour before New York's clocks go back.
    text = printed([record(first + i, length=HOUR, timezone="America/New_York") for i in (0, 1)])
    assert "2026-11-01 01:00 EDT" in text and "2026-11-01 01:00 EST" in text


def test_running_totals_are_named_by_their_end():
    start = record(0)["window_start"]
    text = printed([record(i, cumulative=True, window_start=start) for i in (0, 1)])
    assert "since 2026-03-01" in text
    assert row(text, "2026-03-03")[1] == "12,345"


def test_few_points_are_given_with_intervals_and_candidates():
    text = printed([laplace_record(explain=True)])
    assert row(text, "2026-03-01")[2:] == ["0.0399", "12.5"]
    assert "0.0369–0.0429" in text and "smoothed" in text
    assert row(text, "            0.25") == ["0.25", "6,000", "2.346e+04", "9.5e+06", "0", "0.4"]
    text = printed([laplace_record(at=[30, 40])])
    assert "density at 30  0.0242  (95%: 0.0212 to 0.0272)  tuning 12.5" in text


def test_a_coarse_even_grid_keeps_to_one_row_a_window():
    assert "density at" not in printed([laplace_record(at=range(0, 101, 10))])
    assert printed([laplace_record(at=range(5, 101, 10))]).count("density at") == 10


def test_a_lone_window_and_shares_have_their_intervals():
    text = printed([record(None, shares=[{"from": 10, "to": 20, **interval(0.25, 0.05)}])])
    assert row(text, "    median")[1:] == ["40.0", "(95%:", "38.0", "to", "42.0)"]
    assert row(text, "    share 10 to 20")[4:] == ["25.0%", "(95%:", "20.0%", "to", "30.0%)"]


def test_the_truth_stands_under_the_estimate():
    lines = printed([record(truth=True)]).splitlines()
    assert lines[6].split()[0] == "truth"
    assert lines[4].index("40.0") == lines[6].index("41.0")


@pytest.mark.parametrize(("stream", "width"), [(io.StringIO, 100), (Terminal, 80)])
@pytest.mark.parametrize(
    "records",
    [
        [log_record(i, key="東京" * i, length=HOUR, warnings=[LITTLE]) for i in range(1, 20)],
        [record(key="k" * 500, n=10**10, change=CHANGED, final=False, length=HOUR / 7)],
        [record(quantiles=[{"q": i / 20, **interval(i, 1)} for i in range(1, 20)])],
        [laplace_record(explain=True, truth=True, key="k" * 16, length=HOUR)],
    ],
)
def test_rows_fit(records, stream, width, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    assert max(map(cell_len, printed(records, stream=stream()).splitlines())) <= width


def test_colour_is_for_terminals_only(monkeypatch):
    assert "\x1b[" in printed([record()], stream=Terminal())
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert "\x1b" not in printed([record()])


def test_users_text_cannot_steer_the_terminal():
    attack = "\x1b]0;x\x07\r\x9b\u2028"
    warning = {"code": attack, "message": attack}
    made = [
        record(key=key, value_name=attack, privacy=attack, warnings=[warning])
        for key in HOSTILE_KEYS
    ]
    text = printed(made)
    assert text.replace("\n", "").isprintable()
    assert "[bold]a[/]" in text and r"\x1b[2Jb\nc\u202e" in text
    assert printable("naïve 東京 \\ \ud800") == "naïve 東京 \\ \\ud800"


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_a_legacy_stream_gets_what_it_can_encode(encoding):
    text = printed([record(key="東京")], stream=io.TextIOWrapper(io.BytesIO(), encoding))
    assert r"\u6771\u4eac" in text and "#" in text and "\\u03b1" not in text


def test_totals():
    made = counts()
    made.reject("unreadable time", 1, [("a\nb.csv", 3)])
    assert totals_text(made).splitlines() == [
        "327,346 used, 9,431 rejected, 7 late",
        "  9,430 empty value (flights.csv lines 473, 479, ...)",
        r"  1 unreadable time (a\nb.csv line 3)",
    ]
    assert totals_text(Counts(used=5)) == "5 used, 0 rejected, 0 late"


def on_screen(stream):
    return stream.getvalue().rpartition("\x1b[2K")[2]


def test_nothing_is_drawn_on_a_pipe(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_START", 0)
    with FileProgress(10) as bar, StatusLine() as status, status.paused():
        bar.advance(5)
        status.update(1, None, 0, counts())
    assert capsys.readouterr() == ("", "")


def test_a_short_run_shows_no_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_QUIET_START", 3_600)
    with FileProgress(10) as bar:
        bar.advance(10)
    assert sys.stderr.getvalue() == ""


def test_a_long_run_shows_a_bar_fed_by_many_threads(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_QUIET_START", 0)
    monkeypatch.setattr(progress, "_REDRAW_GAP", 0)
    with FileProgress(16_000_000) as bar:
        threads = [threading.Thread(target=bar.advance, args=(10**6,)) for _ in range(8)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert "50% of 16.0 MB" in on_screen(sys.stderr)
    assert on_screen(sys.stderr) == ""


def test_the_status_line_steps_aside_and_is_redrawn_only_on_news(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    threads = threading.active_count()
    with StatusLine() as status:
        status.update(1_234_567.8, "2026-03-01T00:00:00Z", 2, counts())
        shown, everything = on_screen(sys.stderr), sys.stderr.getvalue()
        for part in ("1,234,568 rows/s", "2026-03-01T00:00:00Z", "7 late", "9,430 rejected"):
            assert part in shown
        status.update(1_234_567.8, "2026-03-01T00:00:00Z", 2, counts())
        assert sys.stderr.getvalue() == everything
        with status.paused():
            assert on_screen(sys.stderr) == ""
        assert on_screen(sys.stderr) == shown
        status.update(0, "[red]broker\ndown", 0, counts())
        assert r"[red]broker\ndown" in on_screen(sys.stderr)
        assert threading.active_count() <= threads
    assert "\n" not in sys.stderr.getvalue() and on_screen(sys.stderr) == ""
