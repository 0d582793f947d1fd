"""Writes files, whole or not at all."""

import math
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from indexfarm.errors import InputError
from indexfarm.exports.pieces import pieces_of
from indexfarm.exports.text import write_text

_EXCEL_ROWS = 1_048_575
_EXCEL_CHARACTERS = 32_767


def export(frames: Iterable[Any], path: Path) -> int:
    """Write a file of the kind that its name ends in, whole or not at all. Returns the number of rows."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("csv", "json", "xlsx", "parquet"):
        raise InputError(f"{path}: the name must end in .csv, .xlsx, .parquet or .json.")
    with written_whole(path) as file:
        if kind == "xlsx":
            return _write_excel(pieces_of(frames), file)
        if kind == "parquet":
            return _write_parquet(pieces_of(frames), file)
        return write_text(frames, kind, file)


@contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete."""
    partial = path.parent / f".indexfarm-{uuid.uuid4().hex}.partial"
    try:
        if not path.parent.is_dir() or (path.exists() and not path.is_file()):
            raise InputError(f"{path} cannot be written: name a file in a folder that exists.")
        try:
            with partial.open("xb") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def _write_parquet(tables: Iterator[pa.Table], file: IO[bytes]) -> int:
    import pyarrow.parquet as pq

    first = next(tables)
    rows = 0
    with pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
        for table in chain([first], tables):
            writer.write_table(table.cast(first.schema))
            rows += len(table)
    return rows


def _write_excel_text(sheet: Any, row: int, column: int, text: str, style: Any = None) -> Any:
    # XlsxWriter would drop the rest of a row after a longer text.
    if len(text) > _EXCEL_CHARACTERS:
        text = text[: _EXCEL_CHARACTERS - 1] + "\N{HORIZONTAL ELLIPSIS}"
    # Its 3.2 releases copy "<r>...</r>" into the sheet as XML, formulas and all. Pieces are escaped.
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    return sheet.write_string(row, column, text, style)


def _write_excel(tables: Iterator[pa.Table], file: IO[bytes]) -> int:
    """Goes on in a new sheet when one is full."""
    import xlsxwriter

    options = {"constant_memory": True, "default_date_format": "yyyy-mm-dd", "use_zip64": True}
    first = next(tables)
    rows = 0
    with xlsxwriter.Workbook(file, options) as book:

        def new_sheet() -> Any:
            sheet = book.add_worksheet()
            sheet.add_write_handler(str, _write_excel_text)
            sheet.set_column(0, first.num_columns - 1, 16)
            sheet.freeze_panes(1, 0)
            sheet.write_row(0, 0, first.column_names, book.add_format({"bold": True}))
            return sheet

        sheet = new_sheet()
        for table in chain([first], tables):
            columns = [column.to_pylist() for column in table.columns]
            for values in zip(*columns, strict=True):
                if rows and rows % _EXCEL_ROWS == 0:
                    sheet = new_sheet()
                sheet.write_row(rows % _EXCEL_ROWS + 1, 0, [_finite(value) for value in values])
                rows += 1
    return rows


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
