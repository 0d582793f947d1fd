"""Array types, and the passage between Arrow columns and NumPy."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Days = NDArray[np.datetime64]
Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Day = date | np.datetime64 | str

NO_DAY = np.datetime64("NaT", "D")


def as_day(day: Day) -> np.datetime64:
    return np.datetime64(str(day), "D")


def as_date(day: Day) -> date:
    return date.fromisoformat(str(day))


def days_of(column: pa.Array | pa.ChunkedArray) -> Days:
    """A date column as datetime64[D], with NaT for nulls."""
    return np.asarray(column.to_numpy(zero_copy_only=False), dtype="datetime64[D]")


def floats_of(column: pa.Array | pa.ChunkedArray) -> Floats:
    """A number column as float64, with NaN for nulls."""
    return np.asarray(column.to_numpy(zero_copy_only=False), dtype=np.float64)


def flags_of(column: pa.Array | pa.ChunkedArray) -> Flags:
    """A boolean column, with False for nulls."""
    return np.asarray(column.fill_null(False).to_numpy(zero_copy_only=False), dtype=np.bool_)


def codes_of(column: pa.Array | pa.ChunkedArray) -> tuple[Integers, pa.Array]:
    """A text column as positions in its distinct values (-1 for null), and those values."""
    if not len(column):
        return np.zeros(0, np.int32), pa.nulls(0, getattr(column.type, "value_type", column.type))
    encoded = column if pa.types.is_dictionary(column.type) else pc.dictionary_encode(column)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.chunk(0) if encoded.num_chunks == 1 else encoded.combine_chunks()
    return encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary


def positions_in(
    column: pa.Array | pa.ChunkedArray, values: pa.Array | pa.ChunkedArray | Sequence[str]
) -> Integers:
    """Where each text of the column stands in `values`, or -1."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = pa.array(values, pa.string())
    if pa.types.is_dictionary(column.type):
        codes, distinct = codes_of(column)
        return np.append(positions_in(distinct, values), np.int32(-1))[codes]
    return np.asarray(pc.index_in(column, value_set=values).fill_null(-1).to_numpy())


def latest_rows(dates: pa.ChunkedArray, codes: Integers, count: int) -> Integers:
    """The last row of each of `count` ids, or -1. Rows with the code -1 belong to none."""
    days = dates.cast(pa.int32()).to_numpy().astype(np.int64)
    # The date in the high bits and the row in the low ones, so that the maximum names the latest row.
    positive_days = days + (1 << 24)
    stamps = positive_days << 32 | np.arange(len(codes))
    latest = np.zeros(count + 1, np.int64)
    np.maximum.at(latest, codes, stamps)
    latest = latest[:-1]  # The last place took the rows with the code -1.
    return np.where(latest > 0, latest & 0xFFFFFFFF, -1)


def add_months(days: Days, months: int | Integers) -> Days:
    """The same day of the month, or the month's last day where it is shorter."""
    month = days.astype("datetime64[M]")
    target = month + np.asarray(months).astype("timedelta64[M]")
    same_day = target.astype("datetime64[D]") + (days - month.astype("datetime64[D]"))
    month_after = target + np.timedelta64(1, "M")
    last_day = month_after.astype("datetime64[D]") - np.timedelta64(1, "D")
    return np.asarray(np.minimum(same_day, last_day))
