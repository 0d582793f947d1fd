"""Typed columns, from Parquet or memory, as a grid."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.errors import InputError
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.cells import text_at
from indexfarm.marketdata.reading.grid import Block, CellKind, Grid, Header, LazyBlock, is_text
from indexfarm.marketdata.reading.problems import shown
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
            for whole in self._batches(positions):
                batch = whole.slice(0, most_rows)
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
