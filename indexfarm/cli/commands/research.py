"""Commands that try rules out."""

from __future__ import annotations

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import (
    print_frame,
    print_records,
    progress_bar,
    say,
    say_wrapped,
    tell,
    warn,
)
from indexfarm.cli.output.restatements import some
from indexfarm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm import Backtest

_SIDE_BY_SIDE = 4


def backtest(
    paths: Annotated[list[Path], Argument(metavar="FILE...", help="Definitions, or folders of them.")],
    against: Annotated[
        str | None, Option(metavar="INDEX", help="Study the impact against this published index.")
    ] = None,
    summary: Annotated[
        bool, Option("--summary", help="With --against: the study in place of the levels.")
    ] = False,
    end: o.End = None,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.FormatOption = Format.table,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write a .csv, .xlsx, .parquet, .json or .html file instead."),
    ] = None,
) -> None:
    """Calculate definitions without registering or publishing them."""
    if summary and against is None:
        raise InputError("--summary compares with a published index: name it with --against.")
    is_page = out is not None and out.suffix.lower() in (".html", ".htm")
    with progress_bar() as progress:
        farm = open_farm(inline=inline, workers=workers, progress=progress)
        found = farm.backtest(*paths, against=against, to=end, out=out if is_page else None)
    warn(found.warnings)
    is_for_a_reader = format is Format.table and out is None
    if len(found.levels) and is_page:
        tell(f"Wrote {out}.")
    elif summary and not is_for_a_reader:
        print_frame(found.study, format, out)
    elif not (against and is_for_a_reader):
        is_csv = out.suffix.lower() == ".csv" if out else format is Format.csv
        print_frame(_with_all_decimals(found.levels) if is_csv else found.levels, format, out)
    if against and len(found.study) and (is_for_a_reader or not summary):
        # Beside levels for a program, the study is a message.
        with redirect_stdout(sys.stdout if is_for_a_reader else sys.stderr):
            _print_study(found)
    for id, message in found.failed.items():
        tell(f"Error: {id} failed: {message}")
    raise Exit(1 if found.failed else 0)


def _with_all_decimals(levels: pd.DataFrame) -> pd.DataFrame:
    decimals = levels.attrs["decimals"]
    rows = zip(levels["index"], levels["level"], strict=True)
    return levels.assign(level=[f"{level:.{decimals[id]}f}" for id, level in rows])


def _print_study(found: Backtest) -> None:
    """A column for each index, in as many tables as the terminal needs."""
    from indexfarm.reports.study import readable_rows

    (_, *names), *rows = readable_rows(found.study)
    records = [dict(zip(["measure", *names], row, strict=True)) for row in rows]
    for first in range(0, len(names), _SIDE_BY_SIDE):
        if first:
            say()
        layout = Layout(
            columns=["measure", *names[first : first + _SIDE_BY_SIDE]], styles=dict.fromkeys(names, str)
        )
        print_records(records, Format.table, layout=layout)
    if len(found.members):
        say()
    for (index, change), members in found.members.groupby(["index", "change"], sort=False):
        say_wrapped(f"{index} {change}: {some(members['id'].tolist())}")


COMMANDS = (backtest,)
