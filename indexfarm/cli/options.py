"""The options that several commands share."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from indexfarm.api.farm import Farm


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
KnownAsOf = Annotated[
    str | None, Option(metavar="RUN_OR_TIME", help="With the input as of that run, or at that time (UTC).")
]
Reason = Annotated[str, Option(metavar="TEXT", help="Why. The audit trail keeps it.")]
Override = Annotated[
    str | None, Option(metavar="TEXT", help="Why days beyond a restatement window may change.")
]
ForwardOnly = Annotated[
    bool, Option("--forward-only", help="Restate nothing, and be right from the next day on.")
]
Inline = Annotated[bool, Option("--inline", help="Calculate in this process, with no broker.")]
Workers = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes of an embedded farm. Default: one a core.")
]

Paths = Annotated[list[Path], Argument(metavar="PATH...", help="Files or folders.")]


def _single(option: str, metavar: str, help: str) -> Any:
    return Annotated[str | None, Option(option, metavar=metavar, help=help)]


def _repeatable(option: str, metavar: str, help: str) -> Any:
    return Annotated[list[str] | None, Option(option, metavar=metavar, help=help)]


_READING_OPTIONS = {
    "table": _single("--table", "TABLE", "Default: the start of each file's name."),
    "columns": _repeatable("--map", "COLUMN=HEADER", "Where to find a column."),
    "constants": _repeatable("--set", "COLUMN=VALUE", "One value for every row."),
    "where": _repeatable("--where", "HEADER=VALUE", "Only these rows. HEADER!=VALUE leaves rows out."),
    "translate": _repeatable("--translate", "COLUMN:FROM=TO", "What a word of the file means."),
    "scale": _repeatable("--scale", "COLUMN=FACTOR", "Such as 1e6 for millions, or 0.01 for pence."),
    "missing": _repeatable("--missing", "VALUE", "Another way to write no value."),
    "attributes": _repeatable("--attributes", "HEADER", "Keep a spare column of the terms, or `all`."),
    "header_row": Annotated[
        int | None, Option("--header-row", metavar="N", help="Where the header is. 0: there is none.")
    ],
    "date_order": Annotated[DateOrder | None, Option("--date-order", help="For dates such as 01/02/2024.")],
    "timezone": _single(
        "--timezone", "ZONE", "The zone whose date a time counts under, such as Europe/Paris."
    ),
    "decimal": _single("--decimal", "MARK", "A point or a comma, for numbers such as 1,234."),
    "encoding": _single("--encoding", "NAME", "Such as cp1252."),
    "sheet": _single("--sheet", "NAME", "The sheet of a workbook."),
    "mapping": _single("--mapping", "NAME", "Use options saved with `load --save-as`."),
    "source": _single("--source", "NAME", "The vendor of these prices, series or FX."),
}
"""By their names in FileOptions."""

Command = Callable[..., None]


def open_farm(**options: Any) -> Farm:
    from indexfarm.api.farm import Farm

    return Farm(**options)


def takes_reading_options(*, but: Collection[str] = ()) -> Callable[[Command], Command]:
    """Gives a command the reading options, in the place of its parameter `reading: FileOptions`."""
    options = {name: annotation for name, annotation in _READING_OPTIONS.items() if name not in but}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_options(**arguments: Any) -> None:
            reading = {name: arguments.pop(name) for name in options}
            command(**arguments, reading=reading)

        parameters = []
        for parameter in inspect.signature(command, eval_str=True).parameters.values():
            if parameter.name == "reading":
                parameters += [
                    parameter.replace(name=n, annotation=a, default=None) for n, a in options.items()
                ]
            else:
                parameters.append(parameter)
        # Typer makes the command's options from these two.
        with_options.__dict__["__signature__"] = inspect.Signature(parameters)
        with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_options

    return decorate
