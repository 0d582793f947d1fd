"""Rows and columns of cells, as every format presents them before anything is known of their meaning."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Integers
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
    numbers: Sequence[int] = ()
    """Of each of `rows` in the file. None if the format names its columns in another way."""
    first_data_row: int = 1
    rows_can_slip: bool = False
    """A stray delimiter would move the cells after it."""
    titles: Sequence[str] = ()
    """The text of each row above the one that names the columns."""
    is_chosen: bool = False
    """By --header-row."""
    doubts: Sequence[str] = ()

    @property
    def number(self) -> int:
        """Of the row that names the columns, or 0 if they are not named in a row."""
        return self.numbers[0] if self.numbers else 0

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def labels(self, position: int) -> list[str]:
        return [row[position] for row in self.rows if row[position]]

    def title(self, position: int) -> str:
        return next(iter(self.labels(position)), f"#{position + 1}")

    def is_title(self, row_index: int) -> bool:
        """Whether one of `rows` is about the whole file, as `Exported,2024-01-31` is, and not its columns."""
        if not self.numbers or self.numbers[row_index] >= self.number:
            return False
        row = self.rows[row_index]
        return bool(row[0]) and not any(row[2:] if self.width > 2 else row[1:])

    @cached_property
    def _caption_rows(self) -> list[Sequence[str]]:
        return [row for index, row in enumerate(self.rows) if not self.is_title(index)]

    def captions(self, position: int) -> list[str]:
        """The labels of a column, less any title that happens to stand over it."""
        return [row[position] for row in self._caption_rows if row[position]]

    def is_unnamed(self, position: int) -> bool:
        return bool(re.fullmatch(r"|Unnamed: \d+", self.rows[0][position]))

    def cells(self, position: int, most: int | None = None) -> list[str]:
        """A column's first cells."""
        return [row[position].strip() for row in self.sample[:most]]


@dataclass(frozen=True)
class Block:
    columns: Mapping[int, pa.Array]
    """By position in the file. Text, dictionary-encoded text, or the type that the format gives."""
    rows: Integers
    broken: Sequence[BrokenRow] = field(default=())

    def filtered(self, kept: Flags) -> "Block":
        if kept.all():
            return self
        mask = pa.array(kept)
        return Block({place: cells.filter(mask) for place, cells in self.columns.items()}, self.rows[kept])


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
