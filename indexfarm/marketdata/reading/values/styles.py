"""Settles the decimal mark and the order of day and month from the file itself, or refuses to guess."""

import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Integers, codes_of, flags_of
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Reading, ReadOptions
from indexfarm.marketdata.reading.grid import Block, Grid
from indexfarm.marketdata.reading.problems import shown
from indexfarm.marketdata.reading.values.dates import ORDERS, looks_like_date, written
from indexfarm.marketdata.reading.values.numbers import MARKS, mark_evidence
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
