"""What the file reader hands to the store."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import pyarrow as pa

from indexfarm.marketdata.tables import TableSpec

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
