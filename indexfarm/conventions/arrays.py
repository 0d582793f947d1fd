"""Array types, and the passage between Arrow columns and NumPy."""

from collections.abc import Sequence
from datetime import date
from typing import Any, cast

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
_DATE = pa.date32()
_FLAG = pa.bool_()
_FEW_AMONG_MANY = 5
_SMALL = 500
_FEW_CODES = 6
"""Comparing with each of these is quicker than one look-up."""


def as_day(day: Day) -> np.datetime64:
    return np.datetime64(cast(date, day), "D")


def as_date(day: Day) -> date:
    return day if type(day) is date else date.fromisoformat(str(day))


def days_of(column: pa.Array | pa.ChunkedArray) -> Days:
    """A date column as datetime64[D], with NaT for nulls."""
    if column.type != _DATE or not len(column):
        return np.asarray(column.to_numpy(zero_copy_only=False), dtype="datetime64[D]")
    # Arrow's own conversion takes several times as long.
    array = whole(column)
    numbers = np.frombuffer(array.buffers()[1], np.int32, len(array), 4 * array.offset).astype(np.int64)
    if array.null_count:
        numbers = np.where(_bits(array, 0), numbers, NO_DAY.view(np.int64))
    return numbers.view("datetime64[D]")


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(column, pa.Array):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _bits(array: pa.Array, buffer: int) -> Flags:
    first, skipped = divmod(array.offset, 8)
    last = (array.offset + len(array) + 7) // 8
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8)[first:last], bitorder="little")
    return bits[skipped : skipped + len(array)].view(np.bool_)


def floats_of(column: pa.Array | pa.ChunkedArray) -> Floats:
    """A number column as float64, with NaN for nulls."""
    return np.asarray(column.to_numpy(zero_copy_only=False), dtype=np.float64)


def flags_of(column: pa.Array | pa.ChunkedArray) -> Flags:
    """A boolean column, with False for nulls."""
    if column.null_count == len(column):
        return np.zeros(len(column), np.bool_)
    array = whole(column if column.type == _FLAG else column.cast(_FLAG))
    return _bits(array, 1) & _bits(array, 0) if array.null_count else _bits(array, 1)


def _filled(column: pa.Array | pa.ChunkedArray, value: object) -> pa.Array | pa.ChunkedArray:
    return column.fill_null(value) if column.null_count else column


def codes_of(column: pa.Array | pa.ChunkedArray) -> tuple[Integers, pa.Array]:
    """A text column as positions in its distinct values (-1 for null), and those values."""
    if not len(column):
        return np.zeros(0, np.int32), pa.nulls(0, getattr(column.type, "value_type", column.type))
    encoded = whole(column if pa.types.is_dictionary(column.type) else pc.dictionary_encode(column))
    return _filled(encoded.indices, -1).to_numpy(), encoded.dictionary


def with_codes(table: pa.Table, names: Sequence[str]) -> pa.Table:
    """With these text columns as dictionaries."""
    schema = table.schema
    for place in map(schema.get_field_index, names):
        if not pa.types.is_dictionary(schema.field(place).type):
            codes = table[place].combine_chunks().dictionary_encode()
            table = table.set_column(place, schema.field(place).name, codes)
    return table


def positions_in(
    column: pa.Array | pa.ChunkedArray, values: pa.Array | pa.ChunkedArray | Sequence[str]
) -> Integers:
    """Where each text of the column stands in `values`, or -1."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = pa.array(values, pa.string())
    if pa.types.is_dictionary(column.type):
        codes, distinct = codes_of(column)
        return np.append(positions_in(distinct, values), np.int32(-1))[codes]
    if len(values) > _FEW_AMONG_MANY * (len(column) + _SMALL) and not column.null_count:
        return _positions_of_a_few(column, values)
    return np.asarray(_filled(pc.index_in(column, value_set=values), -1).to_numpy())


def is_among(column: pa.Array | pa.ChunkedArray, values: pa.Array | pa.ChunkedArray | Sequence[str]) -> Flags:
    if not pa.types.is_dictionary(column.type):
        return np.asarray(positions_in(column, values) >= 0)
    codes, distinct = codes_of(column)
    wanted = positions_in(distinct, values) >= 0
    wanted_codes = np.flatnonzero(wanted).tolist()
    if len(wanted_codes) > _FEW_CODES:
        return np.append(wanted, False).take(codes)
    found = np.zeros(len(codes), np.bool_)
    for code in wanted_codes:
        found |= codes == code
    return found


def flags_array(flags: Flags) -> pa.Array:
    """As `pa.array`, which takes thirty times as long."""
    bits = pa.py_buffer(np.packbits(flags, bitorder="little"))
    return pa.Array.from_buffers(pa.bool_(), len(flags), [None, bits])


def _positions_of_a_few(column: pa.Array | pa.ChunkedArray, values: pa.Array | pa.ChunkedArray) -> Integers:
    """Making a table of values to look up in costs several times as much as looking them up."""
    codes, distinct = codes_of(column)
    found = positions_in(values, distinct)
    last_to_first = np.flatnonzero(found >= 0)[::-1]
    positions = np.full(len(distinct), -1, np.int32)
    positions[found[last_to_first]] = last_to_first
    return positions[codes]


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
