"""The command that splits a return."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output.printing import print_frame, say

if TYPE_CHECKING:
    import pandas as pd


def attribution(
    index: o.Index,
    start: Annotated[str, Option("--from", metavar="DATE", help="The close that the return starts from.")],
    end: Annotated[str, Option("--to", metavar="DATE", help="The close at which it ends.")],
    by: Annotated[
        str | None, Option(metavar="FIELD", help="A column of the terms, such as id, or an attribute.")
    ] = None,
    as_of: o.AsOf = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Split a period's return into price, income and currency."""
    parts = open_farm().attribution(index, start, end, by=by, as_of=as_of)
    if format is Format.table and out is None:
        say("{index} from the close of {from} to that of {to}: {return:+.4%}\n".format_map(parts.attrs))
        for line in _lines(parts):
            say(line)
    else:
        print_frame(parts, format, out)


def _lines(parts: pd.DataFrame) -> list[str]:
    """In percent, with the sums below several groups."""
    figures = parts.drop(columns="group")
    named = list(zip(parts["group"], figures.to_numpy().tolist(), strict=True))
    if len(parts) != 1:
        named.append(("Total", figures.sum().tolist()))
    rows = [list(parts.columns), *([group, *(f"{value:.4%}" for value in values)] for group, values in named)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in rows]


COMMANDS = (attribution,)
