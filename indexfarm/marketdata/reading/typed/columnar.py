"""Typed columns, from Parquet, a pandas DataFrame or an Arrow table, as a grid."""

import hashlib
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from indexfarm.conventions.arrays import whole
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import (
    Block,
    CellKind,
    Grid,
    Header,
    LazyBlock,
    cell_text,
    is_text,
    number_texts,
    text_at,
)
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.sources import Source
from indexfarm.marketdata.reading.values.spelling import tidied

BLOCK_CELLS = 1_000_000
_SAMPLE_ROWS = 20
_PANDAS_INDEX = re.compile(r"^__index_level_\d+__$")

Batches = Callable[[Sequence[int]], Iterator[pa.RecordBatch]]
"""The columns at some positions, in that order, a bounded number of rows at a time."""


@contextmanager
def arrow_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} is damaged, or holds a type that is not read: {shown(str(error))}."
        ) from error


def holds_text(kind: pa.DataType) -> bool:
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    return plain in (pa.string(), pa.large_string(), pa.string_view())


def _is_telling(kind: pa.DataType) -> bool:
    is_dated = pa.types.is_date(kind) or pa.types.is_timestamp(kind)
    return bool(holds_text(kind) or is_dated or pa.types.is_integer(kind))


def simplified(values: pa.Array) -> pa.Array:
    """The column as text, dates, doubles, integers or booleans. Anything else raises an Arrow error."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        used = values.indices.dictionary_encode()  # A batch may use little of its column's dictionary.
        distinct = simplified(values.dictionary.take(used.dictionary))
        return (distinct.dictionary_encode() if is_text(distinct) else distinct).take(used.indices)
    if pa.types.is_timestamp(kind):
        local = pc.local_timestamp(values) if kind.tz else values
        midnights = pc.all(pc.equal(local, pc.floor_temporal(local, unit="day")), min_count=0).as_py()
        return local.cast(pa.date32()) if midnights else values.cast(pa.string())
    if pa.types.is_date(kind):
        return values.cast(pa.date32(), safe=False)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, a float32 of 99.1 gives the same double as "99.1" in a CSV file.
        return values if pa.types.is_float64(kind) else values.cast(pa.string()).cast(pa.float64())
    return values if pa.types.is_integer(kind) or pa.types.is_boolean(kind) else values.cast(pa.string())


def _decoded_size(values: pa.Array) -> int:
    if not pa.types.is_dictionary(values.type):
        return 0
    return int(pc.sum(pc.binary_length(values.dictionary).take(values.indices), min_count=0).as_py())


class ColumnarGrid(Grid):
    def __init__(
        self, name: str, labels: Sequence[Sequence[str]], schema: pa.Schema, batches: Batches
    ) -> None:
        limits.check_columns(name, len(schema))
        if not len(schema):
            raise InputError(f"{name} has no columns.")
        self._name = name
        self._schema = schema
        self._batches = batches
        rows = [[_PANDAS_INDEX.sub("", " ".join(tidied(label).split())) for label in row] for row in labels]
        self.header = Header(rows, self._sample([p for p, label in enumerate(rows[0]) if not label]))

    def _sample(self, unnamed: Sequence[int]) -> list[list[str]]:
        """Of the columns that are told by their content: those with no name, text, dates and counts."""
        telling = [place for place, field in enumerate(self._schema) if _is_telling(field.type)]
        positions = sorted({*unnamed, *telling})
        block = next(self._blocks(positions, most_rows=_SAMPLE_ROWS), None) if positions else None
        count = len(block.rows) if block else 0
        columns = block.columns if block else {}
        return [
            [text_at(columns[p], row) if p in columns else "" for p in range(len(self._schema))]
            for row in range(count)
        ]

    def _text_positions(self, positions: Iterable[int]) -> list[int]:
        return [position for position in positions if holds_text(self._schema.field(position).type)]

    def _blocks(self, positions: Sequence[int], most_rows: int | None = None) -> Iterator[Block]:
        first = 1
        with arrow_errors(self._name):
            for full in self._batches(positions):
                batch = full.slice(0, most_rows)
                batch.validate(full=True)
                columns = {p: simplified(values) for p, values in zip(positions, batch.columns, strict=True)}
                limits.check_size(
                    f"The text in {self._name}",
                    sum(map(_decoded_size, columns.values())),
                    limits.BLOCK_TEXT_BYTES,
                )
                yield Block(columns, np.arange(first, first + len(batch), dtype=np.int32))
                first += len(batch)

    def blocks(self, kinds: Mapping[int, CellKind], decimal_mark: str) -> Iterator[LazyBlock]:
        return (partial(Block, block.columns, block.rows) for block in self._blocks(sorted(kinds)))

    def texts(self, positions: Sequence[int]) -> Iterator[Block]:
        texts = self._text_positions(sorted(positions))
        for block in self._blocks(texts) if texts else ():
            yield Block({p: cells.cast(pa.string()) for p, cells in block.columns.items()}, block.rows)


def parquet_grid(source: Source, reading: Reading) -> ColumnarGrid:
    reading.layout["format"] = "Parquet" + source.packing
    with source.seekable() as file, arrow_errors(source.name):
        parquet = pq.ParquetFile(file)
        _check_limits(source.name, parquet.metadata, file.seek(0, io.SEEK_END))
        schema = parquet.schema_arrow
        names = parquet.schema_arrow.names
    if len(set(names)) < len(names):
        raise InputError(f"{source.name} has two columns of the same name.")
    source.identify(reading)

    def batches(positions: Sequence[int]) -> Iterator[pa.RecordBatch]:
        wanted = [names[position] for position in positions]
        # Kept encoded, a long text that every row repeats is held once.
        texts = [name for name in wanted if holds_text(schema.field(name).type)]
        with source.seekable() as file:
            parquet = pq.ParquetFile(
                file,
                read_dictionary=texts,
                pre_buffer=False,
                buffer_size=1 << 20,
                page_checksum_verification=True,
            )
            rows = 0
            for batch in parquet.iter_batches(BLOCK_CELLS // len(wanted), columns=wanted, use_threads=False):
                rows += len(batch)
                yield batch.select(wanted)
            if rows != parquet.metadata.num_rows:
                raise InputError(f"{source.name} is damaged: it does not hold the rows that it declares.")

    return ColumnarGrid(source.name, [names], schema, batches)


def _check_limits(name: str, metadata: pq.FileMetaData, size: int) -> None:
    limits.check_columns(name, metadata.num_columns)
    limits.check_rows(name, metadata.num_rows)
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    limits.check_unpacked(name, size, sum(group.total_byte_size for group in groups))
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    if rows > max(limits.PARQUET_ROWS_FREELY, size * limits.PARQUET_ROWS_PER_BYTE):
        raise InputError(
            f"{name} unpacks to {rows:,} rows, over the limit of {limits.PARQUET_ROWS_PER_BYTE} to a byte."
        )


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
