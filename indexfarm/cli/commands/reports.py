"""Commands that show what the farm can do, and what it has done."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm
from indexfarm.cli.output.printing import print_records, progress_bar, tell


def demo(inline: o.Inline = False, workers: o.Workers = None, format: o.FormatOption = Format.table) -> None:
    """Run every shipped index on made-up data, correct it, and write a report."""
    from indexfarm.cli.demo.tour import run_demo

    run_demo(inline, workers, format)


def sample(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write the CSV files.")],
    bonds: Annotated[int, Option(metavar="N", help="About how many bonds SOLWABIG holds.")] = 300,
    universe: Annotated[
        int | None, Option(metavar="N", help="How many bonds are screened. Default: somewhat more.")
    ] = None,
    years: Annotated[int, Option(metavar="N", help="Years of bond data, from July 2022.")] = 3,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same files.")] = 1,
    format: o.FormatOption = Format.table,
) -> None:
    """Write made-up input for all the shipped indices."""
    from indexfarm.sample import write_sample

    made = write_sample(folder, bonds=bonds, universe=universe, years=years, seed=seed)
    print_records([{"table": table, "rows": rows} for table, rows in made.rows.items()], format)
    if universe and made.universe > universe:
        tell(
            f"Warning: with the members that leave over the years, the universe has {made.universe:,} bonds."
        )
    if made.out_of_reach:
        tell(
            f"Warning: the data ends before the base date of {', '.join(made.out_of_reach)}. "
            "They cannot run as shipped: give --years 3, or override their base_date."
        )
    tell(f"Wrote made-up data up to {made.last_day}. Next: indexfarm load {shlex.quote(str(folder))}")


def report(
    indices: Annotated[
        list[str] | None, Argument(metavar="[INDEX]...", help="Default: all that are published.")
    ] = None,
    run: Annotated[
        int | None, Option("--run", metavar="RUN", help="Show this run, and any restatement in it.")
    ] = None,
    month: Annotated[
        str | None, Option(metavar="YYYY-MM", help="Show this month's rebalance, and nothing later.")
    ] = None,
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="A factsheet as of this day. Default: the latest.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(metavar="FIELD", help="Add the weights and analytics by this field. You can repeat it."),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    format: o.FormatOption = Format.table,
) -> None:
    """Write one HTML page with charts, which works offline."""
    with progress_bar() as progress:
        farm = open_farm(progress=progress)
        written = farm.report(*indices or (), run=run, month=month, date=date, by=by or (), out=out)
    if format is Format.table:
        tell(f"Wrote {written}.")
    else:
        print_records([{"report": str(written), "bytes": written.stat().st_size}], format)
