"""Takes out the rows that are not data: empty ones, comments, repeated headers, totals and footers.

A row is passed over only on positive evidence. Anything else that does not fit is an error.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, codes_of, flags_of
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.cells import cell_text
from indexfarm.marketdata.reading.grid import Block, is_text
from indexfarm.marketdata.reading.layout.matching import Layout
from indexfarm.marketdata.reading.problems import Findings, shown
from indexfarm.marketdata.reading.values.dates import looks_like_date, written
from indexfarm.marketdata.reading.values.numbers import looks_like_number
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


def without_remarks(block: Block, layout: Layout, findings: Findings) -> Block:
    for row in block.broken:
        if not _passes(row.number, row.cells, layout, findings, ragged=True):
            text = f" {shown(','.join(row.cells))}:" if row.cells else ""
            findings.refuse(row.number, f"row {row.number}:{text} {row.why}")
    if len(block.broken) > limits.REMARKS and not findings.errors:
        last = block.broken[-1].number
        findings.refuse(
            last, f"row {last}: more than the limit of {limits.REMARKS:,} rows here are not data."
        )
    suspect = _suspects(block, layout)
    if not suspect.any():
        return block
    dropped = np.logical_and.reduce([blank_cells(cells) for cells in block.columns.values()])
    for index in np.flatnonzero(suspect & ~dropped)[: limits.REMARKS].tolist():
        cells = [""] * layout.header.width
        for position, column in block.columns.items():
            cells[position] = text_at(column, index)
        dropped[index] = _passes(int(block.rows[index]), cells, layout, findings, ragged=False)
    kept = pa.array(~dropped)
    return Block({place: cells.filter(kept) for place, cells in block.columns.items()}, block.rows[~dropped])


def text_at(cells: pa.Array, index: int) -> str:
    if pa.types.is_date32(cells.type):  # Python's dates end with the year 9999.
        return cells.slice(index, 1).cast(pa.string())[0].as_py() or ""
    return cell_text(cells[index].as_py())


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


def _passes(number: int, cells: Sequence[str], layout: Layout, findings: Findings, *, ragged: bool) -> bool:
    filled = [text for cell in cells if (text := tidied(cell))]
    if not filled or not _is_remark(cells, filled, layout, ragged=ragged):
        return False
    if not all(map(_RULE.fullmatch, filled)):
        findings.remarks.append((number, shown(" ".join(filled))))
    return True


def _is_remark(cells: Sequence[str], filled: Sequence[str], layout: Layout, *, ragged: bool) -> bool:
    header = layout.header
    place = layout.positions.get("date")
    date_cell = cells[place].strip() if place is not None and place < len(cells) else ""
    if written(date_cell):
        return False
    labels = header.rows[0]
    if len(cells) == len(labels) and all(
        squeezed(cells[p]) == squeezed(labels[p]) != "" for p in layout.read
    ):
        return True
    if all(map(_RULE.fullmatch, filled)) or _TOTAL.fullmatch(filled[0]):
        return True
    whole = not ragged and len(filled) >= len(layout.read) > 1 and not any(" " in text for text in filled[1:])
    if whole and not (filled[0].startswith("#") or filled[0].endswith(":")):
        return False
    has_values = any(looks_like_number(text) or looks_like_date(text) for text in filled[1:])
    if _FOOTER.match(filled[0]) and not _SPREADSHEET_ERROR.match(filled[0]):
        return not has_values or ragged or len(filled) == 2 < len(layout.read) or filled[0][0] == "#"
    if has_values or date_cell[:1].isdigit() or looks_like_date(filled[0]):
        return False
    return _is_prose(filled, layout, ragged=ragged)


def _is_prose(filled: Sequence[str], layout: Layout, *, ragged: bool) -> bool:
    """What is left of a row cut short can look like prose too: a name, or the start of `May 3, 2024`."""
    words = len(filled[0].split())
    if layout.positions.get("date") != 0:
        return words > max((len(row[0].split()) for row in layout.header.sample), default=1) + 2
    heading = words > 1 and (ragged or len(filled) == 1) and not any(map(str.isdigit, filled[0]))
    return heading or words > 3
