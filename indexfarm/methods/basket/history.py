"""The whole history of a basket, before it is scaled to the base date."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from indexfarm.conventions.arrays import NO_DAY, Day, Floats, Integers, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.basket import formulas
from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.params import BasketParams
from indexfarm.methods.dated import by_day, rules_by_date
from indexfarm.methods.notes import Notes
from indexfarm.methods.series import SeriesSet
from indexfarm.methods.steps import Work
from indexfarm.methods.strategy.prices import require_positive


class Basket:
    """Arrays have a row for each of `days`, and a column for each of `ids`. A position is a row."""

    def __init__(self, work: Work) -> None:
        self.index = BasketDefinition.from_dated_settings(work.settings)
        self.params = BasketParams.of(work)
        self.notes = Notes.of(self.index)
        self.days = Calendar.from_json(self.params.calendar).days(self.index.start_date, self.params.end)
        self.ids = sorted(self.params.sources)
        self.sources = [self.params.sources[id] for id in self.ids]
        self.fx_table = FxTable(work.table("fx")) if work.has("fx") else None
        self.trade_positions = [self.position(trade.day) for trade in self.params.trades]
        shape = (len(self.days), len(self.ids))
        self.prices = np.full(shape, np.nan)
        """In each component's currency, on the days that it is held into or out of."""
        self.dated = np.full(shape, NO_DAY)
        self.fx = np.ones(shape)
        self._look_up(SeriesSet(work, self.params.end, self.params.decisions))
        self.fees = self._fees()
        """Each day's, as a part of the previous level."""
        self.levels = np.full(len(self.days), self.index.base_level)
        self.closing = np.zeros(shape)
        """The weights at each close, before its trade."""
        self.opening = np.zeros(shape)
        """The same after it."""
        self._chain()

    def position(self, day: Day) -> int:
        return int(self.days.searchsorted(as_day(day)))

    def periods(self) -> Iterator[tuple[int, int]]:
        """The positions of each trade and the next. The last period may be only its opening close."""
        return pairwise([*self.trade_positions, len(self.days) - 1])

    def held(self, weights: Floats) -> Integers:
        """The columns that have a weight in one row."""
        return np.flatnonzero(weights)

    def _look_up(self, series: SeriesSet) -> None:
        needed = np.zeros(self.prices.shape, np.bool_)
        for trade, (start, stop) in zip(self.params.trades, self.periods(), strict=True):
            needed[start : stop + 1, np.searchsorted(self.ids, trade.held)] = True
        for column, (id, source) in enumerate(zip(self.ids, self.sources, strict=True)):
            rows = np.flatnonzero(needed[:, column])
            # A component that returns after a while has made no jump in between.
            for stay in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1):
                days = self.days[stay]
                prices = self.notes.lookup(source.table, id, series[id], days, market=source.currency)
                require_positive(id, days, prices)
                self.prices[stay, column] = prices
                self.dated[stay, column] = series[id].usable_as_prices().on(days)[1]
                if self.fx_table and source.currency != self.index.currency:
                    self.fx[stay, column] = self.notes.fx(
                        self.fx_table, source.currency, self.index.currency, days
                    )

    def _fees(self) -> Floats:
        daily = by_day(rules_by_date(self.index), self.days, daily_fee)
        elapsed = np.diff(self.days, prepend=self.days[0]).astype(np.int64)
        return np.asarray(daily * elapsed)

    def _chain(self) -> None:
        """Sets the levels and weights."""
        values = self.prices * self.fx
        for trade, (start, stop) in zip(self.params.trades, self.periods(), strict=True):
            before = {
                self.ids[column]: self.closing.item(start, column)
                for column in self.held(self.closing[start])
            }
            weights = trade.targets or formulas.after_exits(before, trade.exits)
            columns = np.searchsorted(self.ids, sorted(weights))
            bought = np.array([weights[id] for id in sorted(weights)])
            holdings = formulas.drifted(bought, values[start : stop + 1, columns])
            growth = formulas.row_sums(holdings)
            later = slice(start + 1, stop + 1)
            left = formulas.left_after_fees(growth, self.fees[later])
            self.levels[later] = self.levels[start] * growth[1:] * left
            self.closing[later, columns] = holdings[1:] / growth[1:, None]
            self.opening[later] = self.closing[later]
            self.opening[start] = 0
            self.opening[start, columns] = bought
        self.closing[0] = self.opening[0]

    def returns(self, first: int, last: int, columns: Integers) -> Floats:
        """Of some components between two closes, in the basket's currency."""
        values = self.prices[[first, last]][:, columns] * self.fx[[first, last]][:, columns]
        return np.asarray(values[1] / values[0] - 1)


def daily_fee(rules: BasketDefinition) -> float:
    """For one calendar day, as a fraction."""
    return rules.fee / 100 / rules.fee_days
