"""Commands that serve an index's users."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm, takes_reading_options
from indexfarm.cli.output.layout import Layout
from indexfarm.cli.output.printing import (
    print_json,
    print_levels,
    print_records,
    tell,
)
from indexfarm.runtime.startup import skip_idle_imports

if TYPE_CHECKING:
    from indexfarm.api.record.published import Levels

_FAILED = 1
_HELD = 3
_LEVELS = Layout(columns=("index", "date", "level", "status", "time", "previous_close", "change_bp"))
_IN_THIS_PROCESS = "Makes no difference: an indicative level is always calculated in this process."


def deliver(
    indices: Annotated[list[str], Argument(metavar="INDEX...", help="Tickers or ISINs.")],
    date: o.Day,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the files. It is made if need be.")],
    as_of: o.AsOf = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Write a day's levels, closing, opening and announced members.

    It prints the hash of each file.
    """
    manifest = open_farm().deliver(*indices, date=date, out=out, as_of=as_of)
    if format is Format.json:
        print_json(manifest)
    else:
        print_records([{"file": name} | facts for name, facts in manifest["files"].items()], format)
    for about in manifest["indices"]:
        if about["status"] == "withdrawn":
            tell(f"Warning: the level of {about['index']} on {date} is withdrawn. notice.csv says why.")
    tell(f"Delivered revision {manifest['revision']} of {manifest['date']} to {out}.")


@takes_reading_options(but=("source",))
def indicative(
    paths: o.Paths,
    reading: FileOptions,
    index: Annotated[
        list[str] | None,
        Option(
            "--index",
            metavar="INDEX",
            help="This index, and those built on it. Default: all that read the rows.",
        ),
    ] = None,
    keep: Annotated[
        bool, Option("--keep", help="Keep each level that is not doubtful, for `intraday`.")
    ] = False,
    inline: Annotated[bool, Option("--inline", help=_IN_THIS_PROCESS)] = False,
    workers: Annotated[int | None, Option(min=1, metavar="N", help=_IN_THIS_PROCESS)] = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print the levels that provisional prices would give.

    The columns start `index,date,level`. It exits with 3 if a level is doubtful, and always calculates in its
    own process.
    """
    skip_idle_imports()
    levels = open_farm()._indicative(*paths, index=index or (), keep=keep, **reading)
    _print(levels, format, out)
    table = levels.table
    labels = {"doubtful": "Warning: the level of {} is doubtful.", "failed": "Error: {} has no level."}
    for row in table.to_pylist():
        if row["status"] in labels:
            tell(f"{labels[row['status']].format(row['index'])} {row['message']}")
    statuses = table["status"].to_pylist()
    if "failed" in statuses:
        raise Exit(_FAILED)
    if "doubtful" in statuses:
        raise Exit(_HELD)


def intraday(
    indices: Annotated[
        list[str] | None, Argument(metavar="[INDEX]...", help="Default: all that have one.")
    ] = None,
    history: Annotated[bool, Option("--history", help="Every level of the last day.")] = False,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print the last indicative levels, with their times."""
    skip_idle_imports()
    _print(open_farm()._intraday(*indices or (), history=history), format, out)


def _print(levels: "Levels", format: Format, out: Path | None) -> None:
    for warning in levels.warnings:
        tell(f"Warning: {warning}")
    print_levels(levels.table, levels.decimals, format, out, _LEVELS)


COMMANDS = (deliver, indicative, intraday)
