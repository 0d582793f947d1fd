"""A pandas DataFrame or an Arrow table as a grid."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from indexfarm.conventions.arrays import whole
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading.cells import cell_text, number_texts
from indexfarm.marketdata.reading.typed.columnar import BLOCK_CELLS, ColumnarGrid, arrow_errors, holds_text

if TYPE_CHECKING:
    import pandas as pd


def frame_grid(frame: Any, reading: Reading) -> ColumnarGrid:
    with arrow_errors(reading.name):
        labels, table = _as_table(frame, reading.name)
        digest = hashlib.sha256(repr(labels).encode())
        for column in table.columns:
            digest.update(_content(column))
    reading.sha256 = digest.hexdigest()
    reading.size = table.nbytes
    reading.layout["format"] = type(frame).__name__

    def batches(positions: Sequence[int]) -> Iterator[pa.RecordBatch]:
        yield from table.select(positions).to_batches(BLOCK_CELLS // len(positions))

    return ColumnarGrid(reading.name, labels, table.schema, batches)


def _content(column: pa.ChunkedArray) -> pa.Buffer:
    """The same bytes however the column is chunked or encoded."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    values = column.cast(pa.large_string() if holds_text(kind) else kind)
    return pa.record_batch([pa.concat_arrays(values.chunks or [whole(values)])], [""]).serialize()


def _as_table(frame: Any, name: str) -> tuple[list[list[str]], pa.Table]:
    """The header rows, and the columns."""
    if any(kind.__module__.startswith("pandas") for kind in type(frame).__mro__) and hasattr(frame, "index"):
        return _from_pandas(frame.to_frame(frame.name or "value") if frame.ndim == 1 else frame)
    if not hasattr(frame, "__arrow_c_stream__"):
        raise InputError(f"{name} is a {type(frame).__name__}. Give a pandas DataFrame or an Arrow table.")
    table = pa.table(frame)
    return [table.column_names], table


def _from_pandas(frame: "pd.DataFrame") -> tuple[list[list[str]], pa.Table]:
    depth = frame.columns.nlevels
    labels = [[cell_text(part) for part in (label if depth > 1 else [label])] for label in frame.columns]
    columns: list[Any] = [frame.iloc[:, position] for position in range(frame.shape[1])]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = frame.index.get_level_values(level)
        # Unnamed whole numbers only count the rows. An index that is also a column is there already.
        if (name is not None or values.dtype.kind not in "iu") and [cell_text(name)] not in labels:
            labels.insert(0, [cell_text(name)] * depth)
            columns.insert(0, values.to_series())
    rows = [[label[level] for label in labels] for level in range(depth)]
    return rows, pa.table(list(map(_array, columns)), [str(position) for position in range(len(columns))])


def _array(column: "pd.Series[Any]") -> pa.Array:
    if str(column.dtype).startswith("period"):
        column = column.astype(str).where(column.notna())
    try:
        if column.dtype != object or len(set(map(type, column.dropna()))) <= 1:
            return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    mixed = [None if missing else value for value, missing in zip(column, column.isna(), strict=True)]
    return number_texts(mixed)
