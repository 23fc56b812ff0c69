"""Where the reader's idea of the columns goes stale, no value becomes a key or a time."""

import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.csv.records import STRAY_QUOTE
from streamldp._ingest.csv.sections import RUNS_INTO_HEADER
from streamldp._ingest.decoder import OVERFLOWS, UNDER_SUSPECT_LINE
from streamldp._ingest.files import plan, read
from streamldp._ingest.schema import EventSchema, ReadOptions
from streamldp._ingest.stream import StreamDecoder
from tests.ingest.reading import at, collect, read_file, read_stream

T = "2026-03-14T09:00:00Z"
TIMED, UNTIMED = EventSchema("ms", "t", "status"), EventSchema("ms", key="status")
FIRST = f"t,status,ms\n{T},200,50\n{T},200,51\n"
SWAPPED = f"{T},731,404\n{T},48,404\n"


@pytest.fixture
def every_way(tmp_path):
    def through(data, schema, **options):
        result = read_file(tmp_path, data, schema, **options)
        result.remarks = {remark.removeprefix(f"{tmp_path}/") for remark in result.remarks}
        assert read_stream(data, schema, size=11, restart=True, **options) == result
        return result

    return through


@pytest.mark.parametrize("schema", [TIMED, UNTIMED])
@pytest.mark.parametrize(
    "second",
    [
        f"\nt,ms,status\n{SWAPPED}",
        f'\n\ufeff"T", MS ,"Status"\r\n{SWAPPED}',
        f"\n# t,ms,status\n{SWAPPED}",
        f"\n\nExport of 14 March\n\nt,ms,status\nUTC,ms,code\n{SWAPPED}",
        f"\nms,t,status\nt,ms,status\n{SWAPPED}",
        f"\nt,ms,status\n{SWAPPED}".replace(",", ";"),
        f"\nt,ms,status\n{T},731,404,\n{T},48,404,\n".replace(",", "\t"),
        f"\n,status,2024,ms,t\n0,404,1,731,{T}\n1,404,1,48,{T}\n",
        f"\n#Fields: t ms status\n{SWAPPED.replace(',', ' ')}",
        f"t,ms,status\n{SWAPPED}",
        f'\ufeff"t","ms","status"\n{SWAPPED}',
        f"ms,status,t\n731,404,{T}\n48,404,{T}\n",
        f"id,t,ms,status\n0,{T},731,404\n1,{T},48,404\n",
    ],
)
def test_a_later_header_is_followed(every_way, second, schema):
    result = every_way(FIRST + f"{T},200," + second, schema)
    assert (result.values, result.keys) == ([50, 51, 731, 48], ["200", "200", "404", "404"])


@pytest.mark.parametrize("between", ["\n", "", "\r"])
def test_a_header_costs_only_a_row_that_runs_into_it(every_way, between):
    result = every_way(FIRST + f"{T},200,52{between}t,ms,status\n{SWAPPED}", TIMED)
    assert result.values[-2:] == [731, 48]
    assert result.lines == ({} if between else {RUNS_INTO_HEADER: [4]})


@pytest.mark.parametrize("torn", [T[:6], f"{T},2", f"{T},ok"])
@pytest.mark.parametrize("header", ["t,ms,status", "id,ms,status"])
def test_after_a_torn_row(every_way, torn, header):
    assert every_way(f"{FIRST}{torn}{header}\n{SWAPPED}", UNTIMED).values == [50, 51, 731, 48]


def test_without_a_key_the_value_still_follows_its_name(every_way):
    data = "id,ms\n1,5\n2,6\nms,id\n7,3\nms,ms\n8,4\nid,x,ms\n5,1,9\n"
    assert every_way(data, EventSchema("ms")).values == [5, 6, 7, 8, 9]


@pytest.mark.parametrize("between", ["\n", "", "  "])
def test_in_aligned_text(every_way, between):
    data = f"status  ms\n   200  50\n   200  52{between}ms   status\n---  ---\n731     404\n"
    result = every_way(data, UNTIMED)
    assert (result.values[-1], set(result.keys)) == (731, {"200", "404"})


def test_an_aligned_header_keeps_a_first_name_that_a_row_runs_into(every_way):
    data = "ms status\n50 200\n51 200size status ms\n9 404 52\n731 53\n"
    assert every_way(data, UNTIMED).keys == ["200", "404"]


@pytest.mark.parametrize("between", ["\n", "", "  "])
def test_other_words_in_aligned_text(every_way, between):
    data = f"status  ms\n   200  50\n   200  52{between}Dauer  Code\n731     404\n"
    assert set(every_way(data, UNTIMED).keys) == {"200"}


@pytest.mark.parametrize("between", ["\n", ""])
def test_a_long_row_under_a_narrower_header_does_not_fit_the_old_one(every_way, between):
    data = f"a,b,status,ms\n1,1,200,5\n1,1,200,6{between}x,y,z\n1,731,200\n1,1,731,200\n"
    assert set(every_way(data, UNTIMED).keys) == {"200"}


@pytest.mark.parametrize("delimiter", [",", "  "])
def test_a_word_for_a_value_does_not_decide_whether_other_rows_are_used(every_way, delimiter):
    data = "status,ms\n200,5\nok,LOW\nok,NA\n200,6\n".replace(",", delimiter)
    assert every_way(data, UNTIMED, below="Low").keys == ["200", "ok", "200"]


def test_a_usable_row_of_words_is_not_held_back():
    live = StreamDecoder("-", UNTIMED, ReadOptions(below="Low"))
    assert len(collect(live.feed(b"status,ms\nok,5\nok,Low\n")).values) == 2


@pytest.mark.parametrize("header", ["\nt,latency,status", "\ntime,ms,code", "t,latency,status"])
def test_a_later_header_that_lacks_a_name_stops_the_run(tmp_path, header):
    data = f"{FIRST}{T},200,52{header}\n{SWAPPED}"
    for attempt in (lambda: read_file(tmp_path, data, TIMED), lambda: read_stream(data, TIMED, 7)):
        with pytest.raises(StreamLDPError, match=r"input:[45] is another header, and has no col"):
            attempt()


@pytest.mark.parametrize("header", ["\nZeit,Dauer,Code", "Datum,Dauer,Code", "\nвремя,мс,код"])
def test_under_other_words_no_number_is_a_key_until_a_header_comes(every_way, header):
    data = f"{FIRST}{T},200,52{header}\n{SWAPPED}{T},ok,53\nt,ms,status\n{SWAPPED}"
    result = every_way(data, TIMED)
    assert result.keys[-3:] == ["ok", "404", "404"]
    assert (set(result.keys[:-3]), result.reasons[UNDER_SUSPECT_LINE]) == ({"200"}, 2)


def test_under_other_words_no_small_number_is_a_time(every_way):
    data = "t,ms\n1772355600,5\nDauer,Zeit\n731,1772355600\n1772355600,6\n"
    result = every_way(data, EventSchema("ms", "t"), time_format="s")
    assert (result.values, result.times) == ([5, 6], [at("2026-03-01 09:00")] * 2)


@pytest.mark.parametrize(
    "line",
    [
        "end of page",
        "too,few",
        "---,---,---",
        "x,Oslo,NA",
        f"{T},200,5,ms",
        f"{T},200,5,a,b",
        ",,ms",
        "Total,All,",
        "N/A,N/A,N/A",
        "error,error,error",
        "ERROR,failed,failed",
        "#VALUE!,#REF!,#DIV/0!",
        "none,lost,-",
        ",lost,Timeout",
        "Sat Mar 14 09:00:00 2026,lost,failed",
    ],
)
def test_other_stray_lines_cost_only_themselves(every_way, line):
    result = every_way(f"t,status,ms\nUTC,code,ms\n{T},200,1\n{line}\n{T},200,2\n", TIMED)
    assert (result.values, sum(result.reasons.values())) == ([1, 2], 2)


@pytest.mark.parametrize("line", ["b,GET,lost,failed", "items,PUT,lost,Low"])
def test_a_failed_request_costs_no_other_row(every_way, line):
    data = f"id,method,code,ms\na,GET,200,1\n{line}\nc,GET,200,2\n"
    result = every_way(data, EventSchema("ms", key="code"), below="Low")
    assert (result.values[-1], UNDER_SUSPECT_LINE in result.reasons) == (2, False)


def test_doubt_names_its_line_and_a_remedy_that_works(every_way):
    data = f"{FIRST}ERROR,lost,failed\n{T},200,52\n"
    (remark,) = every_way(data, UNTIMED).remarks
    assert remark.startswith("input:4 ") and "--missing" in remark
    assert every_way(data, UNTIMED, missing="failed").values == [50, 51, 52]


@pytest.mark.parametrize("header", ["t,95th,code", "t,ms,2024", '"ms","t","2024"'])
def test_a_later_header_with_a_name_like_a_number_stops_the_run(tmp_path, header):
    data = f"{FIRST}{header}\n{SWAPPED}"
    for attempt in (lambda: read_file(tmp_path, data, TIMED), lambda: read_stream(data, TIMED, 7)):
        with pytest.raises(StreamLDPError, match="input:4 is another header"):
            attempt()


def test_a_header_inside_a_quoted_cell_is_text(every_way):
    data = f't,status,ms,note\n{T},200,1,"see\nt,ms,status,note\nbelow"\n{T},200,731,\n'
    assert every_way(data, TIMED).values == [1, 731]


@pytest.mark.parametrize("count", [1, 2, 3, 40])
@pytest.mark.parametrize("end", ["", "\nend"])
def test_rows_inside_a_quoted_cell_publish_no_number(every_way, count, end):
    inside = f"\n{T},731,200,x" * count
    result = every_way(f't,status,ms,note\n{T},200,1,\n{T},200,2,"log:{inside}{end}"\n', TIMED)
    assert set(result.keys) == {"200"}
    assert (result.values, result.reasons) in [([1, 2], {}), ([1], {STRAY_QUOTE: count + 1})]


def test_a_stray_quote_among_numeric_keys_costs_only_its_row(every_way):
    result = every_way(FIRST + f'{T},"200,5\n' + f"{T},200,6\n" * 9, TIMED)
    assert (len(result.values), result.lines) == (11, {STRAY_QUOTE: [4]})


def test_a_row_that_fills_a_spare_delimiter_may_be_shifted(every_way):
    result = every_way("ms,status,\n5,200,\n31,337,200\n", UNTIMED)
    assert (result.keys, result.lines) == (["200"], {OVERFLOWS: [3]})


@pytest.mark.parametrize("pieces", [2, 7])
def test_each_split_has_the_columns_of_its_own_header(tmp_path, small_blocks, pieces):
    quoted = f'{T},200,50,"a\nt,ms,status,note\n{T},731,200,b\nc"\n'
    parts = ["t,status,ms,note\n" + quoted * 20, "t,ms,status\n" + SWAPPED * 20]
    parts += [FIRST + "a,b,c\n" + SWAPPED * 20]
    whole = read_file(tmp_path, "".join(parts * 3), TIMED)
    assert (set(whole.keys), len(whole.values)) == ({"200", "404"}, 3 * 62)
    (file,) = plan([str(tmp_path / "input")], TIMED, ReadOptions())
    assert len(splits := file.split(pieces)) == pieces
    assert collect(batch for split in splits for batch in read(split)) == whole
