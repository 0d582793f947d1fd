"""The ways in which text parts its columns, and which of them makes the most sense of a header."""

import csv
import io
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from indexfarm.errors import InputError
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import BrokenRow, Header, Row
from indexfarm.marketdata.reading.layout.header_row import Clues, find_header, header_score
from indexfarm.marketdata.reading.values.dates import looks_like_date

_END = "\ufdd0"
"""A non-character. Read as a last line, it shows whether a quote was left open."""
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_PHRASE = re.compile(r'"[^"]*"(?!\S)|\S+(?: [^\s"]\S*)*')
_THOUSANDS = re.compile(r"(?<=\d)(,\d{3})+(?=[ .;)]|$)")
_FIGURES = re.compile(r"-?\d[\d./-]*|\s+-?\d+[./-]\d[\d./-]*")
_OPEN_QUOTE = "a quote opens and does not close. Is the file cut short?"


@dataclass(frozen=True)
class Delimited:
    delimiter: str

    @property
    def name(self) -> str:
        return {",": "comma", ";": "semicolon", "\t": "tab"}.get(self.delimiter, self.delimiter)

    def split(self, text: str, first_row: int) -> Iterator[Row | BrokenRow]:
        lines = chain(io.StringIO(text, newline=None), [_END])
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        number = first_row
        try:
            for cells in reader:
                following = first_row + reader.line_num
                if following - number > 1 and self._swallows_rows(cells):
                    yield BrokenRow(number, [], _OPEN_QUOTE)
                elif cells and cells != [_END]:
                    yield Row(number, cells)
                number = following
        except csv.Error:
            yield BrokenRow(number, [], "a cell is longer than the limit, or a quote does not close.")

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Two stray quotes make one cell of the rows between them. A disclaimer has commas, but no values."""
        if cells[-1].endswith(_END):
            return True
        least = max(len(cells) - 1, 1)
        spanning = [cell for cell in cells if "\n" in cell and cell.count(self.delimiter) >= least]
        stands_alone = sum(bool(cell.strip()) for cell in cells) <= 2
        return any(not stands_alone or self._holds_values(cell) for cell in spanning)

    def _holds_values(self, text: str) -> bool:
        """Whether a line has a cell of figures. A comma in prose has a space, or groups thousands."""
        lines = (line.split(self.delimiter) for line in _THOUSANDS.sub("", text).split("\n"))
        return any(_FIGURES.fullmatch(cell) for cells in lines if len(cells) > 1 for cell in cells)


@dataclass(frozen=True)
class Spaced:
    """Columns set apart by spaces."""

    phrases: bool
    """A single space does not part two headers."""
    starts: tuple[int, ...] = ()
    ends: tuple[int, ...] = ()
    delimiter = " "
    name = "spaces"

    def under(self, header_line: str) -> "Spaced":
        """The same, knowing where the headers stand, so that an empty cell keeps its place."""
        cells = list((_PHRASE if self.phrases else _WORD).finditer(header_line.expandtabs()))
        return Spaced(self.phrases, tuple(c.start() for c in cells), tuple(c.end() for c in cells))

    def split(self, text: str, first_row: int) -> Iterator[Row | BrokenRow]:
        for number, line in enumerate(io.StringIO(text, newline=None), first_row):
            if not line.isspace():
                yield Row(number, [_unquoted(cell) for cell in self._cells(line.expandtabs())])

    def _cells(self, line: str) -> list[str]:
        phrases: list[str] = _PHRASE.findall(line)
        if not self.starts:
            return phrases if self.phrases else _WORD.findall(line)
        if len(phrases) == len(self.starts):
            return phrases
        placed = self._by_position(line)
        if placed and (placed[-1] or line.endswith("\n")):  # Otherwise the line may be cut short.
            return placed
        words: list[str] = _WORD.findall(line)
        return words if len(words) == len(self.starts) else phrases

    def _by_position(self, line: str) -> list[str] | None:
        """Each cell is the words under its header, if the line is laid out like the header at all."""
        spans: dict[int, tuple[int, int]] = {}
        for phrase in _PHRASE.finditer(line):
            column = None
            start = phrase.start()
            for word in _WORD.finditer(line, phrase.start(), phrase.end()):
                first = bisect_right(self.ends, word.start())
                beyond = bisect_left(self.starts, word.end())
                if beyond - first > 1:
                    return None
                if beyond > first and first != column:
                    if first in spans:
                        return None
                    start = start if column is None else word.start()
                    column = first
                elif beyond == first and column is not None and spans[column][1] == self.ends[column]:
                    column = None  # That cell is right-aligned, so it ends there.
                    start = word.start()
                if column is not None:
                    spans[column] = start, word.end()
            if column is None:
                return None
        padded = all(start - end > 1 for end, start in zip(self.ends, self.starts[1:], strict=False))
        flush = all(start == self.starts[c] or end == self.ends[c] for c, (start, end) in spans.items())
        if not (padded or flush):
            return None
        return [line[slice(*spans.get(column, (0, 0)))] for column in range(len(self.starts))]


Dialect = Delimited | Spaced


def _unquoted(cell: str) -> str:
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


_DECLARED = re.compile(r'"?sep=([,;\t|:~^])"?[,;\s]*\n', re.I)
_MARKUP = re.compile(r'\s*(<[?!]?[a-z]+[\s>].*(</|/>)|\{\s*"|\[\s*[{\[])', re.I | re.S)


def find_dialect(name: str, text: str, clues: Clues) -> tuple[Dialect, Header]:
    text = "".join(islice(io.StringIO(text), clues.head_lines))
    if not re.search(r'[^\s,;|"]', text) and text.count("\n") >= limits.HEAD_ROWS:
        raise InputError(
            f"{name} starts with empty lines, and the header is looked for in the first {limits.HEAD_ROWS} "
            f"rows and {clues.head_lines:,} lines. If it stands further down, give --header-row N."
        )
    if not text.strip():
        raise InputError(f"{name} is empty.")
    if _MARKUP.match(text[:10_000]):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table. Did a download fail?")
    if text.count("\0", 0, 1000) > 200:
        raise InputError(f"{name} is not a text file, a workbook or Parquet.")
    declared = _DECLARED.match(text)
    dialect = Delimited(declared[1]) if declared else _best_dialect(text, clues)
    rows = _head(dialect, text, clues)
    if isinstance(dialect, Spaced):
        dialect, rows = _aligned(dialect, text, find_header(name, rows, clues), clues)
    return dialect, find_header(name, rows, clues)


def _head(dialect: Dialect, text: str, clues: Clues) -> list[Row]:
    rows = islice(dialect.split(text, 1), clues.head_rows)
    return [Row(row.number, row.cells) for row in rows]


def _best_dialect(text: str, clues: Clues) -> Dialect:
    def merits(dialects: list[Dialect]) -> Iterator[tuple[tuple[int, int], Dialect]]:
        for dialect in dialects:
            rows = [row.cells[: limits.COLUMNS] for row in _head(dialect, text, clues) if len(row.cells) > 1]
            score = max((header_score(cells, clues)[0] for cells in rows), default=0)
            yield (score, sum(any(map(looks_like_date, cells[:50])) for cells in rows)), dialect

    merit, best = max(merits([Delimited(d) for d in ",;\t|" if d in text or d == ","]), key=lambda m: m[0])
    whole_lines = (header_score([line], clues)[0] for line in text[:10_000].splitlines())
    if merit[0] or any(whole_lines):  # A line that is itself a column's name heads a file of one column.
        return best
    spaced_merit, spaced = max(merits([Spaced(True), Spaced(False)]), key=lambda m: m[0])
    named = spaced_merit[0] > (1 if merit[1] else 0)
    return spaced if named else best


def _aligned(dialect: Spaced, text: str, header: Header, clues: Clues) -> tuple[Spaced, list[Row]]:
    """Split again, now that the header's line is known."""
    if not header.number:
        return dialect, _head(dialect, text, clues)
    placed = dialect.under(text.split("\n", header.number)[header.number - 1])
    above = [row for row in _head(dialect, text, clues) if row.number <= header.number]
    return placed, above + [row for row in _head(placed, text, clues) if row.number > header.number]
