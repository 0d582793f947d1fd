"""Rows and columns of cells, as every format presents them before anything is known of their meaning."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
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

    @cached_property
    def named_width(self) -> int:
        """Less the columns that trailing delimiters leave."""
        return max((place + 1 for place in range(self.width) if self.captions(place)), default=self.width)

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

    @property
    def end(self) -> int:
        """The first row beyond it."""
        return max([int(self.rows.max(initial=0)), *(row.number for row in self.broken[-1:])]) + 1

    def before(self, row: int | None) -> "Block":
        if row is None:
            return self
        return replace(self.filtered(self.rows < row), broken=[r for r in self.broken if r.number < row])

    def filtered(self, kept: Flags) -> "Block":
        if kept.all():
            return self
        mask = pa.array(kept)
        return Block({place: cells.filter(mask) for place, cells in self.columns.items()}, self.rows[kept])


LazyBlock = Callable[[], Block]
"""Does the parsing, on whichever thread calls it."""


CellKind = Kind | Literal["mixed"]
"""In a mixed column, a format's own numbers stay apart from text that looks like one."""


class Grid(ABC):
    header: Header
    delimiter: str | None = None

    def rows(self, first: int) -> Iterator[Row]:
        """Whole, from this one on. None in a format that has one header by its nature."""
        return iter(())

    def under(self, header: Header) -> "Grid":
        """The rows below another header."""
        grid = copy(self)
        grid.header = header
        return grid

    @abstractmethod
    def blocks(self, kinds: Mapping[int, CellKind], decimal_mark: str) -> Iterator[LazyBlock]:
        """The columns at these positions. The kinds let a format hand over dates and numbers ready-made."""

    @abstractmethod
    def texts(self, positions: Sequence[int]) -> Iterator[Block]:
        """The cells of these columns that are held as text, to see how the file writes things."""


def is_text(values: pa.Array) -> bool:
    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    return bool(pa.types.is_string(kind))


class Percent(float):
    """A number that a spreadsheet shows as a percentage. It holds what is shown: 5.25 for 5.25%."""


def as_shown(value: object, number_format: str) -> object:
    """A spreadsheet's number with what its format adds to the meaning: a percent sign, or leading zeros."""
    if not isinstance(value, int | float) or isinstance(value, bool):
        return value
    if "%" in number_format:
        return Percent(f"{value * 100:.15g}")  # Spreadsheets keep 15 digits. The rest is the product's noise.
    return f"{int(value):0{len(number_format)}d}" if float(value).is_integer() else value


def telling_format(number_format: str) -> str | None:
    """The format reduced to "%" or a run of zeros, if it is one that `as_shown` must know of."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format):
        return "%"
    return number_format if re.fullmatch("0{2,30}", number_format) else None


def cell_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Percent):
        return f"{value:.15g}%"
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        is_whole = float(value).is_integer() and abs(float(value)) < 1e15
        return str(int(value)) if is_whole else str(value)
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def text_at(cells: pa.Array, index: int) -> str:
    if pa.types.is_date32(cells.type):  # Python's dates end with the year 9999.
        return cells.slice(index, 1).cast(pa.string())[0].as_py() or ""
    return cell_text(cells[index].as_py())


def number_text(value: object) -> str:
    """A true number among text is written with no decimal mark, so that it reads the same with either."""
    if (
        not isinstance(value, float | np.floating | Decimal)
        or not math.isfinite(value)
        or value == int(value)
    ):
        return cell_text(value)
    sign, digits, exponent = Decimal(str(value)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}{'%' * isinstance(value, Percent)}"


def readable(text: str) -> str:
    """Undoes `number_text`, for a message."""
    match = re.fullmatch(r"(-?[0-9]{1,20}e-[0-9]{1,2})(%?)", text)
    return f"{Decimal(match[1]):f}{match[2]}" if match else text


def to_array(values: Sequence[object], kind: CellKind) -> pa.Array:
    """Doubles if a column of numbers holds nothing else. Otherwise text, to be read like any file's."""
    if kind == "number" and all(type(value) is float or value == "" for value in values):
        return pa.array([None if value == "" else value for value in values], pa.float64())
    return number_texts(values) if kind in ("number", "mixed") else _strings(list(map(cell_text, values)))


def number_texts(values: Sequence[object]) -> pa.Array:
    return _strings(list(map(number_text, values)))


def blanked(cells: pa.Array, where: Flags) -> pa.Array:
    return cells.take(pa.array(np.arange(len(cells)), mask=where)) if where.any() else cells


def only_text(values: Sequence[object]) -> pa.Array:
    return _strings([value if isinstance(value, str) else "" for value in values])


def _strings(texts: list[str]) -> pa.Array:
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:  # Half of a surrogate pair.
        return pa.array([re.sub("[\ud800-\udfff]", "\ufffd", text) for text in texts], pa.string())
