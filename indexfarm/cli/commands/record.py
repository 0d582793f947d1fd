"""Commands that read results."""

from __future__ import annotations

from typing import Annotated

from typer import Argument, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output.audit_trail import print_audit_trail
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import print_frame, print_levels, tell
from indexfarm.runtime.startup import skip_idle_imports

_COMPOSITION = Layout(
    columns=("date", "id", "weight", ...),
    optional=("issuer", "name", "currency", "rating", "coupon", "maturity", "price", ...),
    lines=1,
)
_NOTES = Layout(optional=("id", "table"))
_FINDINGS = Layout(
    columns=("index", "date", "check", "severity", "id", "status", "effect_bp", "file", "message"),
    optional=("status", "effect_bp", "file"),
)


def levels(
    indices: Annotated[
        list[str] | None, Argument(metavar="[INDEX]...", help="Default: all that are published.")
    ] = None,
    start: o.Start = None,
    end: o.End = None,
    as_of: o.AsOf = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print published levels.

    The columns start `index,date,level,unrounded`. `origin` is `calculated`, or `adopted`.
    """
    skip_idle_imports()
    table, decimals, warnings = open_farm()._levels(*indices or (), start=start, end=end, as_of=as_of)
    for warning in warnings:
        tell(f"Warning: {warning}")
    print_levels(table, decimals, format, out)


def composition(
    index: o.Index,
    date: Annotated[str | None, Option("--date", metavar="DATE", help="Default: every rebalance.")] = None,
    as_of: o.AsOf = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print what an index holds after a close.

    The columns start `date,id,weight`.
    """
    print_frame(open_farm().composition(index, date, as_of=as_of), format, out, _COMPOSITION)


def analytics(
    index: o.Index,
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="One day. With --by, the default is the last.")
    ] = None,
    by: Annotated[
        str | None,
        Option(metavar="FIELD", help="A row for each value of a column of the terms, or an attribute."),
    ] = None,
    start: o.Start = None,
    end: o.End = None,
    as_of: o.AsOf = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print an index's daily yield and duration, or its exposure.

    A bond index has its daily figures, and a strategy its exposure and volatility.
    """
    print_frame(
        open_farm().analytics(index, start=start, end=end, as_of=as_of, date=date, by=by), format, out
    )


def notes(
    index: o.Index,
    start: o.Start = None,
    end: o.End = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print an index's warnings, and the values it carried forward."""
    print_frame(open_farm().notes(index, start=start, end=end), format, out, _NOTES)


def checks(
    indices: Annotated[
        list[str] | None, Argument(metavar="[INDEX]...", help="Default: all that were calculated.")
    ] = None,
    start: o.Start = None,
    end: o.End = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """List the findings of the last calculation, published or not.

    The columns start `index,date,check,severity,id,message`.
    """
    found = open_farm().checks(*indices or (), start=start, end=end)
    print_frame(found, format, out, _FINDINGS)


def audit(
    index: Annotated[
        str | None, Option("--index", metavar="INDEX", help="Leave out the other indices.")
    ] = None,
    run: Annotated[int | None, Option("--run", metavar="RUN", help="Only this run.")] = None,
    start: o.Start = None,
    end: o.End = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print or export who changed what, when and why."""
    trail = open_farm().audit(index=index, run=run, start=start, end=end)
    if format is Format.table and out is None:
        print_audit_trail(trail)
    else:
        print_frame(trail, format, out)


COMMANDS = (levels, composition, analytics, notes, checks, audit)
