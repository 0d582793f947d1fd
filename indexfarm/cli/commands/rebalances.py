"""Commands for month-end work."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output.printing import print_frame, progress_bar, tell
from indexfarm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm.api.results import Screening

_Indices = Annotated[list[str], Argument(metavar="INDEX...", help="Tickers or ISINs.")]
_Month = Annotated[str, Option(metavar="YYYY-MM", help="The month whose rebalance is selected.")]


def screen(
    indices: _Indices,
    month: _Month,
    on: Annotated[str | None, Option(metavar="DATE", help="Project with this day's data.")] = None,
    id: Annotated[str | None, Option("--id", "--bond", help="Answer for this bond or share alone.")] = None,
    summary: Annotated[
        bool, Option("--summary", help="Print the funnel, turnover and weights instead.")
    ] = False,
    changes: Annotated[bool, Option("--changes", help="Only the adds and drops.")] = False,
    against: Annotated[
        str | None, Option(metavar="DATE", help="Only what has flipped since that day's projection.")
    ] = None,
    watch: Annotated[
        bool, Option("--watch", help="Print the members that are close to failing a rule instead.")
    ] = False,
    as_of: o.KnownAsOf = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Say of every bond or share whether it is in or out, and why."""
    if summary + watch + bool(changes or against) > 1:
        raise InputError("--summary and --watch each print a table of their own: give either alone.")
    with progress_bar() as progress:
        farm = open_farm(inline=inline, workers=workers, progress=progress)
        found = farm.screen(indices, month, on=on, id=id, changes=changes, against=against, as_of=as_of)
    is_for_reading = format is Format.table and out is None
    if summary:
        tables = [_readable_summary(one.summary) if is_for_reading else one.summary for one in found]
    elif watch:
        tables = [_watch_list(one, is_for_reading) for one in found]
    else:
        tables = [_decisions(one, is_for_reading) for one in found]
    print_frame(_together(found, tables, several=len(indices) > 1), format, out)
    for one in found:
        basis = f"projected from {on}" if on else f"selected on {one.selection_day}"
        basis += ", as announced" if one.announced else ""
        basis += f", flipped since {against}" if against else ""
        _sum_up(one, basis, several=len(indices) > 1, partial=bool(changes or against))
        if summary and one.announced:
            tell("The summary is that of today's data.")


def announce(
    indices: _Indices,
    month: _Month,
    amend: Annotated[
        bool, Option("--amend", help="Replace the announcement with what the data selects now.")
    ] = False,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why. --amend needs one.")] = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Freeze a month's rebalance, whatever data comes later."""
    with progress_bar() as progress:
        farm = open_farm(inline=inline, workers=workers, progress=progress)
        found = farm.announce(*indices, month=month, amend=amend, reason=reason)
    for one in found:
        # First, so that an output file that cannot be written leaves no doubt about it.
        _sum_up(one, f"selected on {one.selection_day}, is announced", several=len(indices) > 1)
    tables = [_decisions(one, format is Format.table and out is None) for one in found]
    print_frame(_together(found, tables, several=len(indices) > 1), format, out)


def _together(found: Sequence[Screening], tables: list[pd.DataFrame], *, several: bool) -> pd.DataFrame:
    """Several indices get a first column that tells them apart."""
    import pandas as pd

    if not several:
        return tables[0]
    named = [table.assign(index=one.index) for one, table in zip(found, tables, strict=True)]
    whole = pd.concat(named, ignore_index=True)
    return whole[["index", *whole.columns.drop("index")]]


def _sum_up(found: Screening, basis: str, *, several: bool, partial: bool = False) -> None:
    for warning in found.warnings:
        tell(f"Warning: {found.index}: {warning}" if several else f"Warning: {warning}")
    counts = found.decisions["decision"].value_counts()
    named = [name for name in ("add", "keep", "drop", "out") if name in counts or not partial]
    tally = ", ".join(f"{counts.get(name, 0):,} {name}" for name in named) or "none"
    tell(f"{found.index}, rebalance of {found.rebalance_day}, {basis}: {tally}.")


def _decisions(found: Screening, is_for_reading: bool) -> pd.DataFrame:
    """On a terminal the reasons go last, where a long one pushes nothing off the screen."""
    if not is_for_reading:
        return found.decisions
    earlier = [name for name in found.decisions if name == "earlier_decision"]
    last = ("weight", "reasons") if sys.stdout.isatty() else ("reasons", "weight")
    return found.decisions[["id", "decision", *earlier, *last]]


def _watch_list(found: Screening, is_for_reading: bool) -> pd.DataFrame:
    if found.watch is None:
        raise InputError(f"The method of {found.index} keeps no watch list.")
    return found.watch[["id", "rule", "weight", "message"]] if is_for_reading else found.watch


def _readable_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """Counts and fractions share the columns, so each cell gets its own decimals."""
    is_count = summary["section"].isin(("funnel", "changes")) & (summary["item"] != "turnover")

    def cells(name: str) -> list[str]:
        texts = [
            "" if math.isnan(value) else f"{value:.{0 if count else 6}f}"
            for value, count in zip(summary[name], is_count, strict=True)
        ]
        width = max(map(len, [name, *texts]))
        return [text.rjust(width) for text in texts]

    return summary.assign(value=cells("value"), previous=cells("previous"))


COMMANDS = (screen, announce)
