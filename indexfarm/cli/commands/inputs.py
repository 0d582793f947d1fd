"""Commands for data and definitions."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.cli import options as o
from indexfarm.cli.options import Format, open_farm, takes_reading_options
from indexfarm.cli.output.layout import Layout, room
from indexfarm.cli.output.printing import (
    print_frame,
    print_frames,
    print_json,
    print_records,
    say,
    say_wrapped,
    tell,
)
from indexfarm.runtime.startup import skip_idle_imports

_STORED = Layout(as_stored=True)
_OVERRIDES = Layout(as_stored=True, optional=("user", "table", "run"))
_INDICES = Layout(optional=("last_published", "in_use", "method", "currency", "source", "isin"), lines=1)


@takes_reading_options()
def load(
    paths: o.Paths,
    reading: FileOptions,
    save_as: Annotated[str | None, Option(metavar="NAME", help="Keep these options under a name.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show how the files are understood, and store no data.")
    ] = False,
    format: o.FormatOption = Format.table,
) -> None:
    """Add files or folders of input, all or nothing.

    A row that is already stored is no change, and a row that would change a stored one refuses the load.
    `--save-as` saves the options in a dry run too.
    """
    skip_idle_imports()
    result = open_farm().load(*paths, dry_run=dry_run, save_as=save_as, **reading)
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if format is Format.json:
        print_json(vars(result))
        return
    if dry_run and format is Format.table:
        for file in result.files:
            say_wrapped(
                f"{file['name']}: {file['rows']:,} rows for {file['table']}, {file['skipped']:,} skipped"
            )
            for what, how in file["layout"].items():
                say_wrapped(f"  {what}: {how}")
            say()
    shown = ("table", "added", "unchanged", "duplicates")
    print_records([{name: counts[name] for name in shown} for counts in result.tables], format, shown)
    if dry_run:
        tell("This was a dry run: no data was stored.")
    elif any(counts["added"] for counts in result.tables):
        tell(f"Stored as data version {result.version}.")
    else:
        tell("Nothing new: no change.")


def data(
    table: Annotated[str, Argument(metavar="TABLE", help="Such as bond_prices.")],
    id: Annotated[str | None, Option(help="Only this id, currency, country or calendar.")] = None,
    start: o.Start = None,
    end: o.End = None,
    as_of: o.KnownAsOf = None,
    source: Annotated[
        str | None,
        Option(metavar="NAME", help="Only this source's rows. `override` gives the manual prices."),
    ] = None,
    format: o.FormatOption = Format.table,
    out: o.Out = None,
) -> None:
    """Print stored input.

    For `fx`, `--id` is a currency or a pair. A table that has named sources gains the column `source`.
    """
    rows = open_farm().data_chunks(table, id=id, start=start, end=end, as_of=as_of, source=source)
    print_frames(rows, format, out, _STORED)


def define(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="TOML files, or folders of them.")],
    format: o.FormatOption = Format.table,
) -> None:
    """Register index definitions.

    It registers all the files, or none.
    """
    farm = open_farm()
    shown = farm._show(*farm.define(*files))
    for keys in shown:
        for warning in keys["warnings"]:
            tell(f"Warning: {keys['id']}: {warning}")
        if "member_of" in keys and not keys["active"]:
            tell(
                f"{keys['id']} is retired from the family {keys['member_of']}. Its levels can still be read."
            )
    columns = ("id", "method", "currency", "start_date")
    print_records([{name: keys[name] for name in columns} for keys in shown], format, columns)
    if not shown:
        tell("Already defined like this: no change.")


def list_(format: o.FormatOption = Format.table) -> None:
    """List the shipped indices and your own.

    The column `in_use` says which of them a plain `run` calculates.
    """
    print_frame(open_farm().indices(), format, layout=_INDICES)


def show(
    index: o.Index,
    date: Annotated[
        str | None, Option("--date", metavar="DATE", help="The rules of this day. Default: today.")
    ] = None,
    format: o.FormatOption = Format.table,
) -> None:
    """Show a definition in full, with its assumptions.

    It includes the defaults, the inherited keys and the dated changes.
    """
    keys = open_farm().show(index, date=date)
    if format is Format.json:
        print_json(keys)
    elif format is Format.csv:
        from indexfarm.catalog.keys import flat_keys

        records = [
            {"key": key, "value": value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}
            for key, value in flat_keys(keys).items()
        ]
        print_records(records, format)
    else:
        from indexfarm.catalog.display import as_toml

        say(as_toml(keys, room()))


def mappings(format: o.FormatOption = Format.table) -> None:
    """List the reading options saved with `load --save-as`."""
    saved = open_farm().mappings()
    records = [
        {"name": name, "options": options if format is Format.json else json.dumps(options)}
        for name, options in saved.items()
    ]
    print_records(records, format, ("name", "options"))


def overrides(format: o.FormatOption = Format.table, out: o.Out = None) -> None:
    """List the manual prices, and whether each is in force."""
    print_frame(open_farm().overrides(), format, out, _OVERRIDES)


COMMANDS = (load, data, overrides, mappings, define, list_, show)
