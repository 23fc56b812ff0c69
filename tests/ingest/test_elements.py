import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from streamldp._core.errors import StreamLDPError
from streamldp._ingest.elements import ElementDecoder, to_batch
from streamldp._ingest.numbers.column import HUGE, OTHER_DECIMAL
from streamldp._ingest.schema import EventSchema, ReadOptions
from tests.ingest.reading import TIMED, VALUE, Result, at, collect

SHAPES = {
    "bare": lambda values: (values, None),
    "records": lambda values: ([{"spend": value} for value in values], VALUE),
    "columns": lambda values: ({"spend": values}, VALUE),
}


@pytest.fixture(params=SHAPES)
def decode(request):
    shape = SHAPES[request.param]
    return lambda values, **options: collect([to_batch(*shape(values), ReadOptions(**options))])


def test_text_that_needs_a_decimal_mark_asks_and_is_never_dropped(decode):
    with pytest.raises(StreamLDPError, match="--decimal"):
        decode(["999", "1,001"])
    assert decode(["999", "1,001"], decimal="point") == Result([999, 1001])
    assert decode(["999", "1,001", "2.5"]) == Result([999, 1001, 2.5])
    assert decode(["999", "1,001", "2,5"]) == Result([999, 1.001, 2.5])


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_the_mark_is_settled_once_for_all_batches(shape):
    decoder = ElementDecoder(shape([])[1], ReadOptions())
    batches = [decoder.decode(shape([text])[0]) for text in ("2,5", "1.001", "0.5")]
    assert collect(batches) == Result([2.5, 1001, 0.5], remarks={OTHER_DECIMAL})


@pytest.mark.parametrize(
    ("number", "value"),
    [
        (2**70, 2.0**70),
        (10**400, HUGE),
        (-(10**5000), -HUGE),
        (Decimal("1e9999999"), HUGE),
        (Decimal("-1e-400"), 0),
        (Decimal("1.234"), 1.234),
        (Fraction(1, 4), 0.25),
        (np.longdouble(1.5), 1.5),
        (1e-7, 1e-7),
        (-1.25e22, -1.25e22),
    ],
    ids=range(10),
)
def test_a_number_of_any_type_and_size_is_used(decode, number, value):
    assert decode([number]) == Result([value])
    assert decode([number, 1.234, "2,5"]) == Result([value, 1.234, 2.5])


def test_words_in_python_data(decode):
    result = decode([-1, "Low", 2.5, pd.NA], missing=-1, below="Low")
    assert (result.values, result.reasons) == ([-HUGE, 2.5], {"missing value": 2})


@pytest.mark.parametrize(
    "key", ["öst".encode(), bytearray("öst".encode()), np.bytes_("öst".encode())]
)
def test_a_key_in_bytes_is_text(key):
    schema = EventSchema("spend", key="city")
    records = [{"spend": 1, "city": key}, {b"spend": b"1", b"city": key}, {"spend": 1, "city": 7}]
    for rows in (records, {"spend": [1] * 3, "city": [key, key, 7]}):
        assert collect([to_batch(rows, schema, ReadOptions())]).keys == ["öst", "öst", "7"]


@pytest.mark.parametrize(
    ("column", "keys"),
    [
        (pd.cut([1, 99], [0, 18]), ["(0, 18]", None]),
        (pd.PeriodIndex(["2026-03", None], freq="M"), ["2026-03", None]),
        (pc.run_end_encode(pa.array(["a", "a"])), ["a", "a"]),
        (pa.array([(0, 1, 2), None], pa.month_day_nano_interval()), [None]),
    ],
    ids=["bands", "periods", "runs", "not text"],
)
def test_keys_of_rarer_types(column, keys):
    rows = {"spend": [1, 2], "city": column}
    assert collect([to_batch(rows, EventSchema("spend", key="city"), ReadOptions())]).keys == keys


def test_a_zoned_column_gives_no_warning():
    frame = pd.DataFrame({"spend": [1], "time": [pd.Timestamp("2026-03-01", tz="Asia/Tokyo")]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert to_batch(frame, TIMED, ReadOptions()).times.tolist() == [at("2026-02-28 15:00")]


def test_a_record_with_an_unclear_time_costs_only_itself():
    records = [{"spend": 1, "time": time} for time in (17, "01/02/2026", 1772355600)]
    assert collect([to_batch(records, TIMED, ReadOptions())]).lines == {
        "time needs --time-format": [1],
        "date needs --date-order": [2],
    }
