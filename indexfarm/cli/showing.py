"""Commands that show what the farm can do, and what it has done."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from indexfarm.cli import options as o
from indexfarm.cli.options import Format
from indexfarm.cli.printing import print_records, tell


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


COMMANDS = (sample,)
