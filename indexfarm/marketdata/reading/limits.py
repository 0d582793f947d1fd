"""How large an input may be. Each limit is far above real use, and is checked before memory is spent."""

from indexfarm.errors import InputError

FILE_BYTES = 64 << 30
"""A file, and what a gzip, zip or Parquet file unpacks to."""
PACKING_RATIO = 200
UNPACKED_FREELY = 32 << 20
"""Below this size the packing ratio is not looked at."""
ZIP_MEMBERS = 5000
LINE_BYTES = 1 << 20
COLUMNS = 16_384
ROWS = 2_000_000_000
TEXT_CHARACTERS = 10_000
WORKBOOK_BYTES = 512 << 20
SHEET_CELLS = 10_000_000
PARQUET_ROWS_PER_BYTE = 100
PARQUET_ROWS_FREELY = 10_000_000
BLOCK_TEXT_BYTES = 256 << 20
"""What the text in a million cells of Parquet or a DataFrame decodes to."""
HEAD_ROWS = 200
"""The header is looked for in this many rows."""
SECTIONS = 100
"""Each is found by reading the file from its start."""
REMARKS = 1000
"""Titles, comments and footers within one block of rows."""


def in_units(size: int) -> str:
    return f"{size / (1 << 30):.3g} GiB" if size >= 1000 << 20 else f"{size / (1 << 20):.3g} MiB"


def check_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{name} is too large: it holds {in_units(size)}, and the limit is {in_units(limit)}. Split it."
        )


def check_unpacked(name: str, packed: int, unpacked: int) -> None:
    check_size(name, unpacked, FILE_BYTES)
    if unpacked > max(UNPACKED_FREELY, packed * PACKING_RATIO):
        raise InputError(
            f"{name} unpacks to {in_units(unpacked)} or more, over the limit of {PACKING_RATIO} times its "
            "packed size. If it is sound, load it uncompressed."
        )


def check_columns(name: str, count: int) -> None:
    if count > COLUMNS:
        raise InputError(f"{name} has too many columns: {count:,}, and the limit is {COLUMNS:,}.")


def check_rows(name: str, count: int) -> None:
    if count > ROWS:
        raise InputError(f"{name} has more rows than the limit of {ROWS:,}. Split it.")


def check_sections(name: str, count: int) -> None:
    if count > SECTIONS:
        raise InputError(f"{name} has more sections with a header of their own than the limit of {SECTIONS}.")


def check_cells(name: str, rows: int, columns: int) -> None:
    if rows * columns > SHEET_CELLS:
        raise InputError(
            f"{name} is too large: it spans {rows:,} rows and {columns:,} columns or more, and the limit is "
            f"{SHEET_CELLS:,} cells. Clear any stray cells, or save it as CSV."
        )
