"""Tables as aligned text. Whole columns are written at once: there can be a million rows.

On a terminal a table keeps to its width. Elsewhere each row is one line, with nothing cut.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
from rich.cells import cell_len

from indexfarm.cli.output import numbers
from indexfarm.cli.output.fitting import GAP, Need, fit, heading, wrapped
from indexfarm.cli.output.layout import Layout
from indexfarm.exports.pieces import ROWS_AT_ONCE, pieces_of

_CONTROL_CHARACTER = r"[\x00-\x1f\x7f-\x9f]"


@dataclass(frozen=True)
class _Column:
    need: Need
    cells: pa.Array
    sizes: pa.Array
    """The places that each cell takes on a terminal."""
    is_number: bool


def write_table(frames: Iterable[Any], layout: Layout, room: int | None, file: IO[bytes]) -> list[str]:
    """Returns the names of the columns that had values, but no room."""
    left_out: dict[str, None] = {}
    last_widths = None
    for table in _batches(frames):
        names = layout.shown(table.column_names)
        columns = [_column(name, table[name].combine_chunks(), layout) for name in names]
        needs = [column.need for column in columns]
        optional = layout.dispensable(names)
        widths = fit(needs, optional, room) if room else {need.name: need.full for need in needs}
        left_out |= {need.name: None for need in needs if need.widest and need.name not in widths}
        shown = [column for column in columns if column.need.name in widths]
        if not shown:
            continue
        lines = _rows(shown, list(widths.values()), layout.lines)
        if last_widths is None or (room and widths != last_widths):
            headings = [heading(name, width) for name, width in widths.items()]
            lines.insert(0, _side_by_side(headings, shown, list(widths.values())))
        file.write("\n".join([*lines, ""]).encode())
        last_widths = widths
    return list(left_out)


def _batches(frames: Iterable[Any]) -> Iterator[pa.Table]:
    """Small pieces are put together, so that their columns line up."""
    waiting: list[pa.Table] = []
    for piece in pieces_of(frames):
        waiting.append(piece)
        if sum(map(len, waiting)) >= ROWS_AT_ONCE:
            yield pa.concat_tables(waiting, promote_options="permissive")
            waiting = []
    if waiting:
        yield pa.concat_tables(waiting, promote_options="permissive")


def _column(name: str, values: pa.Array, layout: Layout) -> _Column:
    is_float = pa.types.is_floating(values.type)
    is_number = is_float or pa.types.is_integer(values.type) or name in layout.styles
    if is_float or name in layout.styles:
        cells = _styled(name, values, layout)
    else:
        cells = pc.replace_substring_regex(values.cast(pa.string()).fill_null(""), _CONTROL_CHARACTER, " ")
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        sizes = pc.utf8_length(cells)
    else:
        sizes = pa.array([cell_len(cell) for cell in cells.to_pylist()], pa.int32())
    is_text = pa.types.is_string(values.type) and not is_number
    return _Column(Need(name, pc.max(sizes).as_py() or 0, is_text), cells, sizes, is_number)


def _styled(name: str, values: pa.Array, layout: Layout) -> pa.Array:
    listed = values.to_pylist()
    usual = None if layout.as_stored else numbers.BY_COLUMN.get(name)
    style = layout.styles.get(name) or usual or numbers.in_full(listed)
    return pa.array(["" if _is_missing(value) else style(value) for value in listed], pa.string())


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _rows(columns: Sequence[_Column], widths: Sequence[int], most_lines: int | None) -> list[str]:
    """Only the rows with a cell that is too long are put together one by one."""
    padded = []
    too_long = set()
    for column, width in zip(columns, widths, strict=True):
        spare = pc.subtract(width, column.sizes)
        spaces = pc.binary_repeat(" ", pc.max_element_wise(spare, 0))
        parts = (spaces, column.cells) if column.is_number else (column.cells, spaces)
        padded.append(pc.binary_join_element_wise(*parts, ""))
        too_long.update(pc.indices_nonzero(pc.less(spare, 0)).to_pylist())
    rows: list[str] = pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(*padded, GAP)).to_pylist()
    for row in too_long:
        cells = [
            wrapped(column.cells[row].as_py(), width, most_lines)
            for column, width in zip(columns, widths, strict=True)
        ]
        rows[row] = _side_by_side(cells, columns, widths)
    return rows


def _side_by_side(cells: Sequence[list[str]], columns: Sequence[_Column], widths: Sequence[int]) -> str:
    """A row whose cells have several lines."""
    lines = []
    for texts in zip_longest(*cells, fillvalue=""):
        parts = []
        for text, column, width in zip(texts, columns, widths, strict=True):
            spaces = " " * (width - cell_len(text))
            parts.append(spaces + text if column.is_number else text + spaces)
        lines.append(GAP.join(parts).rstrip())
    return "\n".join(lines)
