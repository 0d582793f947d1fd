"""What the file reader hands to the store."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import pyarrow as pa

from indexfarm.errors import InputError
from indexfarm.marketdata.tables import TableSpec
from indexfarm.methods.sources import DEFAULT, stored_name

SOURCE_ROW = "source_row"
IMPLIED = "implied_"
"""Before the name of a column that the file lacks, and that some rows imply. The others do not state it."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file where it does not say so itself."""

    table: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """The file's header for a column: `--map`."""
    constants: Mapping[str, str] = field(default_factory=dict)
    """One value for every row of a column: `--set`."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Sequence[str] = ()
    """Conditions on the rows: HEADER=VALUE or HEADER!=VALUE."""
    translate: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a column, the file's words with what each means."""
    scale: Mapping[str, float] = field(default_factory=dict)
    missing: Sequence[str] = ()
    """More ways to write no value."""
    header_row: int | None = None
    """0 if there is none."""
    attributes: Sequence[str] = ()
    """The spare columns of a terms file to store as attributes: HEADER, NAME=HEADER, or `all`."""
    timezone: str | None = None
    """The zone in which a time falls on its day."""
    source: str | None = None
    """The vendor whose prices, series or FX these are."""
    form: TableSpec | None = None
    """In place of `table`, for a file that a command reads and does not store."""


def split_condition(text: str) -> tuple[str, bool, str]:
    """A `where` as its header, whether the cell must equal the value, and the value."""
    header, equals, value = text.partition("=")
    if not equals or not header.removesuffix("!").strip() or header.endswith(("<", ">")):
        raise InputError(f"--where takes HEADER=VALUE or HEADER!=VALUE, not '{text}'.")
    is_equal = not header.endswith("!")
    return header.removesuffix("!").strip(), is_equal, value.removeprefix("=")


@dataclass
class Reading:
    """How a file was understood. Complete once its batches have been read."""

    name: str
    table: str
    sha256: str = ""
    size: int = 0
    rows: int = 0
    skipped: int = 0
    """Rows left out for having no value."""
    layout: dict[str, str] = field(default_factory=dict)
    """Format, encoding, delimiter, header row, date order, and the header behind each column."""
    warnings: list[str] = field(default_factory=list)
    source: str = DEFAULT

    @property
    def stored_as(self) -> str:
        return stored_name(self.table, self.source)


class Incoming(Protocol):
    """One table's rows from a file, a sheet or a DataFrame."""

    @property
    def spec(self) -> TableSpec: ...

    @property
    def reading(self) -> Reading: ...

    def batches(self) -> Iterator[pa.Table]:
        """Valid, normalised rows in the file's order, a bounded number at a time.

        A batch has every key column, the value columns that the file gives or its rows imply (IMPLIED),
        `withdrawn` if it gives that, and SOURCE_ROW (int32), the row's number as an editor shows it. Types
        are those of the spec, except that a text column may be dictionary-encoded. There is no NaN. Duplicate
        keys are left to the store. Bad values raise InputError, several at a time.
        """
