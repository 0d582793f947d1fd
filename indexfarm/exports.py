"""Writes result tables as text, CSV, JSON, Excel or Parquet. Users' text never becomes a formula."""

import json
import math
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.errors import InputError

_ROWS_AT_ONCE = 100_000
_EXCEL_ROWS = 1_048_575
_EXCEL_CHARACTERS = 32_767
_FORMULA_STARTS = pa.array(list("=+-@\t\r\n"))
_PLAIN_NUMBER = r"^[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?$"


def _tables(frames: Iterable[Any]) -> Iterator[pa.Table]:
    """DataFrames or Arrow tables, in pieces of a bounded size. There is one piece at least."""
    for frame in frames:
        table = frame if isinstance(frame, pa.Table) else pa.Table.from_pandas(frame, preserve_index=False)
        for place, field in enumerate(table.schema):
            if pa.types.is_timestamp(field.type):
                table = table.set_column(place, field.name, table[place].cast(pa.date32()))
            elif pa.types.is_large_string(field.type) or pa.types.is_dictionary(field.type):
                table = table.set_column(place, field.name, table[place].cast(pa.string()))
        table = table.replace_schema_metadata()
        yield from (table.slice(start, _ROWS_AT_ONCE) for start in range(0, len(table) or 1, _ROWS_AT_ONCE))


def write_text(frames: Iterable[Any], format: str, file: IO[bytes]) -> int:
    """Returns the number of rows."""
    rows = 0
    for number, table in enumerate(_tables(frames)):
        if format == "json":
            _write_json(table, file, opening=b"[\n" if not number else b",\n" if rows and len(table) else b"")
        else:
            _write_lines(
                _csv_lines(table) if format == "csv" else _aligned_lines(table), file, header=not number
            )
        rows += len(table)
    if format == "json":
        file.write(b"\n]\n")
    return rows


def _write_json(table: pa.Table, file: IO[bytes], opening: bytes) -> None:
    records = (
        json.dumps({name: _finite(value) for name, value in row.items()}, default=str)
        for row in table.to_pylist()
    )
    file.write(opening + ",\n".join(records).encode())


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_lines(lines: pa.Array, file: IO[bytes], *, header: bool) -> None:
    """The first of the lines is the header."""
    ended = pc.binary_join_element_wise(lines, "", "\n")
    offsets = np.frombuffer(ended.buffers()[1], np.int32)
    file.write(memoryview(ended.buffers()[2])[offsets[0 if header else 1] : offsets[len(ended)]])


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    """Numbers with every digit that tells them apart, and whole ones without an exponent."""
    values = column.combine_chunks()
    text = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        size = pc.abs(values)
        whole = pc.and_(
            pc.equal(pc.floor(values), values), pc.and_(pc.greater(size, 1e9), pc.less(size, 1e18))
        )
        if pc.any(whole).as_py():
            text = pc.if_else(whole, values.cast(pa.int64(), safe=False).cast(pa.string()), text)
        text = pc.if_else(pc.is_nan(values), "", text)
    return text.fill_null("")


def _csv_cells(text: pa.Array) -> pa.Array:
    risky = pc.is_in(pc.utf8_slice_codeunits(pc.ascii_ltrim(text, " "), 0, 1), _FORMULA_STARTS)
    if pc.any(risky).as_py():
        risky = pc.and_not(risky, pc.match_substring_regex(text, _PLAIN_NUMBER))
        text = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
    # A semicolon or tab is a separator to some spreadsheets, and a formula could start behind it.
    special = pc.match_substring_regex(text, '[,;"\r\n\t]')
    if not pc.any(special).as_py():
        return text
    return pc.if_else(
        special, pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', ""), text
    )


def _csv_lines(table: pa.Table) -> pa.Array:
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        text = _csv_cells(_as_text(column)) if pa.types.is_string(column.type) else _as_text(column)
        columns.append(pa.concat_arrays([_csv_cells(pa.array([name])), text]))
    return pc.binary_join_element_wise(*columns, ",")


def _aligned_lines(table: pa.Table) -> pa.Array:
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        is_number = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        text = _readable(column) if pa.types.is_floating(column.type) else _as_text(column)
        text = pa.concat_arrays(
            [pa.array([name]), pc.replace_substring_regex(text, r"[\x00-\x1f\x7f-\x9f]", " ")]
        )
        if is_number or name != table.column_names[-1]:
            text = (pc.utf8_lpad if is_number else pc.utf8_rpad)(text, pc.max(pc.utf8_length(text)).as_py())
        columns.append(text)
    return pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(*columns, "  "))


def _readable(column: pa.ChunkedArray) -> pa.Array:
    """With the same decimals down the column: as many as it needs, up to about ten digits in all."""
    values = column.to_numpy()
    known = values[np.isfinite(values)]
    digits = int(np.log10(max(np.abs(known).max(initial=0), 1))) + 1
    most = max(0, 10 - digits)
    decimals = next((places for places in range(most) if (np.round(known, places) == known).all()), most)
    return pa.array(
        ["" if math.isnan(value) else f"{value:.{decimals}f}" for value in values.tolist()], pa.string()
    )


def export(frames: Iterable[Any], path: Path) -> int:
    """Write a file of the kind that its name ends in, whole or not at all. Returns the number of rows."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("csv", "json", "xlsx", "parquet"):
        raise InputError(f"{path}: the name must end in .csv, .xlsx, .parquet or .json.")
    with written_whole(path) as file:
        writer = {"xlsx": _write_excel, "parquet": _write_parquet}.get(kind)
        return writer(_tables(frames), file) if writer else write_text(frames, kind, file)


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

    first, rows = next(tables), 0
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
    first, rows = next(tables), 0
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
            for values in zip(*(column.to_pylist() for column in table.columns), strict=True):
                if rows and rows % _EXCEL_ROWS == 0:
                    sheet = new_sheet()
                sheet.write_row(rows % _EXCEL_ROWS + 1, 0, [_finite(value) for value in values])
                rows += 1
    return rows
