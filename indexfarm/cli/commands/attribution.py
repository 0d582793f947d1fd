"""The command that splits a return."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output import numbers
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import print_frame, print_records, say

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
    """Split a period's return into price, income, currency and inflation."""
    parts = open_farm().attribution(index, start, end, by=by, as_of=as_of)
    if format is Format.table and out is None:
        say("{index} from the close of {from} to that of {to}: {return:+.4%}\n".format_map(parts.attrs))
        inflation = parts.pop("inflation")
        if inflation.any():
            parts.insert(len(parts.columns) - 1, "inflation", inflation)
        figures = parts.columns.drop("group")
        layout = Layout(
            styles=dict.fromkeys(figures, numbers.percent(4)), optional=figures.drop("total").tolist()
        )
        print_records(_with_total(parts), format, layout=layout)
    else:
        print_frame(parts, format, out)


def _with_total(parts: pd.DataFrame) -> list[dict[Any, Any]]:
    """One group is its own total."""
    rows = parts.to_dict("records")
    if len(rows) != 1:
        rows.append({"group": "Total", **parts.drop(columns="group").sum().to_dict()})
    return rows


COMMANDS = (attribution,)
