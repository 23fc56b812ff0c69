"""What must be said beside an estimate is said in the terminal and on the page alike."""

import io
import json
import re

import pytest

from streamldp._cli.publisher import print_totals, publishing
from streamldp._core.counts import OVER_CAP, Counts
from streamldp._pipeline.settings import OutputSettings
from streamldp._publish.estimates import Estimates
from streamldp._publish.terminal.printer import TablePrinter
from streamldp._publish.totals import totals_text
from tests.publish.samples import (
    DRIFT,
    LITTLE,
    counts,
    interval,
    judged,
    laplace_record,
    page_of,
    rating_record,
    record,
    released,
    with_p99,
    withheld_record,
    words,
)

OUTSIDE = {"code": "outside_range", "message": "Widen --range."}
FORGED = {"code": "forged", "message": "At least 1% are false.", "least_share": 0.01}


def terminal(records):
    stream = io.StringIO()
    printer = TablePrinter(stream)
    printer.add(records)
    printer.close()
    return " ".join(stream.getvalue().split())


def page(records):
    return words(page_of(records))


def bounded(epsilon, index):
    bound = {"epsilon": epsilon, "delta": 1e-6, "n": 10_000}
    return record(index, privacy=f"Readers get {epsilon}.", reader_privacy=bound)


@pytest.mark.parametrize("show", [terminal, page])
@pytest.mark.parametrize("index", [None, 0])
@pytest.mark.parametrize(
    ("make", "parts"),
    [
        (lambda i: with_p99(record(i), "at_least", 100, 100), ["at least 100 ", "100 or more"]),
        (lambda i: with_p99(record(i), "at_most", 0, 0, 3), ["at most 0 ", "3.0 or less"]),
        (lambda i: with_p99(record(i), "vague"), ["read its interval and not its value"]),
        (lambda i: record(i, borrowed=0.618), ["62% borrowed", "still of this window"]),
        (lambda i: record(i, unit="EUR"), ["spend (EUR)"]),
        (lambda i: record(i, rows="first"), ["each person's first rows"]),
        (lambda i: record(i, rows="random"), ["rows picked at random"]),
        (lambda i: record(i, warnings=[FORGED]), ["forged", FORGED["message"]]),
        (lambda i: record(i, points=0), ["median", "38.0", "42.0"]),
        (lambda i: record(i, mean=interval(40.002, 0.003)), ["40.002", "39.999", "40.005"]),
        (lambda i: record(i, sampling={"per": "1d", "one_in": 50}), ["one event in 50", "sampled"]),
        (lambda i: record(i, shares=[{"from": 80, "to": None, **interval(0.1, 0)}]), ["from 80"]),
        (withheld_record, ["withheld", "--min-n"]),
        (laplace_record, ["the density as smoothed"]),
    ],
)
def test_a_record_says_what_qualifies_it(show, index, make, parts):
    text = show([make(index)])
    for part in parts:
        assert part in text


@pytest.mark.parametrize("show", [terminal, page])
def test_a_plain_record_says_none_of_it(show):
    text = show([record(0, borrowed=0.0), record(1)]).lower()
    assert not re.search("vague|borrowed|at least|drift|withheld|smoothed|person", text)


@pytest.mark.parametrize("show", [terminal, page])
def test_drift_says_since_when_which_way_and_how_far(show):
    text = show([record(0), record(1), record(2, drift=DRIFT), record(3)])
    assert "since 2026-03-02: median down by 5.0 (3.0 to 7.0) from 45.0" in text
    assert "p95 not clearly moved (-2.0 to 4.0) from 55.0" in text


@pytest.mark.parametrize("show", [terminal, page])
def test_ratings_have_their_shares_and_quantiles_that_are_ratings(show):
    text = show([rating_record(None)])
    assert re.search(r"share of 5 62.0% \D*(95%: )?60.0% to 64.0%", text)
    assert "median 5 " in text and "mean 4.37 " in text


def test_the_list_of_keys_says_which_drifted_lately():
    records = [record(0, key="a", drift=DRIFT), record(1, key="a"), record(1, key="b")]
    assert re.findall(r"(\w) drift earlier", page(records)) == ["a"]


def test_the_terminal_draws_a_bar_for_each_step():
    assert [len(bar) for bar in re.findall(r"%\) (█+)", terminal([rating_record(None)]))] == [
        1,
        2,
        4,
        11,
        30,
    ]
    assert "▁▁▁▁▁ ▁▁▁▁▁ ▂▂▂▂▂ ▄▄▄▄▄ █████" in terminal([rating_record(0)])


@pytest.mark.parametrize("show", [terminal, page])
def test_the_weakest_privacy_statement_stands_for_all(show):
    text = show([bounded(0.1, 0), bounded(0.25, 1), bounded(0.2, 2), withheld_record(3)])
    assert re.findall(r"Readers get (0\.\d+)", text) == ["0.25"]
    assert "Readers get" not in show([bounded(0.1, 0), record(1), bounded(0.1, 2)])


def test_the_page_puts_the_readers_bound_in_plain_words_and_rounds_it_up():
    text = page([bounded(0.25, 0)])
    # e^0.25 = 1.28403
    assert "at most 1.285 times as likely" in text and "chance of 0.000001." in text
    assert "ε = 0.25 means" in text
    assert "binds readers of the output, and not the collector" in text
    assert "For 2026-03-02, but not every window" in page([record(0), bounded(0.25, 1)])


def test_one_tiny_key_gives_no_advice_and_warnings_name_their_key():
    large = [record(key=f"k{i}") for i in range(5)]
    text = terminal([*large, record(key="tiny", n=22, warnings=[OUTSIDE, LITTLE])])
    assert "Widen" not in text and LITTLE["message"] not in text
    assert "outside range (key tiny): only in small windows, of up to 22 reports" in text
    text = terminal([*large, record(key="big", warnings=[OUTSIDE])])
    assert "outside range (key big): Widen --range." in text


def test_hundreds_of_keys_show_their_alarms_and_their_largest():
    def made(index, size):
        warnings = {22: [OUTSIDE], 23: [FORGED]}.get(size, [])
        if size == 478 + 1:
            return record(index, points=0, n=10**5, total=True)
        status = "missed" if size == 24 else "met"
        return judged(index, status, points=0, key=f"k{size}", n=size, warnings=warnings)

    sizes = [22 + i * 7 % 457 for i in range(457)] + [479]
    text = terminal([made(index, size) for index in range(2) for size in sizes])
    assert re.findall(r"k(\d+) \1 ", text) == ["24", "23", *map(str, range(478, 466, -1))] * 2
    assert text.count("and 443 other keys") == 2 and text.count("(all keys)") == 2
    assert "--out DIR" in text and "forged (key k23)" in text and "outside range" not in text


def test_an_objectives_figure_keeps_its_column_when_others_lose_theirs():
    made = judged(limits=(10, 20, 30, 60), key="a")
    made["objectives"][0]["objective"] = "p25 >= 30"
    header = terminal([made]).partition("interval.")[2].partition("2026")[0]
    assert "p25" in header and "p75" not in header


def test_the_advice_on_a_cycle_comes_once_and_before_the_run_ends():
    cycle = {"warnings": [{"code": "cycle", "message": "Add --season 1w."}]}
    stream = io.StringIO()
    printer = TablePrinter(stream)
    printer.add(record(key=key, **cycle) for key in "ab")
    printer.flush()
    assert stream.getvalue().count("--season 1w") == 1
    printer.close()
    assert stream.getvalue().count("--season 1w") == 1


def test_alarms_that_find_no_room_are_counted():
    text = terminal([judged(0, "missed", points=0, key=str(i)) for i in range(50)])
    assert "35 other keys (35 flagged missed)" in text


def test_the_terminal_gives_each_verdict_and_how_far_back_it_looked():
    text = terminal([judged(0), judged(2, "missed", windows=2), judged(3, "unsure")])
    assert "objective p95 <= 60: met (12,345 reports)" in text
    assert "p95 <= 60: missed (24,690 reports in 2 windows since 2026-03-02)" in text
    assert "share up to 60" in text and '"unsure" means' in text


@pytest.mark.parametrize("show", [terminal, page])
def test_no_key_can_pass_for_the_total(show):
    text = show([record(key="(all keys)"), record(), record(total=True)])
    assert '"(all keys)"' in text and " (all keys) " in text and "(no key)" in text


def test_a_window_published_in_parts_is_cut_once(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("streamldp._pipeline.output._CHARACTERS_PER_WRITE", 20_000)
    windows = [released(record(points=0, key=str(i), n=i + 1)) for i in range(100)]
    with publishing(OutputSettings(format="table", out=tmp_path)) as publisher:
        publisher.publish_all(windows, Counts(used=5))
    text = capsys.readouterr().out
    assert re.findall(r"and (\d+) other keys", text) == ["85"] and "estimates.csv" in text.replace(
        "\n  ", ""
    )
    assert len((tmp_path / "estimates.jsonl").read_text().splitlines()) == 100


@pytest.mark.parametrize(("form", "stream"), [("table", "out"), ("jsonl", "err")])
def test_many_rejected_rows_are_a_caution_beside_the_estimates(form, stream, capsys):
    with publishing(OutputSettings(format=form, out=None)) as publisher:
        publisher.publish([released(record())], counts())
    caution = "2.8% of the rows were rejected (empty value)"
    assert caution in getattr(capsys.readouterr(), stream)
    assert caution in words(page_of([record()], counts()))
    assert caution in repr(Estimates([record()], counts()))


@pytest.mark.parametrize(
    ("reason", "label"),
    [(OVER_CAP, "left out by the cap per person"), ("not chosen by sampling",) * 2],
)
def test_rows_dropped_by_a_limit_per_person_are_not_called_rejected(reason, label):
    made = Counts(used=1_000)
    made.reject(reason, 900)
    made.reject("empty value", 2)
    assert totals_text(made).splitlines() == [
        f"1,000 used, 2 rejected, 0 late, 900 {label}",
        "  2 empty value",
    ]
    text = words(page_of([record()], made))
    assert f"rejected 2 late 0 {label} 900" in text and text.count("900") == 1
    assert "biased" not in text + repr(Estimates([record()], made))


def test_a_remark_is_printed_once_and_never_stored(tmp_path, capsys):
    made = Counts(used=5, remarks={"An early remark."})
    with publishing(OutputSettings(format="jsonl", out=tmp_path)) as publisher:
        for index in range(2):
            publisher.publish([released(record(index))], made)
    assert capsys.readouterr().err == "An early remark.\n"
    made.remarks.add("A late remark.")
    print_totals(made)
    assert capsys.readouterr().err == "A late remark.\n5 used, 0 rejected, 0 late\n"
    assert not any(b"remark" in file.read_bytes() for file in tmp_path.iterdir())
    assert json.loads((tmp_path / "totals.json").read_text())["used"] == 5
