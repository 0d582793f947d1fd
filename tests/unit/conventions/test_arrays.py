from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexfarm.conventions import arrays


def encoded(*texts):
    return pa.array(texts, pa.string()).dictionary_encode()


COLUMNS = {
    "plain": pa.array(["b", None, "a", "b"]),
    "chunked": pa.chunked_array([["b", None], [], ["a", "b"]], pa.string()),
    "a dictionary a chunk": pa.chunked_array([encoded("b", None), encoded("a", "b")]),
    "sliced": encoded("z", "b", None, "a", "b")[1:],
}


@pytest.mark.parametrize("day", ["2024-02-29", date(2024, 2, 29), np.datetime64("2024-02-29")])
def test_a_day_converts_from_each_of_its_forms(day):
    assert arrays.as_day(day) == np.datetime64("2024-02-29")
    assert arrays.as_date(day) == date(2024, 2, 29)


def test_nulls_become_nat_nan_and_false():
    assert arrays.days_of(pa.chunked_array([[date(2024, 1, 2)], [None]], pa.date32())).tolist() == [
        date(2024, 1, 2),
        None,
    ]
    np.testing.assert_array_equal(arrays.floats_of(pa.array([1, None], pa.int32())), [1, np.nan])
    assert arrays.flags_of(pa.chunked_array([[True, None, False]])).tolist() == [True, False, False]


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_codes_lead_back_to_the_texts(column):
    codes, texts = arrays.codes_of(column)
    assert [texts[code].as_py() if code >= 0 else None for code in codes] == ["b", None, "a", "b"]


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_a_text_that_is_absent_or_null_has_no_position(column):
    assert arrays.positions_in(column, ["c", "b"]).tolist() == [1, -1, -1, 1]
    assert arrays.positions_in(column, []).tolist() == [-1] * 4


def test_a_column_without_chunks_gives_empty_arrays():
    texts = pa.chunked_array([], pa.string())
    assert len(arrays.codes_of(texts)[0]) == len(arrays.positions_in(texts, ["a"])) == 0
    assert len(arrays.days_of(pa.chunked_array([], pa.date32()))) == 0


@settings(derandomize=True, database=None, deadline=None)
@given(st.dates(date(1960, 1, 1), date(2100, 1, 1)) | st.just(date(2024, 1, 31)), st.integers(-120, 120))
def test_adding_months_agrees_with_pandas(day, months):
    moved = arrays.add_months(np.array([day], "datetime64[D]"), months)
    assert moved.tolist() == [(pd.Timestamp(day) + pd.DateOffset(months=months)).date()]


def test_each_day_can_have_its_own_months_and_a_missing_day_stays_missing():
    days = np.array(["2024-02-29", "2024-01-31", "NaT"], "datetime64[D]")
    moved = arrays.add_months(days, np.array([-12, 1, 3]))
    assert moved.astype(str).tolist() == ["2023-02-28", "2024-02-29", "NaT"]


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(st.dates() | st.none(), st.booleans() | st.none())), st.integers(0, 20))
def test_dates_and_flags_convert_from_anywhere_in_their_buffers(rows, start):
    days = [day for day, _ in rows]
    flags = [flag for _, flag in rows]
    start = min(start, len(rows))
    assert arrays.days_of(pa.array(days, pa.date32())[start:]).tolist() == days[start:]
    converted = arrays.flags_of(pa.array(flags, pa.bool_())[start:])
    assert converted.tolist() == arrays.flags_array(converted).to_pylist() == list(map(bool, flags[start:]))


def test_a_few_texts_among_very_many_have_the_position_of_their_first_occurrence():
    values = [f"T{number % 4000}" for number in range(9000)]
    wanted = ["T3999", "absent", "T5", "T3999"]
    assert arrays.positions_in(pa.array(wanted), values).tolist() == [3999, -1, 5, 3999]


@pytest.mark.parametrize("wanted", [0, 1, 6, 7, 20])
def test_coded_texts_are_found_among_few_values_or_many(wanted):
    texts = [None, *(f"id {number % 25}" for number in range(60)), None]
    values = ["absent", *(f"id {number}" for number in range(wanted))]
    assert arrays.is_among(encoded(*texts), values).tolist() == [text in values for text in texts]
