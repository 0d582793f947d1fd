from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.history import NO_HISTORY, histories

DAYS = np.arange("2024-01-01", "2024-01-05", dtype="datetime64[D]")


def split(*rows):
    """One chunk a row, as from many small files."""
    columns = [(id, date(2024, 1, day), value) for id, day, value in rows]
    types = pa.string(), pa.date32(), pa.float64()
    return histories(*(pa.chunked_array([[row[k]] for row in columns], type) for k, type in enumerate(types)))


def test_a_day_takes_the_last_value_on_or_before_it_whatever_the_row_order():
    values, dated = split(("A", 4, 40.0), ("B", 3, 7.0), ("A", 2, 20.0))["A"].on(DAYS)
    np.testing.assert_array_equal(values, [np.nan, 20, 20, 40])
    assert [day and day.day for day in dated.tolist()] == [None, 2, 2, 4]


def test_a_blank_value_is_no_value():
    found = split(("A", 1, 10.0), ("A", 2, None), ("B", 1, None))
    assert list(found) == ["A"]
    assert found["A"].on(DAYS)[0].tolist() == [10] * 4


def test_no_rows_give_no_history():
    assert split() == {}
    values, dated = NO_HISTORY.on(DAYS)
    assert np.isnan(values).all()
    assert np.isnat(dated).all()
