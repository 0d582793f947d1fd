"""Turns a column of cells into a column of the table, and finds the cells that cannot be.

The decimal mark and the order of day and month are settled from the file itself, and never guessed.
"""

import threading
from calendar import SUNDAY, monthrange
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, Integers, codes_of, flags_of, floats_of
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Block, Grid, is_text, number_texts
from indexfarm.marketdata.reading.problems import CellError, Doubtful, Flaw, Remedy, by_distinct, doubt, shown
from indexfarm.marketdata.reading.values.codes import cell_reader
from indexfarm.marketdata.reading.values.dates import (
    CENTURY_PIVOT,
    ORDERS,
    looks_like_date,
    month_in,
    written,
)
from indexfarm.marketdata.reading.values.numbers import MARKS, mark_evidence, parse_numbers, scaled
from indexfarm.marketdata.reading.values.spelling import is_no_value, squeezed
from indexfarm.marketdata.tables import Column


@dataclass
class DateOrder:
    """The orders that a column's dates still allow, and what ruled out the others."""

    possible: set[str] = field(default_factory=lambda: set(ORDERS))
    reason: str = ""
    separators: set[str] = field(default_factory=set)
    contradicted: bool = False

    def learn(self, cells: pa.Array, rows: Sequence[int] | Integers) -> None:
        codes, distinct = codes_of(cells)
        for code, text in enumerate(distinct.to_pylist()):
            found = written(text or "")
            if found and found.by_order and found.separator is not None:
                self.separators.add(found.separator)
                left = self.possible & set(found.by_order)
                self.contradicted |= not left
                if left and left != self.possible:
                    self.possible = left
                    self.reason = f"{shown(text)} in row {rows[int((codes == code).argmax())]}"


class DateOrders:
    """Looks through the file only when a date first needs it, and no further than the first proof."""

    def __init__(self, grid: Grid, dates: list[int], options: ReadOptions, reading: Reading) -> None:
        self._grid = grid
        self._dates = dates
        self._options = options
        self._reading = reading
        self._settled: dict[int, DateOrder] = {}
        self._lock = threading.Lock()

    def of(self, position: int) -> DateOrder:
        with self._lock:
            if position not in self._settled:
                order = self._settled[position] = self._settle(position)
                if len(order.possible) == 1:
                    key = f"date order of {shown(self._grid.header.title(position))}"
                    self._reading.layout[key] = f"{ORDERS[min(order.possible)]}, from {order.reason}"
            return self._settled[position]

    def _settle(self, position: int) -> DateOrder:
        if self._options.date_order:
            return DateOrder({self._options.date_order}, "--date-order")
        orders = {place: DateOrder() for place in (position, *self._dates, *self._other_dates())}
        own = orders[position]
        header = self._grid.header
        if looks_like_date(header.rows[0][position]):  # The dates are the headers.
            own.learn(pa.array(header.rows[0]), [header.number] * header.width)
        for block in self._grid.texts(list(orders)):
            for place in block.columns:
                orders[place].learn(block.columns[place], block.rows)
            if len(own.possible) == 1:
                return own
        alike = {place: order for place, order in orders.items() if order.separators & own.separators}
        agreed = own.possible.intersection(*(order.possible for order in alike.values()))
        if len(agreed) != 1 or any(order.contradicted for order in alike.values()):
            return own
        witness = min(alike, key=lambda place: len(alike[place].possible))
        title = shown(header.title(witness))
        return DateOrder(agreed, f"{alike[witness].reason} of the column {title}")

    def _other_dates(self) -> set[int]:
        """Columns of dates that are not loaded are evidence too."""
        cells = (cell for row in self._grid.header.sample for cell in enumerate(row[:500]))
        return {place for place, text in cells if (found := written(text)) and found.separator}


def settle_decimal_mark(
    grid: Grid, numbers: Mapping[int, Column], options: ReadOptions, reading: Reading
) -> str:
    """The mark of the first numbers that can be read in only one way."""
    if options.decimal:
        reading.layout["decimal mark"] = f"{MARKS[options.decimal]}, from --decimal"
        return options.decimal
    doubts: dict[str, str] = {}
    for edition in sorted({column.since for column in numbers.values()}):  # An added column changes nothing.
        columns = {place: column for place, column in numbers.items() if column.since == edition}
        for block in grid.texts(list(columns)):
            votes = _votes(block, columns, doubts, grid)
            if votes:
                mark = votes.most_common(1)[0][0]
                reading.layout["decimal mark"] = MARKS[mark]
                return mark
            if grid.delimiter == "," and set(doubts) == {"."}:
                return "."  # A comma cannot be both the delimiter and, unquoted, the decimal mark.
        if doubts:
            return _by_other_columns(grid, columns, doubts, reading)
    return "."


def _votes(block: Block, numbers: Mapping[int, Column], doubts: dict[str, str], grid: Grid) -> Counter[str]:
    """How many cells prove each mark. `doubts` gets the first cell with each mark that proves nothing."""
    votes: Counter[str] = Counter()
    for position, texts in block.columns.items():
        if votes.total() > 1000:
            break
        if not flags_of(pc.match_substring_regex(texts, r"[.,\x{ff0c}\x{ff0e}]")).any():
            continue
        evidence, either = mark_evidence(texts, numbers[position])
        votes += Counter({mark: int(cells.sum()) for mark, cells in evidence.items()})
        for mark in MARKS.keys() - doubts.keys():
            if (cells := either & flags_of(pc.match_substring(texts, mark))).any():
                first = int(cells.argmax())
                title = shown(grid.header.title(position))
                doubts[mark] = f"row {block.rows[first]}, column {title}: {shown(texts[first].as_py())}"
    return votes


def _by_other_columns(
    grid: Grid, numbers: Mapping[int, Column], doubts: dict[str, str], reading: Reading
) -> str:
    others = [cell for row in grid.header.sample for place, cell in enumerate(row) if place not in numbers]
    evidence, _ = mark_evidence(pa.array(others, pa.string()), None)
    proven = [mark for mark, cells in evidence.items() if cells.any()]
    if len(proven) == 1 and (proven[0] == "." or grid.delimiter != ","):
        reading.layout["decimal mark"] = f"{MARKS[proven[0]]}, from the columns that are not loaded"
        return proven[0]
    doubt = (
        f"{doubts.get(',') or doubts['.']} may have decimals or thousands, and no other number shows which."
    )
    if ("," in doubts or grid.delimiter == ";") and any(column.since == 1 for column in numbers.values()):
        raise InputError(f"{reading.name}, {doubt} Give --decimal . or --decimal , for the decimal mark.")
    reading.warnings.append(f"{doubt} It was read with a decimal point. If that is wrong, give --decimal ,")
    return "."


Converted = tuple[pa.Array, list[Flaw]]

FIRST_YEAR = 1900
LAST_YEAR = 2199
LAST_TERM_YEAR = 3099
"""A bond may run for a thousand years."""

_EPOCH = date(1970, 1, 1)
_FUTURE_DATES = {"maturity_date", "next_call_date", "fix_to_float_date", "last_coupon_date"}
_FREE_TEXT = {
    "id",
    "index",
    "calendar",
    "issuer",
    "name",
    "value",
    "reason",
    "reference",
    "successor",
    "regs_twin",
}
_NEVER = {"perpetual", "perp", "undated"}
# ASCII that starts with a letter or digit, has no padding, and is none of the words for no value.
_CLEAN_TEXT = r"^[0-9A-Za-z][ -~]{3,200}[!-~]$"


class DateStyle(NamedTuple):
    order: Callable[[], DateOrder]
    """Asked only when a date needs it."""
    zone: ZoneInfo | None = None


def convert(
    cells: pa.Array,
    column: Column,
    decimal_mark: str,
    style: DateStyle,
    factors: float | Floats = 1,
) -> Converted:
    """The column in its own type, text dictionary-encoded. A cell with no value is null."""
    if column.kind == "number":
        values, flaws = _numbers(cells, column, decimal_mark)
        values = scaled(values, factors)
    elif column.kind == "date":
        values, flaws = _dates(cells, column, style)
        return values, flaws + _implausible_years(values, column)
    elif column.kind == "text" and column.name in _FREE_TEXT:
        return _texts(cells, column)
    else:
        values, flaws = by_distinct(cells, cell_reader(column), column.type)
    return values, flaws + (_out_of_range(values, column) if column.kind in ("number", "integer") else [])


def _texts(cells: pa.Array, column: Column) -> Converted:
    """Most ids and names need nothing done, and there can be a million of them."""
    if not is_text(cells):
        values, flaws = by_distinct(cells, cell_reader(column), column.type)
        why = "is stored as a number, so it may have lost leading zeros."
        return values, [*flaws, doubt(flags_of(values.is_valid()), why)]
    encoded = cells.dictionary_encode()
    odd = ~flags_of(pc.match_substring_regex(encoded.dictionary, _CLEAN_TEXT))
    if not odd.any():
        return encoded, []
    mended, flaws = by_distinct(encoded.dictionary.filter(odd), cell_reader(column), column.type)
    distinct = pc.replace_with_mask(encoded.dictionary, odd, mended.cast(pa.string())).dictionary_encode()
    codes = codes_of(encoded)[0]
    among_odd = np.append(np.where(odd, np.cumsum(odd) - 1, -1), -1)
    spread = [flaw.spread(among_odd[codes]) for flaw in flaws]
    return distinct.take(encoded.indices), spread


def _numbers(cells: pa.Array, column: Column, decimal_mark: str) -> Converted:
    flaws: list[Flaw] = []
    if cells.null_count == len(cells):
        return pa.nulls(len(cells), pa.float64()), flaws
    if pa.types.is_float64(cells.type) or pa.types.is_integer(cells.type):
        values = cells.cast(pa.float64(), safe=False)
    elif is_text(cells):
        values, flaws = parse_numbers(cells, column, decimal_mark)
    else:
        values, flaws = parse_numbers(number_texts(cells.to_pylist()), column, ".")
    if pc.any(pc.is_nan(values)).as_py():
        values = pc.if_else(pc.is_nan(values), None, values)
    return (pc.add(values, 0.0) if column.above is None else values), flaws  # Adding turns -0 into 0.


def _out_of_range(values: pa.Array, column: Column) -> list[Flaw]:
    if values.null_count == len(values):
        return []
    numbers = floats_of(values)
    least = np.fmin.reduce(numbers)
    most = np.fmax.reduce(numbers)
    tests: list[tuple[Callable[[Any], Any], str, Remedy]] = [(np.isinf, "is not a finite number.", "missing")]
    if column.above is not None:
        tests.append((partial(np.greater_equal, column.above), f"must be above {column.above:g}.", "missing"))
    if column.at_least is not None:
        why = f"must be at least {column.at_least:g}."
        tests.append((partial(np.greater, column.at_least), why, "missing"))
    if column.at_most is not None:
        remedy: Remedy = "scale" if column.kind == "number" else "missing"
        tests.append((partial(np.less, column.at_most), f"must be at most {column.at_most:g}.", remedy))
    return [
        Flaw(test(numbers), why, remedy=remedy) for test, why, remedy in tests if test(least) or test(most)
    ]


def _dates(cells: pa.Array, column: Column, style: DateStyle) -> Converted:
    if column.unit == "month":
        return by_distinct(cells, partial(_month, column, style), column.type)
    if pa.types.is_date32(cells.type):
        return cells, []
    days, flaws = by_distinct(cells, partial(_date, column, style), column.type)
    if is_text(cells) and _half_converted(pc.unique(cells).drop_null().to_pylist()):
        why = "may have had its day and month swapped by a spreadsheet, which left the other dates as text."
        converted = flags_of(pc.match_substring_regex(cells.cast(pa.string()), r"^\d{4}-"))
        flaws.append(doubt(converted, why))
    return days, flaws


def _half_converted(texts: list[str]) -> bool:
    """A spreadsheet set to the other order misreads 01/02/2024 as a date, and leaves 13/02/2024 alone."""
    dates = [found for text in texts if (found := written(text))]
    as_text = [len(found.by_order) == 1 for found in dates if found.separator]
    converted = [
        day.day <= 12 for found in dates if found.separator is None for day in found.by_order.values()
    ]
    return bool(as_text and converted) and all(as_text) and all(converted)


def _month(column: Column, style: DateStyle, text: str) -> object:
    """A month may be written as its first or last day. Any other day may be that of the release."""
    found = written(text)
    firsts = {day for day in found.by_order.values() if day.day == 1} if found else set()
    read = month_in(text) or (firsts.pop() if len(firsts) == 1 else _date(column, style, text))
    day = read.value if isinstance(read, Doubtful) else read
    if not isinstance(day, date) or day.day == 1:
        return read
    if day.day != monthrange(day.year, day.month)[1]:
        raise CellError("is not the first of the month measured. A daily index belongs in series.", None)
    return Doubtful(day.replace(day=1), "is the end of a month, and was stored as its first day.")


def _date(column: Column, style: DateStyle, text: str) -> object:
    found = written(text)
    if not found and is_no_value(text):
        return None
    if not found and column.name == "maturity_date" and squeezed(text) in _NEVER:
        return None
    if not found or not found.by_order:
        raise CellError("is not a date." if found else "is not a date, such as 2024-01-31.", "missing")
    days = found.by_order
    if found.separator is not None:
        settled = style.order()
        days = {name: day for name, day in days.items() if name in settled.possible}
        if not days:
            orders = " or ".join(ORDERS[name] for name in sorted(settled.possible))
            why = f"is not a date with the {orders}, as set by {settled.reason}. See --date-order."
            raise CellError(why, None)
    if len(set(days.values())) > 1:
        why = "may be day first or month first, and no date in the file shows the order."
        raise CellError(f"{why} Give --date-order {' or '.join(days)}.", None)
    day = next(iter(days.values()))
    if style.zone and found.in_utc is not None and FIRST_YEAR <= day.year <= LAST_TERM_YEAR:
        day = (
            (datetime(day.year, day.month, day.day, tzinfo=UTC) + found.in_utc).astimezone(style.zone).date()
        )
    if found.short_year and day.year < 2000 and column.name in _FUTURE_DATES:
        raise CellError("does not show its century. Write the year in full.")
    if found.short_year:
        return Doubtful(
            day, f"has a two-digit year, which is read as 19{CENTURY_PIVOT} to 20{CENTURY_PIVOT - 1}."
        )
    if found.serial:
        return Doubtful(day, "was read as a spreadsheet's day number, on which 45292 is 1 January 2024.")
    if style.zone or not found.timed:
        return day
    why = "has a time of day, which was dropped."
    if found.in_utc is not None and found.in_utc >= timedelta(hours=10):
        sunday = " It is a Sunday, so the dates look a day early." if day.weekday() == SUNDAY else ""
        why += f"{sunday} If it is a local midnight in UTC, give --timezone, as in Europe/Paris."
    return Doubtful(day, why)


def _implausible_years(days: pa.Array, column: Column) -> list[Flaw]:
    last_year = LAST_TERM_YEAR if column.name in _FUTURE_DATES else LAST_YEAR
    first = (date(FIRST_YEAR, 1, 1) - _EPOCH).days
    last = (date(last_year, 12, 31) - _EPOCH).days
    numbers = days.view(pa.int32())
    span = pc.min_max(numbers).as_py()
    if span["min"] is None or first <= span["min"] <= span["max"] <= last:
        return []
    outside: Flags = flags_of(pc.or_(pc.less(numbers, first), pc.greater(numbers, last)))
    hint = " A perpetual has none." if column.name == "maturity_date" else ""
    return [Flaw(outside, f"is outside the years {FIRST_YEAR} to {last_year}.{hint}", remedy="missing")]
