"""The options that several commands share."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from indexfarm.errors import InputError

if TYPE_CHECKING:
    from indexfarm.api.farm import Farm, FileOptions


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


FormatOption = Annotated[Format, Option("--format", help="How to print the result.")]
RunFormat = Annotated[
    Format | None, Option("--format", help="Default: a table on a terminal, otherwise JSON.")
]
Out = Annotated[
    Path | None, Option(metavar="FILE", help="Write a .csv, .xlsx, .parquet or .json file instead.")
]

Index = Annotated[str, Argument(metavar="INDEX", help="A ticker or ISIN.")]
RunId = Annotated[int, Argument(metavar="RUN", help="A run's number.")]
Start = Annotated[str | None, Option("--from", metavar="DATE", help="The first day, as YYYY-MM-DD.")]
End = Annotated[str | None, Option("--to", metavar="DATE", help="The last day, as YYYY-MM-DD.")]
Day = Annotated[str, Option("--date", metavar="DATE", help="The day, as YYYY-MM-DD.")]
AsOf = Annotated[
    str | None, Option(metavar="RUN_OR_TIME", help="As published after that run, or at that time (UTC).")
]
Reason = Annotated[str, Option(metavar="TEXT", help="Why. The audit trail keeps it.")]
Override = Annotated[
    str | None, Option(metavar="TEXT", help="Why days beyond a restatement window may change.")
]
ForwardOnly = Annotated[
    bool, Option("--forward-only", help="Leave published levels alone; be right from the next day.")
]
Inline = Annotated[bool, Option("--inline", help="Calculate in this process, with no broker.")]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes of an embedded farm. Default: one a core.")
]

Paths = Annotated[list[Path], Argument(metavar="PATH...", help="Files or folders.")]
Table = Annotated[
    str | None, Option("--table", metavar="TABLE", help="Default: the start of each file's name.")
]
Maps = Annotated[list[str] | None, Option("--map", metavar="COLUMN=HEADER", help="Where to find a column.")]
Sets = Annotated[list[str] | None, Option("--set", metavar="COLUMN=VALUE", help="One value for every row.")]
Order = Annotated[DateOrder | None, Option("--date-order", help="For dates such as 01/02/2024.")]
Decimal = Annotated[
    str | None, Option("--decimal", metavar="MARK", help="A point or a comma, for numbers such as 1,234.")
]
Encoding = Annotated[str | None, Option("--encoding", metavar="NAME", help="Such as cp1252.")]
Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="The sheet of a workbook.")]
MappingName = Annotated[
    str | None, Option("--mapping", metavar="NAME", help="Use options saved with `load --save-as`.")
]


def open_farm(**options: Any) -> Farm:
    from indexfarm.api.farm import Farm

    return Farm(**options)


def file_options(
    table: str | None,
    maps: list[str] | None,
    sets: list[str] | None,
    date_order: DateOrder | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    mapping: str | None,
) -> FileOptions:
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal takes . or , and not '{decimal}'.")
    options: Any = {"table": table, "columns": _pairs("--map", maps), "constants": _pairs("--set", sets)}
    options |= {"date_order": date_order and date_order.value, "decimal": decimal, "encoding": encoding}
    typed: FileOptions = options | {"sheet": sheet, "mapping": mapping}
    return typed


def _pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        column, equals, value = text.partition("=")
        if not equals or not column.strip():
            raise InputError(
                f"{option} takes COLUMN={'HEADER' if option == '--map' else 'VALUE'}, not '{text}'."
            )
        if pairs.setdefault(column.strip(), value) != value:
            raise InputError(f"{option} gives the column {column} twice.")
    return pairs
