"""A text file as a grid. Each block of lines takes the fastest way that reads it right."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from indexfarm.conventions.arrays import whole
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Block, BrokenRow, CellKind, Grid, Header, LazyBlock, Row
from indexfarm.marketdata.reading.layout.header_row import Clues
from indexfarm.marketdata.reading.problems import counted
from indexfarm.marketdata.reading.sources import Source
from indexfarm.marketdata.reading.text.blocks import Lines, count_of, read_lines
from indexfarm.marketdata.reading.text.dialects import Delimited, Dialect, find_dialect

_ENCODED = pa.dictionary(pa.int32(), pa.string())
_WIDE = 40
_PARTED_VALUE = re.compile(r"(?:^|,)-?\d+,(?:\d+|\d{3}\.\d+),|, [^\W\d]")
"""Perhaps 99,5 or 1,200.50 or Acme, Inc. with no quotes around it."""
_COMMON_BLANKS = ["", "N/A", "NA", "#N/A", ".", "NaN", "nan", "NULL"]


class TextGrid(Grid):
    def __init__(self, source: Source, options: ReadOptions, clues: Clues, reading: Reading) -> None:
        self._lines = partial(read_lines, source, options.encoding, reading)
        reading.layout["format"] = "text" + source.packing
        self._name = source.name
        top = self._top(clues.head_lines)
        self._is_reply = is_reply(top)
        self._dialect: Dialect
        if self._is_reply:
            reading.layout["format"] = "Data License reply" + source.packing
            self._dialect, self.header = reply_header(source.name, top)
        else:
            self._dialect, header = find_dialect(source.name, top, clues)
            self.header = replace(header, rows_can_slip=bool(header.number))
        self.delimiter = self._dialect.delimiter
        reading.layout["delimiter"] = self._dialect.name

    def _top(self, rows: int) -> str:
        top = b""
        for lines in self._lines(hashing=False, small=True):
            top += lines.data
            if lines.first_row + lines.count > rows or len(top) > limits.LINE_BYTES:
                break
        return top.decode()

    def blocks(self, kinds: Mapping[int, CellKind], decimal_mark: str) -> Iterator[LazyBlock]:
        as_text = {
            place: pa.string() if kind in ("number", "text", "mixed") else _ENCODED
            for place, kind in kinds.items()
        }
        numbers = as_text | {place: pa.float64() for place, kind in kinds.items() if kind == "number"}
        typed = numbers | {place: pa.date32() for place, kind in kinds.items() if kind == "date"}
        for lines in self._data(hashing=True):
            yield partial(self._block, lines, [typed, numbers, as_text], decimal_mark)

    def texts(self, positions: Sequence[int]) -> Iterator[Block]:
        for lines in self._data(hashing=False):
            yield self._block(lines, [dict.fromkeys(positions, pa.string())], ".")

    def rows(self, first: int) -> Iterator[Row]:
        for lines in self._data(hashing=False, first=first):
            for row in self._dialect.split(lines.data.decode(), lines.first_row):
                yield Row(row.number, row.cells)

    def _data(self, *, hashing: bool, first: int = 0) -> Iterator[Lines]:
        # In a wide file a cell of a byte or two becomes a whole row, so a large block would take much memory.
        blocks = self._lines(hashing=hashing, small=self.header.width > _WIDE)
        if self._is_reply:
            blocks = up_to_end_of_data(self._name, blocks)
        for lines in blocks:
            data = lines.from_row(first or self.header.first_data_row)
            if data.count and not data.data.isspace():
                yield data

    def _block(self, lines: Lines, attempts: Sequence[Mapping[int, pa.DataType]], decimal_mark: str) -> Block:
        for types in attempts if self._suits_arrow(lines) else ():
            try:
                table = self._parse(lines.data, types, decimal_mark)
            except pa.ArrowInvalid:
                continue
            if len(table) != lines.count:  # A cell spans lines, so rows must be counted one by one.
                break
            rows = np.arange(lines.first_row, lines.first_row + lines.count, dtype=np.int32)
            return Block({place: whole(table[str(place)]) for place in types}, rows)
        return self._line_by_line(lines, list(attempts[0]))

    def _suits_arrow(self, lines: Lines) -> bool:
        # Arrow fills every column of an empty line, so a block of them would take far more than its size.
        if not isinstance(self._dialect, Delimited) or lines.count * self.header.width > 2 * len(lines.data):
            return False
        if b'"' not in lines.data:
            return True
        spaced_quote = f'{self.delimiter} "'.encode() in lines.data or lines.data.startswith(b' "')
        return count_of(lines.data, b'"') % 2 == 0 and not spaced_quote

    def _parse(self, data: bytes, types: Mapping[int, pa.DataType], decimal_mark: str) -> pa.Table:
        quoted = b'"' in data
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(
                use_threads=False,
                block_size=len(data) + 1,
                column_names=[str(place) for place in range(self.header.width)],
            ),
            arrow_csv.ParseOptions(
                delimiter=self.delimiter, quote_char='"' if quoted else False, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types={str(place): kind for place, kind in types.items()},
                include_columns=[str(place) for place in types],
                null_values=_COMMON_BLANKS,
                decimal_point=decimal_mark,
            ),
        )

    def _line_by_line(self, lines: Lines, positions: Sequence[int]) -> Block:
        width = self.header.width
        columns: dict[int, list[str]] = {place: [] for place in positions}
        numbers: list[int] = []
        broken: list[BrokenRow] = []
        text = lines.data.decode()
        texts = text.split("\n")
        previous = None
        for row in self._dialect.split(text, lines.first_row):
            count = len(row.cells)
            if isinstance(row, BrokenRow):
                broken.append(row)
            elif count == width or self._is_whole(row.cells, texts, row.number - lines.first_row, previous):
                numbers.append(row.number)
                for place, cells in columns.items():
                    cells.append(row.cells[place] if place < count else "")
            elif "".join(row.cells).strip():
                broken.append(BrokenRow(row.number, row.cells, self._why_ragged(count)))
            previous = count
            if len(broken) > limits.REMARKS:
                break
        arrays = {place: pa.array(cells, pa.string()) for place, cells in columns.items()}
        return Block(arrays, np.array(numbers, np.int32), broken)

    def _is_whole(self, cells: list[str], texts: list[str], line: int, previous: int | None) -> bool:
        """Whether a row differs from the others only in ending with a delimiter, or in not doing so."""
        width = self.header.width
        if len(cells) > width:
            may_have_slipped = self.delimiter == "," and _PARTED_VALUE.search(texts[line])
            return not may_have_slipped and not "".join(cells[width:]).strip()
        may_be_cut_short = line == len(texts) - 1 and previous != len(cells)
        may_lack_a_cell = not cells[-1].strip() and previous not in (None, len(cells))
        return len(cells) >= self.header.named_width and not may_be_cut_short and not may_lack_a_cell

    def _why_ragged(self, cells: int) -> str:
        fewer = cells < self.header.width
        hint = (
            "Is it cut short?"
            if fewer
            else f"Does a value hold an unquoted {self._dialect.name.rstrip('s')}?"
        )
        return f"it has {counted(cells, 'cell')}, where {self.header.width} are expected. {hint}"


_LEADING_COLUMNS = ("SECURITIES", "ERROR CODE", "NUM FLDS")
_END_OF_DATA = re.compile(rb"^END-OF-DATA\b", re.M)


def is_reply(text: str) -> bool:
    return text[:1000].lstrip().startswith("START-OF-FILE")


def reply_header(name: str, text: str) -> tuple[Delimited, Header]:
    lines = [line.strip() for line in text.split("\n")]
    try:
        fields_start = lines.index("START-OF-FIELDS")
        fields_end = lines.index("END-OF-FIELDS")
        data_start = lines.index("START-OF-DATA") + 1
    except ValueError:
        raise InputError(f"{name} is a Data License file with no list of fields, or no data.") from None
    settings = dict(line.split("=", 1) for line in lines[:fields_start] if "=" in line)
    if settings.get("PROGRAMNAME", "getdata") != "getdata":
        raise InputError(f"{name} is a Data License reply of a kind that is not read. Only getdata is.")
    dialect = Delimited(settings.get("DELIMITER", "|")[:1] or "|")
    fields = [line for line in lines[fields_start + 1 : fields_end] if line and not line.startswith("#")]
    labels = [*_LEADING_COLUMNS, *fields, ""]  # Each row ends with the delimiter.
    limits.check_columns(name, len(labels))
    rows = islice(dialect.split("\n".join(lines[data_start:]), data_start + 1), limits.HEAD_ROWS)
    sample = [row.cells for row in rows if len(row.cells) == len(labels)]
    return dialect, Header([labels], sample, first_data_row=data_start + 1, rows_can_slip=True)


def up_to_end_of_data(name: str, blocks: Iterator[Lines]) -> Iterator[Lines]:
    """The rest is still read, since the file's hash needs it."""
    has_ended = False
    for lines in blocks:
        end = _END_OF_DATA.search(lines.data)
        if end and not has_ended:
            data = lines.data[: end.start()]
            yield replace(lines, data=data, count=data.count(b"\n"))
            has_ended = True
        elif not has_ended:
            yield lines
    if not has_ended:
        raise InputError(f"{name} is a Data License reply with no END-OF-DATA. Is it cut short?")
