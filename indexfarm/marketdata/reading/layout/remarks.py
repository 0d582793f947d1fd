"""Takes out the rows that are not data: empty ones, comments, repeated headers, totals and footers.

A row is passed over only on positive evidence. Anything else that does not fit is an error.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, codes_of, flags_of
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Block, BrokenRow, is_text, text_at
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.problems import Cause, Findings, shown
from indexfarm.marketdata.reading.values.dates import looks_like_date, written
from indexfarm.marketdata.reading.values.numbers import looks_like_number
from indexfarm.marketdata.reading.values.options import is_left_out
from indexfarm.marketdata.reading.values.spelling import squeezed, tidied

_RULE = re.compile(r"[-=_:+|* ]{3,}|```\w*")
_SPREADSHEET_ERROR = re.compile(r"#N|#[A-Z/0]+[!?]|#+$|#formula")
_TOTAL = re.compile(r"((grand |sub-? ?)?totals?|summe?|gesamt|average|mean|count)( \w+)?:?", re.I)
_FOOTER = re.compile(
    r"[#*©]|//|\(c\) |\(?\d[\d,]* (rows?|records?)\b|\[\d+ rows|\(?\d\) \w|page \d"
    r"|(end of|generated|exported|created|downloaded|last updated?|data as of|copyright)\b"
    r"|(sources?|notes?|disclaimer|eof|end|trailer)$|[^\W\d][\w ]{1,30}:( |$)",
    re.I,
)


class _OddRow(NamedTuple):
    """A row that may not be data."""

    number: int
    cells: list[str]
    is_ragged: bool

    @property
    def filled(self) -> list[str]:
        return [text for text in map(tidied, self.cells) if text]


def without_remarks(block: Block, layout: Layout, decimal_mark: str, findings: Findings) -> Block:
    suspect = _suspects(block, layout)
    if not block.broken and not suspect.any():
        return block
    blank = np.logical_and.reduce([blank_cells(cells) for cells in block.columns.values()])
    odd = [_OddRow(row.number, row.cells, is_ragged=True) for row in block.broken]
    suspects = np.flatnonzero(suspect & ~blank)[: limits.REMARKS].tolist()
    odd += [_whole_row(block, layout, index) for index in suspects]
    odd = sorted(row for row in odd if row.filled)
    last_data = int(block.rows[~suspect & ~blank].max(initial=0))
    passed = {row.number for row in odd if _is_remark(row, layout)}
    passed |= _rest_of_footer([row for row in odd if row.number > last_data], passed, last_data, layout)
    # Only a file's last row can be cut short, so a short row before that may be left to --where.
    last = max([last_data, *(row.number for row in odd)])
    passed |= {
        row.number for row in block.broken if row.number < last and is_left_out(row, layout, decimal_mark)
    }
    for row in odd:
        if row.number in passed and not all(map(_RULE.fullmatch, row.filled)):
            findings.remarks.append((row.number, shown(" ".join(row.filled))))
    _refuse_broken(block.broken, passed, findings)
    return block.filtered(~blank & ~np.isin(block.rows, list(passed)))


def _whole_row(block: Block, layout: Layout, index: int) -> _OddRow:
    cells = [""] * layout.header.width
    for position, column in block.columns.items():
        cells[position] = text_at(column, index)
    return _OddRow(int(block.rows[index]), cells, is_ragged=False)


def _refuse_broken(broken: Sequence[BrokenRow], passed: set[int], findings: Findings) -> None:
    for row in broken:
        if row.number not in passed:
            text = f" {shown(','.join(row.cells))}:" if row.cells else ""
            findings.add(row.why, Cause(f"row {row.number}:{text} {row.why}", [row.number]), fatal=True)
    if len(broken) > limits.REMARKS and not findings.errors:
        last = broken[-1].number
        why = f"more than the limit of {limits.REMARKS:,} rows here are not data."
        findings.add(why, Cause(f"row {last}: {why}", [last]), fatal=True)


def _rest_of_footer(tail: Sequence[_OddRow], remarks: set[int], last_data: int, layout: Layout) -> set[int]:
    """Below the data, a line that cannot be a row, such as a document number, goes with the prose."""
    prose = [row.number for row in tail if row.number in remarks and not row.filled[0].startswith("#")]
    if not prose:
        return set()
    is_set_apart = tail[0].number > last_data + 1
    start = tail[0].number if is_set_apart else prose[0]
    return {row.number for row in tail if row.number >= start and _cannot_be_data(row, layout)}


def _cannot_be_data(row: _OddRow, layout: Layout) -> bool:
    if written(_date_cell(row, layout)):
        return False
    is_labelled = len(row.filled) == 2 and layout.header.width > 3
    return len(row.filled) == 1 or (row.is_ragged and (is_labelled or not _has_values(row)))


def _date_cell(row: _OddRow, layout: Layout) -> str:
    place = layout.positions.get("date")
    return row.cells[place].strip() if place is not None and place < len(row.cells) else ""


def _has_values(row: _OddRow) -> bool:
    return any(looks_like_number(text) or looks_like_date(text) for text in row.filled[1:])


def _where(cells: pa.Array, test: Callable[[str], bool]) -> Flags:
    """Where a cell is null, or its text passes the test."""
    if not is_text(cells):
        return flags_of(cells.is_null()) if cells.null_count else np.zeros(len(cells), np.bool_)
    codes, distinct = codes_of(cells)
    return np.array([*(test(text or "") for text in distinct.to_pylist()), True])[codes]


def blank_cells(cells: pa.Array) -> Flags:
    if not is_text(cells):
        return flags_of(cells.is_null(nan_is_null=True))
    if pa.types.is_dictionary(cells.type):
        codes, distinct = codes_of(cells)
        return np.append(blank_cells(distinct), True)[codes]
    return ~flags_of(pc.match_substring_regex(cells, r"[^\s\x00\x{a0}\x{feff}]"))


def _suspects(block: Block, layout: Layout) -> Flags:
    """Rows with no date. If the file has no dates, those with an empty cell where a value is required."""
    if "date" in layout.positions:
        return _where(block.columns[layout.positions["date"]], lambda text: not written(text))
    required = [place for place, column in layout.read.items() if column.presence == "required"]
    blank = [blank_cells(block.columns[place]) for place in required or layout.read]
    return np.asarray(np.logical_or.reduce(blank))


def _is_remark(row: _OddRow, layout: Layout) -> bool:
    filled = row.filled
    date_cell = _date_cell(row, layout)
    if written(date_cell):
        return False
    read = layout.read
    labels = layout.header.rows[0]
    if len(row.cells) == len(labels) and all(
        squeezed(row.cells[p]) == squeezed(labels[p]) != "" for p in read
    ):
        return True
    if all(map(_RULE.fullmatch, filled)) or _TOTAL.fullmatch(filled[0]):
        return True
    is_comment = filled[0].startswith("#")
    is_whole = (
        not row.is_ragged and len(filled) >= len(read) > 1 and not any(" " in text for text in filled[1:])
    )
    if is_whole and not (is_comment or filled[0].endswith(":")):
        return False
    if _FOOTER.match(filled[0]) and not _SPREADSHEET_ERROR.match(filled[0]):
        return not _has_values(row) or row.is_ragged or len(filled) == 2 < len(read) or is_comment
    if _has_values(row) or date_cell[:1].isdigit() or looks_like_date(filled[0]):
        return False
    return _is_prose(filled, layout, ragged=row.is_ragged)


def _is_prose(filled: Sequence[str], layout: Layout, *, ragged: bool) -> bool:
    """What is left of a row cut short can look like prose too: a name, or the start of `May 3, 2024`."""
    words = len(filled[0].split())
    if layout.positions.get("date") != 0:
        names = [row[0] for row in layout.header.sample if any(row[1:])]
        return words > max((len(name.split()) for name in names), default=1) + 2
    heading = words > 1 and (ragged or len(filled) == 1) and not any(map(str.isdigit, filled[0]))
    return heading or words > 3
