"""Arrow tables and records as the DataFrames that the API returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

if TYPE_CHECKING:
    import pandas as pd

_TYPES = {"text": pa.string(), "date": pa.date32(), "number": pa.float64(), "integer": pa.int64()}


def frame_of(table: pa.Table) -> pd.DataFrame:
    """Dates become datetime64, and integers stay integers beside nulls."""
    import pandas as pd

    gappy = any(pa.types.is_integer(column.type) and column.null_count for column in table.columns)
    integers = {pa.int32(): pd.Int32Dtype(), pa.int64(): pd.Int64Dtype()} if gappy else {}
    frame: pd.DataFrame = table.to_pandas(date_as_object=False, types_mapper=integers.get)
    return frame


def frame_of_rows(columns: Mapping[str, str], rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    return frame_of(table_of_rows(columns, rows))


def table_of_rows(columns: Mapping[str, str], rows: Iterable[Sequence[Any]]) -> pa.Table:
    """`columns` gives each name's kind, so that an empty table has the same types as a full one."""
    values = list(zip(*rows, strict=True)) or [()] * len(columns)
    arrays = (pa.array(column, _TYPES[kind]) for column, kind in zip(values, columns.values(), strict=True))
    return pa.table(dict(zip(columns, arrays, strict=True)))
