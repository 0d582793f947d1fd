"""Rows and columns of cells, as every format presents them before anything is known of their meaning."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import pyarrow as pa

from indexfarm.conventions.arrays import Integers
from indexfarm.marketdata.tables import Kind


class Row(NamedTuple):
    number: int
    cells: list[str]


class BrokenRow(NamedTuple):
    """A line that does not split into the table's columns: an error, unless it is a remark."""

    number: int
    cells: list[str]
    why: str


@dataclass(frozen=True)
class Header:
    rows: Sequence[Sequence[str]]
    """The row that names the columns, then any others around it. Each is as wide as the table."""
    sample: Sequence[Sequence[str]]
    """The first rows of data, as wide as the table."""
    number: int = 0
    """Of the row that names the columns, or 0 if they are not named in a row."""
    first_data_row: int = 1
    rows_can_slip: bool = False
    """A stray delimiter would move the cells after it."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def labels(self, position: int) -> list[str]:
        return [row[position] for row in self.rows if row[position]]

    def title(self, position: int) -> str:
        return next(iter(self.labels(position)), f"#{position + 1}")


@dataclass(frozen=True)
class Block:
    columns: Mapping[int, pa.Array]
    """By position in the file. Text, dictionary-encoded text, or the type that the format gives."""
    rows: Integers
    broken: Sequence[BrokenRow] = field(default=())


LazyBlock = Callable[[], Block]
"""Does the parsing, on whichever thread calls it."""


class Grid(Protocol):
    @property
    def header(self) -> Header: ...

    @property
    def delimiter(self) -> str | None: ...

    def blocks(self, kinds: Mapping[int, Kind], decimal_mark: str) -> Iterator[LazyBlock]:
        """The columns at these positions. The kinds let a format hand over dates and numbers ready-made."""

    def texts(self, positions: Sequence[int]) -> Iterator[Block]:
        """The cells of these columns that are held as text, to see how the file writes things."""


def is_text(values: pa.Array) -> bool:
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    return bool(pa.types.is_string(kind))


def single(values: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(values, pa.ChunkedArray):
        return values
    return values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
