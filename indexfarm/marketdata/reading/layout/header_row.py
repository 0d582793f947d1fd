"""Finds the header among the first rows: below any titles, and perhaps several rows deep."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Grid, Header, Row
from indexfarm.marketdata.reading.layout.synonyms import (
    columns_of,
    header_key,
    header_keys,
    is_id_label,
    is_row_label,
    last_resort_keys,
    only_describes,
)
from indexfarm.marketdata.reading.problems import MissingColumnsError, listed, shown
from indexfarm.marketdata.reading.values.dates import looks_like_date, month_in
from indexfarm.marketdata.reading.values.numbers import looks_like_number
from indexfarm.marketdata.reading.values.spelling import is_no_value, tidied
from indexfarm.marketdata.tables import TableSpec

_ROWS_AROUND = 8
_METADATA_ROWS = 30
_SCORED_CELLS = 500
_DESCRIBES_COLUMN = re.compile(
    r"[\W_]*(units?|text|string|date|ticker|name|description|currency|code|iso|[dmyjt/.-]{6,10})?[\W_]*", re.I
)
_DECIMAL = re.compile(r"\s*[-+]?\d+[.,]\d+\s*")
_TIMESTAMP = re.compile(r"\d{4}.*\d\d:\d\d")
_SECURITY_NUMBER = re.compile(r"[A-Z]{2}[0-9A-Z]{9}\d|\d{3}[0-9A-Z]{5}\d")
"""An ISIN or a CUSIP."""


@dataclass(frozen=True)
class Clues:
    """What is known of the header before the file is read."""

    columns: Mapping[str, str]
    """The column that each header stands for, by `header_key`."""
    key: tuple[str, ...]
    row: int | None
    """From --header-row."""

    @property
    def head_rows(self) -> int:
        """How many rows to look at."""
        return limits.HEAD_ROWS + (self.row or 0)

    @property
    def head_lines(self) -> int:
        """Of a text file, some of whose lines are empty."""
        return 5 * limits.HEAD_ROWS + (self.row or 0)

    def column_under(self, label: str) -> str | None:
        return self.columns.get(header_key(label))


def clues_of(spec: TableSpec, options: ReadOptions) -> Clues:
    known: dict[str, str] = {}
    for keys_of in (last_resort_keys, header_keys):
        known |= {key: column.name for column in columns_of(spec) for key in keys_of(spec, column.name)}
    for name, label in options.columns.items():
        known[header_key(re.sub(r"#\d+$", "", label))] = name.lower()
    known.pop("", None)
    return Clues(known, spec.key, options.header_row)


def header_score(cells: Sequence[str], clues: Clues) -> tuple[int, bool]:
    """How many of the table's columns a row names, and whether the date is one."""
    some = [*cells[:_SCORED_CELLS], *cells[_SCORED_CELLS:][-1:]]
    if any(map(looks_like_date, some)):
        return 0, False
    named = {clues.column_under(cell) for cell in some if cell} - {None}
    if len(named) == 1 and "date" not in named and any(map(_DECIMAL.fullmatch, some)):
        return 0, False  # A row of data, in which a word happens to be a header.
    return len(named), "date" in named


def find_header(name: str, head: Sequence[Row], clues: Clues) -> Header:
    limits.check_columns(name, max((len(row.cells) for row in head), default=0))
    rows = [row for row in head if any(map(tidied, row.cells))]
    if not rows:
        raise InputError(f"{name} holds no table: it is empty, or its first cell does not end.")
    doubts: list[str] = []
    best = _naming_row(rows, clues, doubts) if clues.row is None else _chosen_row(name, rows, clues.row)
    if best is None:
        width = _width([], rows)
        sample = [row.cells for row in rows if len(row.cells) == width]
        return Header([[""] * width], sample, first_data_row=rows[0].number)
    first = _start_of_block(rows, best, _ROWS_AROUND)
    last = _last_header_row(rows, best, clues, doubts)
    dated = [place for place in range(best, last + 1) if header_score(rows[place].cells, clues)[1]]
    main = dated[0] if dated and clues.row is None else best
    stack = [rows[main], *rows[main + 1 : last + 1], *reversed(rows[first:main])]
    width = _width(rows[main].cells, rows[last + 1 :])
    if clues.row is None:
        _refuse_data_above(name, rows[:main], rows[main], width)
    # What follows the header is data, unless blank. A line too damaged to split must not be passed over.
    start = next((row.number for row in head if row.number > rows[last].number), rows[last].number + 1)
    return Header(
        rows=[_fitted(_labels(row), width) for row in stack],
        sample=_sample(rows[last + 1 :], rows[main].cells, width),
        numbers=[row.number for row in stack],
        first_data_row=start,
        titles=[", ".join(filter(None, _labels(row)))[:1000] for row in rows[:main]],
        is_chosen=clues.row is not None,
        doubts=doubts,
    )


def next_section(name: str, grid: Grid, clues: Clues, first: int, last: float) -> tuple[int, Header] | None:
    """The first row of a section that starts about row `first` or by row `last`, with its header."""
    above = grid.header
    titles: list[Row] = []
    previous = max(first - 2 * _ROWS_AROUND, above.first_data_row)
    rows = (row for row in grid.rows(previous) if any(map(tidied, row.cells)))
    for row in takewhile(lambda row: row.number <= last + _METADATA_ROWS, rows):
        filled = [cell for cell in row.cells[:_SCORED_CELLS] if cell.strip()]
        is_set_apart = row.number > previous + 1 or bool(titles)
        previous = row.number
        are_words = not any(looks_like_number(cell) or looks_like_date(cell) for cell in filled)
        score = header_score(row.cells, clues)[0] if are_words else 0
        is_unlike = titles and len(filled) != sum(map(bool, above.rows[0][:_SCORED_CELLS]))
        if score > 1 or (are_words and len(filled) > 2 and is_set_apart and (score or is_unlike)):
            head = [*titles, row, *islice(rows, limits.HEAD_ROWS)]
            header = find_header(name, head, replace(clues, row=row.number))
            inherited = [*header.titles, *above.titles[:_METADATA_ROWS]]
            return head[0].number, replace(header, titles=inherited, rows_can_slip=above.rows_can_slip)
        may_be_data = _is_data(row.cells) or any(map(looks_like_number, filled))
        is_title = len(filled) <= 2 and not (may_be_data and (row.number <= first or not titles))
        titles = (
            [*titles, row][-_METADATA_ROWS:] if is_title and (is_set_apart or row.number == first) else []
        )
    return None


def _labels(row: Row) -> list[str]:
    return [" ".join(tidied(cell).split()) for cell in row.cells]


def _chosen_row(name: str, rows: Sequence[Row], number: int) -> int | None:
    if not number:
        return None
    numbers = [row.number for row in rows]
    if number not in numbers:
        raise MissingColumnsError(
            f"{name} has nothing on row {number}, which --header-row names. Rows count from 1, as an editor "
            "shows them."
        )
    return numbers.index(number)


def _naming_row(rows: Sequence[Row], clues: Clues, doubts: list[str]) -> int | None:
    """The row with the most known headers. With none, it is among the rows just above the data."""
    scores = [header_score(row.cells, clues) for row in rows]
    best = scores.index(max(scores))
    dated = _row_of_dates(rows) if scores[best] < (2, False) and not scores[best][1] else None
    if dated is not None or scores[best][0]:
        return best if dated is None else dated
    first_data = _first_data_row(rows)
    if first_data is None:
        doubts.append(
            f"row {rows[0].number}: {shown(','.join(rows[0].cells))} was taken for the header. If it is "
            "data, give --header-row 0."
        )
        return 0
    if not first_data:
        return None
    last = first_data - 1
    block = {
        place: _labels(rows[place]) for place in range(_start_of_block(rows, last, _METADATA_ROWS), last + 1)
    }
    naming = [place for place, (label, *cells) in block.items() if not only_describes(label, cells)]
    with_ids = [place for place in naming if is_id_label(block[place][0])]
    if with_ids:
        return with_ids[-1]
    is_plain = last in naming and not any(map(_TIMESTAMP.search, block[last]))
    return last if is_plain or not naming else naming[0]


def _row_of_dates(rows: Sequence[Row]) -> int | None:
    """A header with a date over each column of figures, where the rows do not start with dates."""
    for place, (row, below) in enumerate(pairwise(rows)):
        dated = [at for at, cell in enumerate(row.cells[: len(below.cells)]) if looks_like_date(cell)]
        if not dated or not dated[0] or len(row.cells) < len(below.cells) - 1:
            continue
        under = [other.cells[at] for other in rows[place + 1 :][:20] for at in dated if at < len(other.cells)]
        figures = sum(looks_like_number(cell) and not looks_like_date(cell) for cell in under)
        are_words = not any(looks_like_number(cell) for cell in row.cells if not looks_like_date(cell))
        if are_words and figures > len(under) - figures - sum(map(is_no_value, under)):
            starts = (looks_like_date(other.cells[0]) for other in rows[place + 1 :] if any(other.cells[1:]))
            return None if any(starts) or (len(dated) == 1 and not is_id_label(row.cells[0])) else place
    return None


def _first_data_row(rows: Sequence[Row]) -> int | None:
    """The first with a date and values. In a file with none, the first that is shaped like the next."""
    dated = [place for place, row in enumerate(rows) if _is_data(row.cells)]
    # A date by itself above other text is that of the download.
    dated = [p for p in dated if sum(map(bool, rows[p].cells)) > 1 or p + 1 in (*dated, len(rows))]
    leading = [place for place in dated if looks_like_date(rows[place].cells[0])]
    if dated:
        return leading[0] if 2 * len(leading) >= len(dated) else dated[0]
    shapes = [list(map(_shape, row.cells[:_SCORED_CELLS])) for row in rows]
    for place, (shape, following) in enumerate(zip(shapes, [*shapes[1:], shapes[-1]], strict=True)):
        pairs = [(own, other) for own, other in zip(shape, following, strict=False) if own and other]
        is_alike = len(shape) == len(following) and all(own == other for own, other in pairs)
        if is_alike and any(own != "text" for own, _ in pairs):
            return place
    return None


def _shape(cell: str) -> str:
    if is_no_value(cell):
        return ""
    if looks_like_date(cell):
        return "date"
    return "figures" if looks_like_number(cell) or _SECURITY_NUMBER.fullmatch(cell.strip()) else "text"


def _is_data(cells: Sequence[str]) -> bool:
    """A date beside a label, as in `Exported,2024-01-31`, is not."""
    if not any(map(looks_like_date, cells)):
        return False
    return looks_like_date(cells[0]) or any(map(looks_like_number, cells))


def _start_of_block(rows: Sequence[Row], last: int, most: int) -> int:
    """The first of the rows that lead up to one with no empty row between, but among labelled rows."""
    first = last
    while first and last - first < most:
        above, row = rows[first - 1 : first + 1]
        is_labelled = all(is_row_label(r.cells[0]) and all(r.cells[1:3]) for r in (above, row))
        if above.number < row.number - 1 and not (is_labelled and len(above.cells) == len(row.cells)):
            break
        first -= 1
    return first


def _last_header_row(rows: Sequence[Row], best: int, clues: Clues, doubts: list[str]) -> int:
    labels = rows[best].cells
    last = best
    while last + 1 < len(rows) and last - best < _ROWS_AROUND:
        if not _continues_header(rows[last + 1].cells, labels, clues):
            break
        last += 1
    metadata = _metadata_before_dates(
        rows[last + 1 :], [*map(clues.column_under, labels[:_SCORED_CELLS])], clues
    )
    if metadata:
        named = listed([row.cells[0] for row in metadata])
        doubts.append(f"row {metadata[0].number} on: these describe the columns, and are not data: {named}.")
    return last + len(metadata)


def _metadata_before_dates(rows: Sequence[Row], columns: list[str | None], clues: Clues) -> Sequence[Row]:
    """Central banks put rows such as `Decimals,4` and `Unit,USD` between the names and the first date.

    A first row of data whose date is bad must not pass, so one of them must plainly be no such row.
    """
    dates = columns.index("date") if "date" in columns else 0
    is_long = dates > 0 or bool({*columns[1:]} & {*clues.key[1:]})
    is_plain = False
    for place, (_, (label, *cells)) in enumerate(rows):
        if any(looks_like_date(cell) or month_in(cell) for cell in rows[place].cells[dates : dates + 1]):
            return rows[:place] if is_plain else []
        has_digits = any(map(str.isdigit, label))
        has_decimals = any(map(_DECIMAL.fullmatch, cells))
        is_labelled = is_row_label(label)
        may_be_data = is_no_value(label) or (has_digits and not is_labelled)
        if (may_be_data and any(map(looks_like_number, cells))) or (is_long and has_decimals):
            break
        is_plain |= is_labelled or not (is_long or has_digits or has_decimals)
    return []


def _continues_header(cells: Sequence[str], labels: Sequence[str], clues: Clues) -> bool:
    """Whether a row below the header holds more names, or units. A first row of bad data must not pass."""
    figures = [cell for cell in cells if cell.lstrip()[:1].isdigit()]
    if any(looks_like_date(cell) or looks_like_number(cell) for cell in figures):
        return False
    if header_score(cells, clues)[1]:
        return True
    keys = [place for place, label in enumerate(labels) if clues.column_under(label) in clues.key]
    return all(_DESCRIBES_COLUMN.fullmatch(cells[place][:100]) for place in keys or [0] if place < len(cells))


def _refuse_data_above(name: str, above: Sequence[Row], header: Row, width: int) -> None:
    for row in above:
        if len(row.cells) >= width and _is_data(row.cells) and sum(map(bool, row.cells)) > max(width // 2, 1):
            raise InputError(
                f"{name}, row {row.number}: this looks like data, but the header is on row {header.number}. "
                f"Give --header-row {header.number} to pass over all above it, or put one table in a file."
            )


def _width(labels: Sequence[str], data: Sequence[Row]) -> int:
    """The header and the rows may differ by trailing delimiters, if the rows agree among themselves."""
    named = max((place + 1 for place, label in enumerate(labels) if label.strip()), default=0)
    fitting = (row.cells for row in data if len(row.cells) >= named)
    padded = [cells for cells in fitting if not labels or not "".join(cells[len(labels) :]).strip()]
    widths = Counter(map(len, padded))
    if labels and widths[len(labels)] * 10 > len(padded):
        return len(labels)
    return widths.most_common(1)[0][0] if widths else len(labels)


def _fitted(cells: Sequence[str], width: int) -> list[str]:
    return [*cells[:width], *[""] * (width - len(cells))]


def _sample(rows: Sequence[Row], labels: Sequence[str], width: int) -> list[list[str]]:
    lengths = range(min(len(labels), width), max(len(labels), width) + 2)
    whole = (cells for _, cells in rows if len(cells) in lengths and not "".join(cells[width:]).strip())
    return [_fitted(cells, width) for cells in whole]
