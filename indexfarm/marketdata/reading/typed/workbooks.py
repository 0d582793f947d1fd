"""The cells of Excel workbooks, as Python values that mean what the sheet shows.

An xlsx file's XML is also looked through, since calamine gives a cell shown as 5.25% as 0.0525 and a failed
formula as empty, and lays out the whole rectangle between a sheet's first and last cells.
"""

import io
import posixpath
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, reduce
from typing import Any, Protocol
from xml.parsers import expat

import python_calamine

from indexfarm.errors import InputError
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import as_shown, telling_format
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.sources import Source, members_of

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
            found = self._book.get_sheet_by_name(sheet, load_merged_cells=False)
            cells: Cells = found.to_python(skip_empty_area=False)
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


Attributes = dict[str, str]
Place = tuple[int, int]

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
UNCALCULATED = "#formula never calculated"


def _local(tag: str) -> str:
    return tag[tag.find(":") + 1 :]


@cache
def _column_number(letters: str) -> int:
    if not (letters.isalpha() and len(letters) <= 3):
        raise ValueError("a cell has no valid address")
    return reduce(lambda number, letter: number * 26 + ord(letter) - ord("@"), letters.upper(), 0) - 1


class Survey:
    def __init__(self, name: str, archive: zipfile.ZipFile) -> None:
        self._name = name
        self._archive = archive
        self._parts = {part.lower().replace("\\", "/"): part for part in archive.namelist()}
        self.text_lengths = self._text_lengths()

    def walk(
        self, part: str, start: Callable[[str, Attributes], None], text: Callable[[str], None] | None = None
    ) -> None:
        def refuse(*_: object) -> None:
            raise ValueError("it declares XML entities")

        if part.lower() in self._parts:
            parser = expat.ParserCreate()
            parser.buffer_text = True
            parser.StartElementHandler = start
            parser.CharacterDataHandler = text
            parser.StartDoctypeDeclHandler = refuse
            with self._archive.open(self._parts[part.lower()]) as file:
                while chunk := file.read(1 << 20):
                    parser.Parse(chunk)
            parser.Parse(b"", True)

    def _elements(self, part: str, *tags: str) -> list[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []

        def start(tag: str, attributes: Attributes) -> None:
            if _local(tag) in tags:
                found.append((_local(tag), {_local(key): value for key, value in attributes.items()}))
            if len(found) > 1_000_000:
                raise ValueError("it has over a million styles or sheets")

        self.walk(part, start)
        return found

    def _text_lengths(self) -> list[int]:
        lengths = [0]

        def start(tag: str, attributes: Attributes) -> None:
            if _local(tag) == "si":
                lengths.append(0)
            if max(len(lengths), int(attributes.get("uniqueCount", 0))) > limits.SHEET_CELLS:
                raise InputError(f"{self._name} holds more texts than the limit of {limits.SHEET_CELLS:,}.")

        def text(data: str) -> None:
            lengths[-1] += len(data)

        self.walk("xl/sharedStrings.xml", start, text)
        return lengths[1:]

    @cached_property
    def formats(self) -> dict[str, str]:
        """The styles, by number, whose format changes what a number means."""
        codes = dict(_BUILT_IN_FORMATS)
        in_cell_styles = False
        styles: list[str | None] = []
        for tag, attributes in self._elements("xl/styles.xml", "numFmt", "cellXfs", "cellStyleXfs", "xf"):
            if tag == "numFmt" and not styles:  # Later ones belong to conditional formats.
                codes[attributes["numFmtId"]] = attributes["formatCode"]
            elif tag != "xf":
                in_cell_styles = tag == "cellXfs"
            elif in_cell_styles:
                styles.append(telling_format(codes.get(attributes.get("numFmtId", ""), "")))
        return {str(number): style for number, style in enumerate(styles) if style}

    def sheet(self, sheet_name: str, title: str) -> "SheetSurvey":
        sheets = {a["name"]: a["id"] for _, a in self._elements("xl/workbook.xml", "sheet")}
        links = {
            a["Id"]: a["Target"] for _, a in self._elements("xl/_rels/workbook.xml.rels", "Relationship")
        }
        target = links[sheets[sheet_name]]
        part = posixpath.normpath(
            target if target.startswith("xl/") else posixpath.join("xl", target)
        ).lstrip("/")
        if part.lower() not in self._parts:
            raise ValueError("a sheet is missing")
        survey = SheetSurvey(title, self.formats, self.text_lengths)
        self.walk(part, survey.start, survey.text)
        survey.start("row", {})
        return survey


class SheetSurvey:
    def __init__(self, title: str, formats: dict[str, str], text_lengths: list[int]) -> None:
        self.formats: dict[Place, str] = {}
        self.errors: dict[Place, str] = {}
        self._title = title
        self._formats = formats
        self._text_lengths = text_lengths
        self._row = self._column = -1
        self._height = self._width = self._characters = 0
        self._cell: Attributes = {}
        self._in_value = self._awaits_value = False

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = tag if len(tag) == 1 else _local(tag)
        self._in_value = tag == "v"
        if tag in ("v", "is"):
            if self._row >= self._height or self._column >= self._width:
                self._grow()
        elif tag == "f":
            self._awaits_value = self._cell.get("t") != "str"  # A formula may well give empty text.
        elif tag in ("c", "row"):
            if self._awaits_value:
                self._grow()
                self.errors[self._row, self._column] = UNCALCULATED
                self._awaits_value = False
            self._move(tag, attributes)

    def _move(self, tag: str, attributes: Attributes) -> None:
        address = attributes.get("r")
        if tag == "row":
            self._row = int(address) - 1 if address else self._row + 1
            self._column = -1
        elif address:
            letters = address.rstrip("0123456789")
            self._row = int(address[len(letters) :]) - 1
            self._column = _column_number(letters)
        else:
            self._column += 1
        self._cell = attributes

    def _grow(self) -> None:
        self._height = max(self._height, self._row + 1)
        self._width = max(self._width, self._column + 1)
        limits.check_cells(self._title, self._height, self._width)

    def text(self, data: str) -> None:
        if not self._in_value or data.isspace():
            return
        self._in_value = self._awaits_value = False
        kind = self._cell.get("t")
        if kind == "s":
            self._characters += self._text_lengths[int(data)]
            limits.check_size(self._title, self._characters, limits.WORKBOOK_BYTES)
        elif kind == "e":
            self.errors[self._row, self._column] = data
        elif number_format := self._formats.get(self._cell.get("s", "0")):
            self.formats[self._row, self._column] = number_format
