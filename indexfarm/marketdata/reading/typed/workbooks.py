"""The cells of Excel workbooks, as Python values that mean what the sheet shows."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import python_calamine

from indexfarm.errors import InputError
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.cells import as_shown, telling_format
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.sources import Source, members_of
from indexfarm.marketdata.reading.typed.xlsx_survey import Survey

Cells = list[list[Any]]
"""From A1 on. An empty cell is empty text, and an error is its text, such as #REF!"""


class Workbook(Protocol):
    @property
    def sheets(self) -> dict[str, bool]:
        """Whether each is visible."""

    def cells(self, sheet: str) -> Cells: ...


def sheet_title(source: Source, sheet: str) -> str:
    return f"{source.name}, sheet {shown(sheet)}"


def open_workbook(source: Source) -> Workbook:
    with source.seekable() as file:
        limits.check_size(source.name, file.seek(0, io.SEEK_END), limits.WORKBOOK_BYTES)
        file.seek(0)
        content = file.read()
    with _damage(source.name):
        return _Xlsx(source, content) if source.format == "xlsx" else _Xls(source, content)


@contextmanager
def _damage(name: str) -> Iterator[None]:
    """The libraries meet damage with whatever exception comes first, calamine even with a Rust panic."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{name} cannot be read as a workbook. It is damaged, or has a password: {shown(str(error))}."
        ) from error


class _Xlsx:
    def __init__(self, source: Source, content: bytes) -> None:
        limits.check_size(
            source.name, sum(part.file_size for part in members_of(source)), limits.WORKBOOK_BYTES
        )
        self._source = source
        self._survey = Survey(source.name, zipfile.ZipFile(io.BytesIO(content)))
        self._book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.sheets = {
            sheet.name: sheet.visible == python_calamine.SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == python_calamine.SheetTypeEnum.WorkSheet
        }

    def cells(self, sheet: str) -> Cells:
        title = sheet_title(self._source, sheet)
        with _damage(title):
            survey = self._survey.sheet(sheet, title)
            cells: Cells = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            for (row, column), number_format in survey.formats.items():
                cells[row][column] = as_shown(cells[row][column], number_format)
            for (row, column), error in survey.errors.items():
                cells += [[] for _ in range(row + 1 - len(cells))]
                cells[row] += [""] * (column + 1 - len(cells[row]))
                cells[row][column] = error
            return cells


class _Xls:
    """Read with xlrd, which unlike calamine gives number formats and errors."""

    def __init__(self, source: Source, content: bytes) -> None:
        import xlrd

        self._source = source
        self._book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        self.sheets = {sheet.name: not sheet.visibility for sheet in self._book.sheets()}
        formats = {
            key: telling_format(known.format_str or "") for key, known in self._book.format_map.items()
        }
        self._formats = [formats.get(style.format_key) for style in self._book.xf_list]

    def cells(self, sheet: str) -> Cells:
        title = sheet_title(self._source, sheet)
        with _damage(title):
            found = self._book.sheet_by_name(sheet)
            limits.check_cells(title, found.nrows, found.ncols)
            return [[self._value(cell) for cell in row] for row in found.get_rows()]

    def _value(self, cell: Any) -> object:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_DATE and 61 <= cell.value < 2_900_000:
            return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        number_format = self._formats[cell.xf_index] if cell.ctype == xlrd.XL_CELL_NUMBER else None
        return as_shown(cell.value, number_format) if number_format else cell.value
