"""How an input table and its columns are declared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import pyarrow as pa

Kind = Literal[
    "date", "text", "number", "integer", "flag", "code", "currency", "country", "rating", "features"
]
Unit = Literal[
    "percent", "per_100", "fraction", "years", "tenor", "amount", "per_share", "exchange_rate", "month"
]
"""What a value is in. It tells the reader how one may be written, and what a header's "(m)" does to it."""

WITHDRAWN = "withdrawn"
"""An optional column of every table. In a correction, true removes the row with that key."""
CALENDAR_DAYS = "CALENDAR_DAYS"
"""As `ex_dividend_calendar`: every day counts."""

_ARROW_TYPES = {"date": pa.date32(), "number": pa.float64(), "integer": pa.int32(), "flag": pa.bool_()}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    presence: Literal["required", "blankable", "optional"] = "required"
    """A blankable column must be in the file, but a cell may be empty. An optional one may be left out."""
    codes: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    unit: Unit | None = None
    meaning: str = field(default="", compare=False)
    """For the manual, which adds the kind, unit, limits and codes by itself."""
    code_meanings: Mapping[str, str] = field(default_factory=dict, compare=False)
    since: int = 1
    """The edition of the tables that added it. Older files may have something else under its header."""

    @property
    def type(self) -> pa.DataType:
        return _ARROW_TYPES.get(self.kind, pa.string())


@dataclass(frozen=True)
class TableSpec:
    name: str
    key: tuple[str, ...]
    """Starts with `date`. Key columns are never null: a blank one is stored as empty text."""
    columns: tuple[Column, ...]
    stores_repeats_by_reference: bool = False
    """A row that only repeats its id's previous row is stored as a pointer to it."""
    written_by: str | None = None
    """The command that alone writes it. No file can."""
    meaning: str = field(default="", compare=False)
    """What it holds, for the manual."""
    since: int = 1
    """The edition of the tables that added it."""

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, column.type) for column in self.columns])

    @cached_property
    def values(self) -> tuple[str, ...]:
        """The names of the columns outside the key."""
        return tuple(column.name for column in self.columns if column.name not in self.key)

    def blanks(self, name: str, count: int) -> pa.Array:
        """A column with no value in any row."""
        return pa.repeat("", count) if name in self.key else pa.nulls(count, self.schema.field(name).type)

    def completed(self, rows: pa.Table, names: Sequence[str] | None = None) -> pa.Table:
        """Stored rows with these columns, or all, of which those that their file lacks are blank."""
        wanted = self.schema.names if names is None else names
        present = set(rows.column_names)
        if present.issuperset(wanted):
            return rows
        for name in wanted:
            if name not in present:
                rows = rows.append_column(name, self.blanks(name, len(rows)))
        return rows.select([*wanted, *(name for name in rows.column_names if name not in wanted)])


def dated_table(
    name: str, key: str, meaning: str, *columns: Column, repeats: bool = False, since: int = 1
) -> TableSpec:
    """Every table starts with `date`, and so does its key."""
    day = Column("date", "date", unit="month" if name == "inflation" else None)
    return TableSpec(name, ("date", *key.split()), (day, *columns), repeats, meaning=meaning, since=since)


def type_column(meanings: Mapping[str, str]) -> Column:
    return Column("type", "code", codes=tuple(meanings), code_meanings=meanings)


def added(edition: int, *columns: Column) -> list[Column]:
    return [replace(column, presence="optional", since=edition) for column in columns]


ID = Column("id", "text")
SUCCESSOR = Column("successor", "text", "optional", meaning="The id that takes the place of `id`.")
