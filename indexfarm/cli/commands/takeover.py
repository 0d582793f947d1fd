"""The command that takes over an index."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm, takes_reading_options
from indexfarm.cli.output.printing import print_frame, progress_bar, say
from indexfarm.cli.output.run_summary import exit_status, print_run

_SHOWN = 20


@takes_reading_options(but=("source",))
def adopt(
    index: o.Index,
    levels: Annotated[Path, Option(metavar="FILE", help="The former agent's history: date,level.")],
    reason: o.Reason,
    reading: FileOptions,
    holdings: Annotated[
        Path | None,
        Option(metavar="FILE", help="What it held after the last day: id, and face, units or weight."),
    ] = None,
    replace: Annotated[
        bool, Option("--replace", help="Correct an earlier adoption with these files.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Value the holdings, and store nothing.")] = False,
    inline: o.Inline = False,
    workers: o.Workers = None,
    format: o.RunFormat = None,
) -> None:
    """Take over a defined index from its former agent.

    Their levels become its history, and `run` goes on from the last of them. The holdings of a bond index
    may also have `cash`. A day's `open.csv` is such a file.
    """
    import pandas as pd

    with progress_bar() as progress:
        farm = open_farm(inline=inline, workers=workers, progress=progress)
        result = farm.adopt(
            index,
            levels=levels,
            holdings=holdings,
            reason=reason,
            replace=replace,
            dry_run=dry_run,
            **reading,
        )
    print_run(result, format)
    if dry_run and result.holdings and (format is Format.table or (format is None and sys.stdout.isatty())):
        valued = pd.DataFrame(result.holdings).nlargest(_SHOWN, "weight")
        say(f"\nThe largest of its {len(result.holdings):,} holdings, at our prices:")
        print_frame(
            valued[[name for name in ("id", "weight", "price", "face") if name in valued]], Format.table
        )
    raise Exit(exit_status(result))
