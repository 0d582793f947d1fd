"""Reads users' files and frames into valid rows of the input tables.

Each format becomes a grid of cells (text_grid, sheets, parquet, frames). The layout says which column of the
grid is which of the table, and the pipeline has the grid's blocks converted and validated.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Incoming, Reading, ReadOptions
from indexfarm.marketdata.reading.layout.header_row import clues_of
from indexfarm.marketdata.reading.pipeline import GridRows
from indexfarm.marketdata.reading.sources import Source, find_sources, table_for
from indexfarm.marketdata.reading.text.text_grid import TextGrid
from indexfarm.marketdata.reading.typed.columnar import frame_grid, parquet_grid
from indexfarm.marketdata.reading.typed.sheets import SheetChooser
from indexfarm.marketdata.reading.values.dates import ORDERS
from indexfarm.marketdata.reading.values.numbers import MARKS
from indexfarm.methods.sources import DEFAULT, PRICE_COLUMNS, source_name

__all__ = ["open_frame", "open_paths"]


def open_paths(paths: Sequence[Path], options: ReadOptions) -> Iterator[Incoming]:
    """The tables in files and folders. A file that is passed over is named in a warning of the next one."""
    _check(options)
    remarks: list[str] = []
    for source in find_sources(paths, remarks):
        for rows in _tables_in(source, options, remarks):
            rows.remarks += remarks
            remarks.clear()
            yield from _from_source(rows, options).with_attributes()


def open_frame(frame: Any, options: ReadOptions, name: str = "DataFrame") -> GridRows:
    """A pandas DataFrame or Series, or anything that gives an Arrow table. Its rows count from 1."""
    _check(options)
    _refuse_header_row(name, options)
    spec = table_for(name, [name], options)
    return _from_source(
        GridRows(spec, Reading(name, spec.name), options, partial(frame_grid, frame)), options
    )


def _from_source(rows: GridRows, options: ReadOptions) -> GridRows:
    source = DEFAULT if options.source is None else source_name(options.source)
    if rows.spec.name in PRICE_COLUMNS:
        rows.reading.source = source
    elif source != DEFAULT and options.form is None:
        rows.remarks.append(
            f"{rows.reading.name}: {rows.spec.name} is not kept by source, so every index reads these rows."
        )
    return rows


def _tables_in(source: Source, options: ReadOptions, remarks: list[str]) -> Iterator[GridRows]:
    if source.format in ("xlsx", "xls"):
        yield from SheetChooser(source, options).tables(remarks)
        return
    spec = table_for(source.name, source.file_names, options)
    reading = Reading(source.name, spec.name)
    if source.format == "parquet":
        _refuse_header_row(source.name, options)
        yield GridRows(spec, reading, options, partial(parquet_grid, source))
    else:
        yield GridRows(spec, reading, options, partial(TextGrid, source, options, clues_of(spec, options)))


def _check(options: ReadOptions) -> None:
    if options.date_order not in (None, *ORDERS):
        raise InputError(f"--date-order must be one of {', '.join(ORDERS)}.")
    if options.decimal not in (None, *MARKS):
        raise InputError("--decimal must be a point or a comma.")


def _refuse_header_row(name: str, options: ReadOptions) -> None:
    if options.header_row is not None:
        raise InputError(f"{name} names its own columns. --header-row is for text and workbooks.")
