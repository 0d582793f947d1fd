"""A basket's days, from its start date or from a checkpoint, before they are scaled to the base date."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import NO_DAY, Day, Floats, Integers, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.basket import formulas
from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.params import BasketParams, Trade
from indexfarm.methods.dated import by_day, rules_by_date
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import base_scale
from indexfarm.methods.series import SeriesSet
from indexfarm.methods.steps import STATE, Work
from indexfarm.methods.strategy.prices import require_positive


class _Period(NamedTuple):
    """What is held from one trade to the next. A checkpoint can lie within one."""

    columns: Integers
    bought: Floats
    """The weights at the trade."""
    values: Floats
    """Of the components then, in the basket's currency."""
    level: float
    left: Floats
    """What the fees since then have left, on each of its days here."""


class Basket:
    """Arrays have a row for each of `days`, and a column for each of `ids`. A position is a row."""

    def __init__(self, work: Work) -> None:
        self.index = BasketDefinition.from_dated_settings(work.settings)
        self.params = BasketParams.of(work)
        self.notes = Notes.of(self.index)
        self.days = Calendar.from_json(self.params.calendar).days(self.params.span.first, self.params.end)
        self.ids = sorted(self.params.sources)
        self.sources = [self.params.sources[id] for id in self.ids]
        self.fx_table = work.prepared("fx", FxTable) if work.has("fx") else None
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
        self._state = work.table(STATE).to_pydict() if work.has(STATE) else None
        self.first = self.position(self.params.span.state_before or self.index.start_date)
        """The position of the first level. The days before it are only looked up, for the checks."""
        self._periods: dict[int, _Period] = {}
        self._chain()
        self.base = self._state["base"][0] if self._state else base_scale(self.index, self.days, self.levels)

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
                prices = self.notes.lookup(
                    source.table, id, series[id], days, market=source.currency, weights=np.ones(len(days))
                )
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
        trades = dict(zip(self.trade_positions, self.params.trades, strict=True))
        starts = [self.first, *(position for position in trades if position > self.first)]
        for start, stop in pairwise([*starts, len(self.days) - 1]):
            if self._state and start == self.first:
                period = self._restored(self._state)
            else:
                period = self._traded(trades[start], start, values[start])
            holdings = formulas.drifted(
                period.bought, period.values, values[start : stop + 1, period.columns]
            )
            growth = formulas.row_sums(holdings)
            later = slice(start + 1, stop + 1)
            left = formulas.left_after_fees(growth, self.fees[later], period.left.item(0))
            self.levels[later] = period.level * growth[1:] * left[1:]
            self.closing[later, period.columns] = holdings[1:] / growth[1:, None]
            self.opening[later] = self.closing[later]
            self._periods[start] = period._replace(left=left)
        self.closing[self.first] = self.opening[self.first]

    def _traded(self, trade: Trade, position: int, values: Floats) -> _Period:
        drifted = self.closing[position]
        before = {self.ids[column]: drifted.item(column) for column in self.held(drifted)}
        weights = trade.targets or formulas.after_exits(before, trade.exits)
        columns = np.searchsorted(self.ids, sorted(weights))
        bought = np.array([weights[id] for id in sorted(weights)])
        if trade.in_units:
            bought = bought * values[columns] / math.fsum(bought * values[columns])
        self.opening[position] = 0
        self.opening[position, columns] = bought
        return _Period(columns, bought, values[columns], self.levels.item(position), np.ones(1))

    def _restored(self, state: dict[str, list[Any]]) -> _Period:
        columns = np.searchsorted(self.ids, state["id"])
        self.levels[: self.first + 1] = state["level"][0]
        self.opening[self.first, columns] = state["weight"]
        bought, values, left = (np.array(state[name]) for name in ("bought", "bought_at", "left"))
        return _Period(columns, bought, values, state["level_then"][0], left[:1])

    def state(self, day: Day) -> pa.Table:
        """After that day's close, with a row for each component."""
        position = self.position(day)
        start = max(start for start in self._periods if start <= position)
        period = self._periods[start]
        count = len(period.columns)
        of_basket = {
            "level": self.levels[position],
            "level_then": period.level,
            "left": period.left[position - start],
            "base": self.base,
        }
        columns = {
            "date": np.full(count, self.days[position]),
            "id": pa.array([self.ids[column] for column in period.columns], pa.string()),
            "weight": self.opening[position, period.columns],
            "bought": period.bought,
            "bought_at": period.values,
        }
        return pa.table(columns | {name: np.full(count, value) for name, value in of_basket.items()})

    def returns(self, first: int, last: int, columns: Integers) -> Floats:
        """Of some components between two closes, in the basket's currency."""
        values = self.prices[[first, last]][:, columns] * self.fx[[first, last]][:, columns]
        return np.asarray(values[1] / values[0] - 1)


def daily_fee(rules: BasketDefinition) -> float:
    """For one calendar day, as a fraction."""
    return rules.fee / 100 / rules.fee_days
