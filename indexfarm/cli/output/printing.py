"""Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import json
import re
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from indexfarm.cli.options import Format
from indexfarm.cli.output.layout import Layout, room
from indexfarm.runtime.redaction import without_passwords

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLAIN = Layout()
_LISTED_WARNINGS = 12
_QUIET_SECONDS = 0.7
_LOGGED_EVERY_SECONDS = 5


def printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return _CONTROL.sub("?", text)


def say(text: str = "") -> None:
    print(printable(text))


def say_wrapped(text: str) -> None:
    """For sentences. What a reader may want to copy, such as a command, is left to `say`."""
    say(_wrapped(text, room()))


def remark(message: str) -> None:
    """As `tell`, for what no script looks for."""
    tell(_wrapped(without_passwords(message), room(sys.stderr)))


def _wrapped(text: str, width: int | None) -> str:
    if width is None:
        return text
    lines = []
    for line in text.split("\n"):
        indent = "    " if line.startswith(" ") else ""
        lines.append(
            textwrap.fill(
                line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
            )
        )
    return "\n".join(lines)


def tell(message: str) -> None:
    """On one line however long, so that a search for `Warning:` finds all of it."""
    print(printable(without_passwords(message)), file=sys.stderr)


def warn(warnings: Sequence[str]) -> None:
    if len(warnings) > _LISTED_WARNINGS:
        tell(f"Warning: {len(warnings) - _LISTED_WARNINGS} more warnings than these are in the JSON result.")
    for warning in warnings[-_LISTED_WARNINGS:]:
        tell(f"Warning: {warning}")


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, default=str))


def print_plain_json(value: Any) -> None:
    """For what came from JSON. Python indents slowly, and a restatement lists every day of every index."""
    from pydantic_core import PydanticSerializationError, to_json

    try:
        print(to_json(value, indent=2).decode())
    except PydanticSerializationError:  # A file's name that is no valid text.
        print_json(value)


def print_frames(
    frames: Iterable[pd.DataFrame], format: Format, out: Path | None = None, layout: Layout = _PLAIN
) -> None:
    """`layout` is for a table alone: CSV, JSON and files have every column and digit."""
    from indexfarm.exports import export, write_text

    sys.stdout.flush()
    if out is not None:
        tell(f"Wrote {export(frames, out):,} rows to {out}.")
    elif format is Format.table:
        _print_table(frames, layout)
    else:
        write_text(frames, format.value, sys.stdout.buffer)


def _print_table(frames: Iterable[pd.DataFrame], layout: Layout) -> None:
    from indexfarm.cli.output.tables import write_table

    left_out = write_table(frames, layout, room(), sys.stdout.buffer)
    sys.stdout.flush()
    if left_out:
        remark(f"No room for {', '.join(left_out)}: see --format csv.")


def print_frame(
    frame: pd.DataFrame, format: Format, out: Path | None = None, layout: Layout = _PLAIN
) -> None:
    for warning in frame.attrs.get("warnings", ()):
        tell(f"Warning: {warning}")
    print_frames([frame], format, out, layout)


def print_levels(
    table: pa.Table, decimals: Mapping[str, int], format: Format, out: Path | None, layout: Layout = _PLAIN
) -> None:
    """Columns start index, date, level. CSV and a table give each level all its index's decimals."""
    is_text = out.suffix.lower() == ".csv" if out else format is not Format.json
    if is_text and len(table):
        rows = zip(table["index"].to_pylist(), table["level"].to_pylist(), strict=True)
        texts = ["" if level is None else f"{level:.{decimals[id]}f}" for id, level in rows]
        table = table.set_column(2, "level", [texts])
    print_frames([table], format, out, replace(layout, styles={"level": str}))


def print_records(
    records: Sequence[Mapping[str, Any]], format: Format, columns: Sequence[str] = (), layout: Layout = _PLAIN
) -> None:
    """A few rows with the same keys. `columns` gives a CSV of no rows its header."""
    if format is Format.json:
        print_json(records)
    elif records:
        import pyarrow as pa

        print_frames([pa.Table.from_pylist(list(records))], format, layout=layout)
    elif columns and format is Format.csv:
        print(",".join(columns))


def show_records(records: Sequence[Mapping[str, Any]], layout: Layout = _PLAIN) -> None:
    """A table below something else, if it has rows."""
    if records:
        say()
        print_records(records, Format.table, layout=layout)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """A bar on a terminal once the work proves long, and otherwise a line now and then."""
    started = logged = time.monotonic()
    bar: Any = None

    def update(done: int, total: int, note: str) -> None:
        nonlocal bar, logged
        if not sys.stderr.isatty():
            if time.monotonic() - logged > _LOGGED_EVERY_SECONDS:
                logged = time.monotonic()
                tell(f"{done:,} of {total:,} steps done. {note}".strip() if total else note)
        elif time.monotonic() - started > _QUIET_SECONDS:
            bar = bar or _start_bar()
            bar.update(bar.task_ids[0], completed=done, total=total, description=printable(note) or "Steps")

    try:
        yield update
    finally:
        if bar:
            bar.stop()


def _start_bar() -> Any:
    from rich import progress
    from rich.console import Console

    text = progress.TextColumn("{task.description}", markup=False)
    columns = (text, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
    bar.add_task("Steps")
    bar.start()
    return bar
