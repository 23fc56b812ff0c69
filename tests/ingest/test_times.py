from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.conventions import NEEDS_YEAR
from streamldp._ingest.schema import EventSchema
from streamldp._ingest.times.column import NAME_THE_FORMAT
from streamldp._ingest.times.dates import NEW_YEAR, OTHER_ORDER, UNREADABLE
from streamldp._ingest.times.epochs import OTHER_EPOCH, OTHER_UNIT, OUT_OF_RANGE
from tests.ingest.reading import TIMED, at, read_file, read_stream

ISO = "2026-03-01T09:00:00Z"


def table(cells):
    return "time\tspend\n" + "".join(f"{cell}\t1\n" for cell in cells)


@pytest.mark.parametrize(
    ("cell", "meaning"),
    [
        ("2026-03-01", "2026-03-01"),
        ("2026-03", "2026-03-01"),
        ("Mar 14, 2026 @ 09:00:00.123", "2026-03-14 09:00:00.123"),
        ("March 14th 2026, 09:00:00.123", "2026-03-14 09:00:00.123"),
        ("14 Mar 2026 - 09:00", "2026-03-14 09:00"),
        ("2026-03-01T09Z", "2026-03-01 09:00"),
        ("2026-03-01 09:00", "2026-03-01 09:00"),
        ("2026-03-01T09:00:00+05:30", "2026-03-01 03:30"),
        ("2026-03-01 09:00:00 -0100", "2026-03-01 10:00"),
        ("2026-03-01 09:00:00.5+01", "2026-03-01 08:00:00.500"),
        ("2026-03-01T09:00:00.123456789Z", "2026-03-01 09:00:00.123456"),
        ("2026-03-01 09:00:00,250", "2026-03-01 09:00:00.250"),
        ("2026-03-01t09:00:00z", "2026-03-01 09:00"),
        ("2026-03-01 09:00:00 UTC", "2026-03-01 09:00"),
        ("2026-03-01T09:00+01:00[Europe/Paris]", "2026-03-01 08:00"),
        ("20260301T090000Z", "2026-03-01 09:00"),
        ("2024-02-29T24:00:00Z", "2024-03-01"),
        ("2016-12-31T23:59:60Z", "2016-12-31 23:59:59"),
        ("1066-10-14", "1066-10-14"),
        ("2026/3/1 9:05", "2026-03-01 09:05"),
        ("13.03.2026 09:00", "2026-03-13 09:00"),
        ("3/13/26 12:05 AM", "2026-03-13 00:05"),
        ("3/13/2026, 12:05:07\u202fPM", "2026-03-13 12:05:07"),
        ("1-Mar-26", "2026-03-01"),
        ("March 1st, 2026 at 5:30 pm", "2026-03-01 17:30"),
        ("Sun, 01 Mar 2026 09:00:00 GMT", "2026-03-01 09:00"),
        ("01/Mar/2026:09:00:00 +0100", "2026-03-01 08:00"),
        ("[01/Mar/2026:09:00:00 +0100]", "2026-03-01 08:00"),
        ("Sun Mar  1 09:00:00 2026", "2026-03-01 09:00"),
        ("Sun Mar 01 09:00:00.5 +0100 2026", "2026-03-01 08:00:00.500"),
        ("Sun Mar  1 09:00:00 UTC 2026", "2026-03-01 09:00"),
        ("1772355600", "2026-03-01 09:00"),
        ("1772355600.25", "2026-03-01 09:00:00.250"),
        ("1772355600001", "2026-03-01 09:00:00.001"),
        ("1772355600000001", "2026-03-01 09:00:00.000001"),
        ("1772355599999999999", "2026-03-01 08:59:59.999999"),
    ],
)
def test_spellings_alone_and_among_bad_rows(read, cell, meaning):
    assert read(table([cell]), TIMED).times == [at(meaning)]
    assert read(table(["soon", cell, ""]), TIMED).times == [at(meaning)]


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("", "missing time"),
        ("2026-02-29", UNREADABLE),
        ("2026-13-01", UNREADABLE),
        ("2026-03-01T25:00", UNREADABLE),
        ("2026-03-01 09:00 EST", UNREADABLE),
        ("2026-03-01 13:00 pm", UNREADABLE),
        ("09:00", UNREADABLE),
        ("0001-01-01T00:00:00Z", OUT_OF_RANGE),
        ("9999-12-31", OUT_OF_RANGE),
        ("01/02/2026", OTHER_ORDER),
        ("12", OTHER_UNIT),
        ("Mar 14 09:05:07", NEEDS_YEAR),
    ],
)
def test_an_odd_time_costs_only_its_row(read, cell, reason):
    data = table([ISO] * 3 + [cell])
    assert read(data, TIMED).lines == {reason: [5]}
    assert read_stream(data, TIMED, size=10, restart=True).lines == {reason: [5]}


def test_an_epoch_in_another_unit_is_rejected(read):
    result = read(table([1772355600000] * 5 + [1772355600, 0, "0x19CA8A0A680", 10**30]), TIMED)
    assert result.lines == {OTHER_UNIT: [7, 8, 10], UNREADABLE: [9]}


@pytest.mark.parametrize(
    ("cells", "option"),
    [
        (["01/03/2026"], "--date-order"),
        (["13/03/26"], "--date-order"),
        (["13/03/2026", "03/13/2026", "01/03/2026"], "--date-order"),
        ([0, 60], "--time-format"),
        ([46082.375], "--time-format"),
        ([20260301], "--time-format"),
        ([2026030109], "--time-format"),
        ([202603010900], "--time-format"),
        ([1772355600, 1772355600000], "--time-format"),
    ],
)
def test_ambiguous_times_name_the_option(read, cells, option):
    with pytest.raises(StreamLDPError, match=option):
        read(table(cells), TIMED)


@pytest.mark.parametrize(
    ("cell", "options", "meaning"),
    [
        ("01/03/2026", {"date_order": "dmy"}, "2026-03-01"),
        ("01/03/26", {"date_order": "mdy"}, "2026-01-03"),
        ("-60", {"time_format": "s"}, "1969-12-31 23:59"),
        ("60", {"time_format": "ms", "timezone": "Asia/Tokyo"}, "1970-01-01 00:00:00.060"),
        ("46082,3333333333", {"time_format": "excel"}, "2026-03-01 08:00"),
        ("46082", {"time_format": "excel", "timezone": "Asia/Tokyo"}, "2026-02-28 15:00"),
        ("20260301", {"time_format": "%Y%m%d", "timezone": "Asia/Tokyo"}, "2026-02-28 15:00"),
        ("2026-01-03 +0100", {"time_format": "%Y-%d-%m %z"}, "2026-02-28 23:00"),
        (ISO, {"timezone": "Asia/Tokyo"}, "2026-03-01 09:00"),
    ],
)
def test_options(read, cell, options, meaning):
    result = read(table([cell, "soon"]), TIMED, **options)
    assert (result.times, result.lines) == ([at(meaning)], {UNREADABLE: [3]})


@pytest.mark.parametrize(
    ("cell", "meaning"),
    [
        ("Mar 14 09:05:07", "03-14 09:05:07"),
        ("Mar  4 09:05:07.25", "03-04 09:05:07.250"),
        ("Sat Mar 14 09:05", "03-14 09:05"),
        ("14 Mar 09:05:07 +0100", "03-14 08:05:07"),
        ("14-Mar 09:05", "03-14 09:05"),
        ("March 14th, 10 PM", "03-14 22:00"),
        ("03-14 09:05:07.123", "03-14 09:05:07.123"),
        ("3/14 11:05", "03-14 11:05"),
        ("14.03. 09:05", "03-14 09:05"),
        ("I0314 09:05:07.000001", "03-14 09:05:07.000001"),
        ("14-Mar", "03-14"),
    ],
)
def test_a_date_without_a_year_asks_for_it(read, cell, meaning):
    with pytest.raises(StreamLDPError, match=r"input:2: .*--year 2026"):
        read(table([cell]), TIMED)
    assert read(table([cell, ISO]), TIMED, year=2024).times == [at(f"2024-{meaning}"), at(ISO[:-1])]


@pytest.mark.parametrize("pattern", [None, "%b %d %H:%M"])
def test_a_log_without_years_can_run_into_january(read, pattern):
    data = table(["Dec 31 23:59", "Jan 01 00:00", "Feb 29 00:00"])
    result = read(data, TIMED, year="2023-12", time_format=pattern)
    assert result.times == [at("2023-12-31 23:59"), at("2024-01-01"), at("2024-02-29")]
    assert not result.remarks
    result = read(data, TIMED, year=2023, time_format=pattern)
    assert (result.remarks, result.lines) == ({NEW_YEAR, NAME_THE_FORMAT}, {UNREADABLE: [4]})


def test_recent_dates_are_in_the_past_year(read):
    days = [datetime.now().date() - timedelta(days=back) for back in (300, 150, 0)]
    result = read(table(day.strftime("%b %d 00:00") for day in days), TIMED, year="recent")
    assert result.times == [at(day.isoformat()) for day in days]


@pytest.mark.parametrize(
    "cells",
    [
        ["03/14/2026", "17:40:00"],
        ["17:40", "14.03.2026"],
        ["2026-03-14", " 5:40 PM"],
        ["2026-03-14 00:00:00", "1899-12-30 17:40:00"],
        ["3/14/2026 12:00:00 AM", "12/30/1899 5:40:00 PM"],
        ["2026-03-14", "18:40:00", "+01:00"],
        ["2026", "3", "14", "17:40"],
        ["Mar", "14", "2026", "17:40"],
        ["20260314", "174000"],
    ],
)
def test_a_time_in_several_columns(read, cells):
    names = [f"t{number}" for number in range(len(cells))]
    rows = [[*names, "spend"], [*cells, "1"], [*cells[:-1], "", "1"]]
    result = read("".join(",".join(row) + "\n" for row in rows), EventSchema("spend", names))
    assert (result.times, result.lines) == ([at("2026-03-14 17:40")], {"missing time": [3]})


def test_late_rows_settle_the_order_and_one_typing_error_does_not(tmp_path, small_blocks):
    cells = ["03/01/2026"] * 300 + ["13/01/2026"] + ["03/02/2026"] * 300 + ["03/13/2026"] * 30
    result = read_file(tmp_path, table(cells), TIMED)
    assert (result.times[0], result.lines) == (at("2026-03-01"), {OTHER_ORDER: [302]})


@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M", "%d %b %Y %I:%M %p"])
@pytest.mark.parametrize("year", [2026, 2050])
@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "America/Santiago"])
def test_local_times_match_zoneinfo_through_a_year(read, zone, year, pattern):
    clocks = [datetime(year, 1, 1) + timedelta(minutes=149 * step) for step in range(3500)]
    result = read(table(clock.strftime(pattern) for clock in clocks), TIMED, timezone=zone)
    assert result.times == [at(c.replace(tzinfo=ZoneInfo(zone)).isoformat()) for c in clocks]


def test_the_skipped_and_the_repeated_hour(read):
    result = read(table(["2026-03-29 02:30", "2026-10-25 02:30"]), TIMED, timezone="Europe/Berlin")
    assert result.times == [at("2026-03-29 03:30+02:00"), at("2026-10-25 02:30+02:00")]


def test_a_reason_does_not_depend_on_the_other_rows(read):
    result = read(table(["9" * 20, "soon"]), TIMED, time_format="ms")
    assert result.lines == {OUT_OF_RANGE: [2], UNREADABLE: [3]}


@pytest.mark.parametrize(
    ("form", "cell"), [("ticks", 639090756000000000), ("filetime", 134179524000000000)]
)
def test_the_counts_of_windows_ask_for_their_option(read, form, cell):
    with pytest.raises(StreamLDPError, match=f"--time-format .* {form}"):
        read(table([cell]), TIMED)
    assert read(table([cell]), TIMED, time_format=form).times == [at("2026-03-14 09:00")]


@pytest.mark.parametrize(
    ("cell", "remarks"),
    [(1672531200, set()), (795171600, {OTHER_EPOCH}), (3982467600, {OTHER_EPOCH})],
    ids=["1970", "Apple", "NTP"],
)
def test_seconds_from_another_day_are_remarked_on(read, cell, remarks):
    assert read(table([cell]), TIMED).remarks == remarks


def test_an_unreadable_time_names_the_option(read):
    (remark,) = read(table([ISO, "the first of March"]), TIMED).remarks
    assert "--time-format" in remark
