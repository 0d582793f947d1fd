"""Finds the header among the first rows: below any titles, and perhaps several rows deep."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.marketdata.reading import limits
from indexfarm.marketdata.reading.grid import Header, Row
from indexfarm.marketdata.reading.layout.synonyms import columns_of, header_key, header_keys
from indexfarm.marketdata.reading.values.dates import looks_like_date
from indexfarm.marketdata.reading.values.numbers import looks_like_number
from indexfarm.marketdata.reading.values.spelling import tidied
from indexfarm.marketdata.tables import TableSpec

_ROWS_AROUND = 8
_SCORED_CELLS = 500
_DESCRIBES_COLUMN = re.compile(
    r"[\W_]*(units?|text|string|date|ticker|name|description|currency|code|iso|[dmyjt/.-]{6,10})?[\W_]*", re.I
)


@dataclass(frozen=True)
class Vocabulary:
    columns: Mapping[str, str]
    """The column that each header stands for, by `header_key`."""
    key: tuple[str, ...]


def vocabulary_of(spec: TableSpec, options: ReadOptions) -> Vocabulary:
    known = {key: c.name for c in columns_of(spec) for key in header_keys(spec, c.name)}
    mapped = {
        header_key(re.sub(r"#\d+$", "", label)): name.lower() for name, label in options.columns.items()
    }
    return Vocabulary({key: name for key, name in (known | mapped).items() if key}, spec.key)


def header_score(cells: Sequence[str], vocabulary: Vocabulary) -> tuple[int, bool]:
    """How many of the table's columns a row names, and whether the date is one."""
    some = [*cells[:_SCORED_CELLS], *cells[_SCORED_CELLS:][-1:]]
    if any(map(looks_like_date, some)):
        return 0, False
    named = {vocabulary.columns.get(header_key(cell)) for cell in some if cell} - {None}
    return len(named), "date" in named


def find_header(name: str, head: Sequence[Row], vocabulary: Vocabulary) -> Header:
    limits.check_columns(name, max((len(row.cells) for row in head), default=0))
    rows = [row for row in head if any(map(tidied, row.cells))]
    if not rows:
        raise InputError(f"{name} holds no table: it is empty, or its first cell does not end.")
    best = _naming_row(rows, vocabulary)
    if best is None:
        width = _width([], rows)
        return Header([[""] * width], _sample(rows, width), 0, rows[0].number)
    first = last = best
    while first and best - first < _ROWS_AROUND and rows[first - 1].number == rows[first].number - 1:
        first -= 1
    while last + 1 < len(rows) and last - best < _ROWS_AROUND:
        if not _continues_header(rows[last + 1].cells, rows[best].cells, vocabulary):
            break
        last += 1
    dated = [i for i in range(best, last + 1) if header_score(rows[i].cells, vocabulary)[1]]
    main = dated[0] if dated else best
    others = [*range(main + 1, last + 1), *range(main - 1, first - 1, -1)]
    width = _width(rows[main].cells, rows[last + 1 :])
    labels = [_fitted([" ".join(tidied(c).split()) for c in rows[i].cells], width) for i in [main, *others]]
    _refuse_data_above(name, rows[:main], rows[main], width)
    # What follows the header is data, unless blank. A line too damaged to split must not be passed over.
    start = next((row.number for row in head if row.number > rows[last].number), rows[last].number + 1)
    return Header(labels, _sample(rows[last + 1 :], width), rows[main].number, start)


def _naming_row(rows: Sequence[Row], vocabulary: Vocabulary) -> int | None:
    scores = [header_score(row.cells, vocabulary) for row in rows]
    best = scores.index(max(scores))
    if scores[best][0]:
        return best
    first_data = next((i for i, row in enumerate(rows) if _is_data(row.cells)), 1)
    return first_data - 1 if first_data else None


def _is_data(cells: Sequence[str]) -> bool:
    """A date beside a label, as in `Exported,2024-01-31`, is not."""
    return any(map(looks_like_date, cells)) and (
        looks_like_date(cells[0]) or any(map(looks_like_number, cells))
    )


def _continues_header(cells: Sequence[str], labels: Sequence[str], vocabulary: Vocabulary) -> bool:
    """Whether a row below the header holds more names, or units. A first row of bad data must not pass."""
    if any(
        cell.lstrip()[:1].isdigit() and (looks_like_date(cell) or looks_like_number(cell)) for cell in cells
    ):
        return False
    if header_score(cells, vocabulary)[1]:
        return True
    keys = [
        p for p, label in enumerate(labels) if vocabulary.columns.get(header_key(label)) in vocabulary.key
    ]
    return all(_DESCRIBES_COLUMN.fullmatch(cells[p][:100]) for p in keys or [0] if p < len(cells))


def _refuse_data_above(name: str, above: Sequence[Row], header: Row, width: int) -> None:
    for row in above:
        if len(row.cells) >= width and _is_data(row.cells) and sum(map(bool, row.cells)) > max(width // 2, 1):
            raise InputError(
                f"{name}, row {row.number}: this looks like data, but the header is on row {header.number}. "
                "Put the header above the data, and one table in a file."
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


def _sample(rows: Sequence[Row], width: int) -> list[list[str]]:
    return [row.cells for row in rows if len(row.cells) == width]
