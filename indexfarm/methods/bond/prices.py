"""The price of each bond on each day of its period: its own, or the last one before."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from indexfarm.conventions.arrays import (
    Days,
    Floats,
    Integers,
    as_day,
    codes_of,
    floats_of,
    positions_in,
    whole,
)
from indexfarm.conventions.compiled import kernel
from indexfarm.methods.bond.blocks import Timetable, decisions_of, key_of, latest
from indexfarm.methods.bond.universe import Universe, universe_key, universe_of
from indexfarm.methods.decisions import Decision
from indexfarm.methods.steps import Work

LATER_EVENTS = ("later events", "successors' events")
"""The inputs with the events that are dated after those of the universe."""

_ABSENT = np.iinfo(np.int16).max
_COLUMNS = ["date", "id", "bid", "ask"]

_Grids = list[NDArray[Any]]
"""Ages, bids and asks."""


class Prices:
    """`bids`, `asks` and `ages` are `[row, day]`, as `days` is `[period, day]`. Ages are in calendar days."""

    def __init__(self, bonds: Universe, work: Work) -> None:
        self.bonds = bonds
        self.timetable = Timetable.model_validate(work.settings["timetable"])
        self.days = self.timetable.padded("days")
        self.lengths = np.array([len(days) for days in self.timetable.days])
        selection_days = bonds.of_periods("selection_day")
        every_day = np.union1d(self.days, selection_days).astype(np.int64)
        shape = (len(every_day), len(bonds.distinct_ids))
        by_id: _Grids = [np.full(shape, _ABSENT, np.int16), np.empty(shape), np.empty(shape)]
        self._known_ids: tuple[pa.Array, Integers] = (pa.array([], pa.string()), np.zeros(0, np.int32))
        self.fixes = decisions_of(work, "fix_price")
        for piece in _pieces(work, self.fixes):
            self._place(piece, every_day, by_id)
        shape = (len(bonds), self.days.shape[1])
        self.ages: Integers = np.empty(shape, np.int16)
        self.bids: Floats = np.empty(shape)
        self.asks: Floats = np.empty(shape)
        columns = np.searchsorted(every_day, np.column_stack([selection_days, self.days]).astype(np.int64))
        selected = (bonds.id_codes.astype(np.int64), bonds.period, bonds.age, bonds.bid, bonds.ask)
        by_row: _Grids = [self.ages, self.bids, self.asks]
        _carry(every_day, columns, *_read_only(selected), *by_id, *by_row)
        for row in np.flatnonzero(bonds.is_successor).tolist():
            self._inherit(row)

    def _place(self, piece: pa.Table, days: Integers, by_id: _Grids) -> None:
        """A price of a day that is no calculation day counts on the next."""
        codes, ids = codes_of(piece["id"])
        if not ids.equals(self._known_ids[0]):  # Day after day lists the same.
            self._known_ids = ids, positions_in(ids, self.bonds.distinct_ids)
        dates = whole(piece["date"]).view(pa.int32()).to_numpy()
        first = int(dates.min())
        span = np.arange(first, dates.max() + 1)
        columns = np.searchsorted(days, span)
        given = (codes, self._known_ids[1], dates, floats_of(piece["bid"]), floats_of(piece["ask"]))
        _place(first, columns, days[columns] - span, *_read_only(given), *by_id)

    def _inherit(self, row: int) -> None:
        """A successor stands at the theoretical price until it has one of its own."""
        bonds = self.bonds
        days: Days = self.days[bonds.period[row]]
        old = bonds.predecessors[row]
        exchanged_on = bonds.exchanged_on[row]
        last = max(0, int(np.searchsorted(days, exchanged_on, side="right")) - 1)
        columns = np.minimum(np.arange(len(days)), last)
        lacking = np.isnan(self.bids[row]) | (days < exchanged_on)
        self.bids[row, lacking] = self.bids[old, columns[lacking]] / bonds.ratios[row]
        self.asks[row, lacking] = np.nan
        self.ages[row, lacking] = (self.ages[old, columns] + (days - days[columns]).astype(int))[lacking]

    def entry(self, rows: Integers) -> Floats:
        """Section 1.4: a bond that is new to an index is bought at the ask, if it has one."""
        asks = self.asks[rows, 0]
        at_ask = np.array(self.timetable.buys_at_ask)[self.bonds.period[rows]]
        entry: Floats = np.where(at_ask & ~np.isnan(asks), asks, self.bids[rows, 0])
        return entry

    def on(self, id: str, day: Any) -> float | None:
        """A bond's bid on the last calculation day by a date, in the period that the date is in."""
        bonds = self.bonds
        period = int(np.searchsorted(self.days[:, 0], as_day(day))) - 1
        rows = np.flatnonzero(
            (bonds.period == period) & (bonds.id_codes == bonds.distinct_ids.index(id).as_py())
        )
        if not len(rows):
            return None
        column = np.searchsorted(self.days[period], as_day(day), side="right") - 1
        return float(self.bids[rows[0], column])


def _pieces(work: Work, fixes: Sequence[Decision]) -> Iterator[pa.Table]:
    for name in work.params["prices"]:
        yield from work.chunks(name, _COLUMNS)
    for fix in fixes:
        yield pa.table([[fix.date], [fix.id], [fix.value], [np.nan]], _COLUMNS)


def prices_key(work: Work) -> object:
    more = (work.settings["timetable"], work.params["decisions"])
    return universe_key(work), key_of(work, work.params["prices"], *more)


def prices_of(work: Work) -> Prices:
    return latest("prices", prices_key(work), lambda: Prices(universe_of(work), work))


def _read_only(arrays: Iterable[NDArray[Any]]) -> list[NDArray[Any]]:
    """Some of Arrow's arrays are so and others not, and each mix would be another kernel to compile."""
    views = [values.view() for values in arrays]
    for view in views:
        view.flags.writeable = False
    return views


def load_first_kernel() -> None:
    """Numba takes half a second over the first kernel that it loads. This places no prices."""
    days = np.zeros(0, np.int64)
    given = _read_only([*np.zeros((3, 0), np.int32), *np.zeros((2, 0))])
    by_id: _Grids = [np.zeros((0, 0), np.int16), np.zeros((0, 0)), np.zeros((0, 0))]
    _place(0, days, days, *given, *by_id)


@kernel
def _place(
    first_date: int,
    column_of_date: Integers,
    age_of_date: Integers,
    codes: Integers,
    id_of_code: Integers,
    dates: Integers,
    bids: Floats,
    asks: Floats,
    all_ages: Integers,
    all_bids: Floats,
    all_asks: Floats,
) -> None:
    """Put each price in its place in `[day, id]`, unless a newer one is there."""
    for price in range(len(codes)):
        id = id_of_code[codes[price]]
        column = column_of_date[dates[price] - first_date]
        age = age_of_date[dates[price] - first_date]
        if id >= 0 and age <= all_ages[column, id]:
            all_ages[column, id] = age
            all_bids[column, id] = bids[price]
            all_asks[column, id] = asks[price]


@kernel
def _carry(
    days: Integers,
    columns: Integers,
    ids: Integers,
    periods: Integers,
    selection_ages: Integers,
    selection_bids: Floats,
    selection_asks: Floats,
    all_ages: Integers,
    all_bids: Floats,
    all_asks: Floats,
    ages: Integers,
    bids: Floats,
    asks: Floats,
) -> None:
    """From the price at which a row was selected. `columns` has a period's Selection Day, then its days."""
    for row in range(len(ids)):
        id = ids[row]
        period = periods[row]
        column = columns[period, 0]
        selected_on = days[column]
        dated = selected_on - selection_ages[row]
        bid = selection_bids[row]
        ask = selection_asks[row]
        for day in range(bids.shape[1]):
            while column <= columns[period, day + 1]:
                if days[column] - all_ages[column, id] >= selected_on:
                    dated = days[column] - all_ages[column, id]
                    bid = all_bids[column, id]
                    ask = all_asks[column, id]
                column += 1
            ages[row, day] = days[columns[period, day + 1]] - dated
            bids[row, day] = bid
            asks[row, day] = ask
