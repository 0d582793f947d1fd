"""Commands for month-end work."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output import numbers
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import print_frame, progress_bar, remark, tell
from indexfarm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm import Farm
    from indexfarm.api.results import Screening

_Indices = Annotated[list[str], Argument(metavar="INDEX...", help="Tickers or ISINs.")]
_Month = Annotated[str | None, Option(metavar="YYYY-MM", help="The month whose rebalance is selected.")]
_Rebalance = Annotated[
    str | None, Option(metavar="DATE", help="The Rebalance Day, in place of a month that has several.")
]

_DECISIONS = Layout(
    columns=("index", "id", "issuer", "name", "decision", "earlier_decision", "weight", "reasons"),
    optional=("weight",),
)
_WATCH_LIST = Layout(columns=("index", "id", "rule", "weight", "message"), optional=("weight", "rule"))
_SUMMARY = Layout(styles={"value": str, "previous": str}, optional=())


def screen(
    indices: _Indices,
    month: _Month = None,
    rebalance: _Rebalance = None,
    on: Annotated[str | None, Option(metavar="DATE", help="Project with this day's data.")] = None,
    id: Annotated[str | None, Option("--id", "--bond", help="Answer for this bond or share alone.")] = None,
    summary: Annotated[
        bool, Option("--summary", help="Print the funnel, turnover and weights instead.")
    ] = False,
    changes: Annotated[bool, Option("--changes", help="Only the adds and drops.")] = False,
    everything: Annotated[bool, Option("--all", help="In a table, also those that stay in or out.")] = False,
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
    """Say which bonds or shares join or leave, and why.

    The columns start `id,decision,reasons,weight`, with a row for every bond or share of the universe.
    Several indices get a first column `index`. A table shows only the adds and drops, unless you give
    `--all`.
    """
    if summary + watch + bool(changes or against) > 1:
        raise InputError("--summary and --watch each print a table of their own: give either alone.")
    if everything and (summary or watch or changes or against):
        raise InputError("--all lists the whole universe: give it without the options for other lists.")
    with progress_bar() as progress:
        farm = open_farm(inline=inline, workers=workers, progress=progress)
        found = farm.screen(
            indices, month, rebalance=rebalance, on=on, id=id, changes=changes, against=against, as_of=as_of
        )
    is_for_reading = format is Format.table and out is None
    several = len(indices) > 1
    is_whole = everything or not is_for_reading or bool(id or against)
    if summary:
        tables = [_readable_summary(one.summary) if is_for_reading else one.summary for one in found]
        print_frame(_together(found, tables, several=several), format, out, _SUMMARY)
    elif watch:
        tables = [_watch_list(one) for one in found]
        print_frame(_together(found, tables, several=several), format, out, _WATCH_LIST)
    else:
        tables = [one.decisions if is_whole else _changes(one.decisions) for one in found]
        if is_for_reading:
            tables = [_with_names(table, farm) for table in tables]
        print_frame(_together(found, tables, several=several), format, out, _DECISIONS)
    for one in found:
        basis = f"projected from {on}" if on else f"selected on {one.selection_day}"
        basis += ", as announced" if one.announced else ""
        basis += f", flipped since {against}" if against else ""
        _sum_up(one, basis, several=several, partial=bool(changes or against))
        if summary and one.announced:
            tell("The summary is that of today's data.")
    if not (is_whole or summary or watch or changes):
        shown = "These are the adds and drops" if any(map(len, tables)) else "Nothing is added or dropped"
        remark(f"{shown}. --all lists the whole universe, and --id ID answers for one.")


def announce(
    indices: _Indices,
    month: _Month = None,
    rebalance: _Rebalance = None,
    amend: Annotated[
        bool, Option("--amend", help="Replace the announcement with what the data selects now.")
    ] = False,
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why. --amend needs one.")] = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Freeze a rebalance, whatever data comes later.

    It announces all the indices, with their sub-indices, or none, and prints the rebalance as `screen` does.
    Of several rebalances in the month, it takes the last whose Selection Day has its data. It exits with 3
    if a check holds the selection.
    """
    with progress_bar() as progress:
        farm = open_farm(inline=inline, workers=workers, progress=progress)
        found = farm.announce(*indices, month=month, rebalance=rebalance, amend=amend, reason=reason)
    for one in found:
        # First, so that an output file that cannot be written leaves no doubt about it.
        _sum_up(one, f"selected on {one.selection_day}, is announced", several=len(indices) > 1)
        if one.sub_indices:
            more = f" and {len(one.sub_indices) - 5:,} more" if one.sub_indices[5:] else ""
            tell(f"Announced with it: {', '.join(one.sub_indices[:5])}{more}.")
    is_for_reading = format is Format.table and out is None
    tables = [
        _with_names(_changes(one.decisions), farm) if is_for_reading else one.decisions for one in found
    ]
    print_frame(_together(found, tables, several=len(indices) > 1), format, out, _DECISIONS)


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


def _changes(decisions: pd.DataFrame) -> pd.DataFrame:
    """The adds, the largest first, and then the drops, which have no weight to show."""
    adds = decisions[decisions["decision"] == "add"].sort_values("weight", ascending=False, kind="stable")
    drops = decisions[decisions["decision"] == "drop"]
    changes = decisions.loc[[*adds.index, *drops.index]]
    return changes.assign(weight=adds["weight"])


def _with_names(decisions: pd.DataFrame, farm: Farm) -> pd.DataFrame:
    """A bond comes with its issuer. A share's name is in the input alone."""
    if "issuer" in decisions:
        return decisions
    names = decisions["id"].map(farm.data("equities").groupby("id")["name"].last())
    return decisions.assign(name=names) if names.notna().any() else decisions


def _watch_list(found: Screening) -> pd.DataFrame:
    if found.watch is None:
        raise InputError(f"The method of {found.index} keeps no watch list.")
    return found.watch


def _readable_summary(summary: pd.DataFrame) -> pd.DataFrame:
    """Counts and fractions share the columns, so each cell is written by itself."""
    is_count = summary["section"].isin(("funnel", "changes")) & (summary["item"] != "turnover")
    styles = [numbers.amount if count else numbers.percent(2) for count in is_count]

    def cells(name: str) -> list[str]:
        pairs = zip(summary[name], styles, strict=True)
        return ["" if math.isnan(value) else style(value) for value, style in pairs]

    return summary.assign(value=cells("value"), previous=cells("previous"))


COMMANDS = (screen, announce)
