"""A stored table's name stands for its rows, and it reads back as it was."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexfarm.marketdata.table_files import from_arrow, from_parquet, to_arrow

VALUES = {
    pa.float64(): st.floats(allow_nan=False),
    pa.int8(): st.integers(-100, 100),
    pa.bool_(): st.booleans(),
    pa.date32(): st.dates(),
    pa.string(): st.text("abé", max_size=4),
    pa.binary(): st.binary(max_size=4),
    pa.list_(pa.string()): st.lists(st.text("ab", max_size=2), max_size=3),
}
ROWS = pa.table({"date": [date(2024, 1, 2)] * 3, "id": ["b", None, "b"], "bid": [1.5, None, 2.5]})


def parquet(table):
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("kind", VALUES, ids=str)
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(data=st.data())
def test_the_same_rows_give_the_same_bytes_however_they_were_cut(kind, data):
    lists = st.lists(VALUES[kind] | st.none(), max_size=20) | st.lists(VALUES[kind], max_size=20)
    before = data.draw(lists)
    rows = data.draw(lists)
    after = data.draw(lists)
    cut = data.draw(st.integers(0, len(rows)))
    columns = [
        pa.array(rows, kind),
        pa.array(before + rows + after, kind).slice(len(before), len(rows)),
        pa.chunked_array([rows[:cut], rows[cut:]], kind),
    ]
    (stored,) = {bytes(to_arrow(pa.table({"x": column}))) for column in columns}
    assert from_arrow(stored, None, ())["x"].to_pylist() == rows


def test_what_lies_beneath_a_null_is_not_stored():
    hidden = np.array([False, True])
    one, other = (pa.table({"x": pa.array(np.array([1.0, value]), mask=hidden)}) for value in (2, 3))
    assert to_arrow(one) == to_arrow(other)


@pytest.mark.parametrize("count", [3, 70_000])
def test_codes_read_back_as_text_unless_they_are_asked_for(count):
    texts = [f"T{number % 300}" for number in range(count)]
    stored = bytes(to_arrow(pa.table({"id": pa.array(texts).dictionary_encode()})))
    assert from_arrow(stored, None, ())["id"].equals(pa.chunked_array([texts]))
    assert from_arrow(stored, None, ["id"])["id"].equals(pa.chunked_array([texts]).dictionary_encode())


@pytest.mark.parametrize(("write", "read"), [(to_arrow, from_arrow), (parquet, from_parquet)])
def test_both_formats_give_the_columns_that_they_have_in_the_order_asked(write, read):
    table = read(bytes(write(ROWS)), ["bid", "added later", "id"], ["id", "added later"])
    assert table.schema == pa.schema([("bid", pa.float64()), ("id", pa.dictionary(pa.int32(), pa.string()))])
    assert table.to_pydict() == {"bid": [1.5, None, 2.5], "id": ["b", None, "b"]}
    assert read(bytes(write(ROWS)), ["added later"], ()).column_names == []


def test_other_programs_can_read_a_stored_file():
    assert pd.read_feather(io.BytesIO(to_arrow(ROWS)))["bid"].sum() == 4
