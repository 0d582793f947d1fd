"""Section 1.2: converts the totals into the index currency, and chains the periods into levels.

    level(t) = level(n) x sum(face x FX(t) x (bid(t) + accrued(t) + cash paid since n))
                        / sum(face x FX(n) x (price(n) + accrued(n)))

n is the last Rebalance Day. A price return leaves out accrued interest and coupons.
"""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Days, Flags, Floats, Integers, as_day, days_of, floats_of
from indexfarm.conventions.columns import Coded, integers_of
from indexfarm.conventions.fx import FxTable
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.cash import CashRates, interest_earned
from indexfarm.methods.bond.definition import BondChecks, Cash
from indexfarm.methods.bond.doubts import NO_PRICES
from indexfarm.methods.bond.totals import COUNTS
from indexfarm.methods.checks.catalogue import Check, Finding
from indexfarm.methods.dated import by_day, rules_of_days
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.notes import Notes
from indexfarm.methods.params import Params
from indexfarm.methods.results import base_scale, skipped_days
from indexfarm.methods.steps import STATE, Work

MEMBERS_BEFORE = f"{STATE} members"
DAYS_BEFORE = f"{STATE} days"
WATCHED_BEFORE = f"{STATE} watched"
DAILY_COUNTS = pa.schema(
    [("date", pa.date32()), ("currency", pa.string()), *((name, pa.int64()) for name in COUNTS)]
)
"""What the checks look back on: a row for each day and currency held, and one a day with no currency."""


class IndexSettings(Params):
    index: dict[str, Any]
    checks: dict[str, Any]
    is_sub_index: bool
    return_type: dict[date, str]
    """This and the others: each value by the date from which it holds."""
    when_empty: dict[date, str]
    cash: dict[date, Cash]
    stale_after_days: dict[date, int]


class IndexParams(Params):
    blocks: list[list[str]]
    """For each, the steps that value its bonds, and then the one that adds them up."""
    sources: list[str]
    """Those of the measures that have steps of their own."""
    averages: list[str]
    """The attributes among them."""
    shut: list[str]
    """The inputs that tell which markets are shut on the Selection Days."""
    data_ends: bool
    state_day: date | None
    """The Rebalance Day that the next close may carry on from."""
    decisions: list[Decision]


def in_index_currency(values: Floats, fx: Floats) -> Floats:
    """Section 5, Spot: the sum over the first axis, currency by currency. One not held adds an exact zero."""
    total = np.zeros(values.shape[1:])
    for value, rate in zip(values, fx, strict=True):
        total += value * rate
    return total


def growth_since_rebalance(worth: Floats, base: Floats, first_points: Integers) -> Floats:
    """level(t) / level(n). It is 1 at the rebalance itself: buying at the ask shows a day later.

    An empty index has no base, and holds its level.
    """
    growth = np.divide(worth, base, out=np.ones(len(worth)), where=base != 0)
    growth[first_points] = 1
    return growth


def spliced(total: Floats, price: Floats, is_price: Flags, periods: Integers) -> Floats:
    """Growth since the rebalance, where each day's return is of that day's type."""
    growth = np.where(is_price, price, total)
    for point in np.flatnonzero((is_price[1:] != is_price[:-1]) & (periods[1:] == periods[:-1])) + 1:
        own = price if is_price[point] else total
        rest = slice(point, np.searchsorted(periods, periods[point], side="right"))
        growth[rest] = own[rest] * growth[point - 1] / own[point - 1]
    return growth


def chained(growth: Floats, periods: Integers, first_points: Integers, start: float) -> Floats:
    """Section 3: each period goes on from the level at which the one before it closed."""
    closing_growth = growth[first_points[1:] - 1]
    at_rebalance = np.cumprod(np.append(start, closing_growth))
    return np.asarray(at_rebalance[periods] * growth)


def _is(value: str, dated: Mapping[date, str], days: Days) -> Flags:
    return by_day(dated, days, lambda in_force: in_force == value)


class History:
    """An index's sums at each point. A point is a day of a period, so a Rebalance Day is two.

    `fx` is `[currency, point]`, in index currency, and zero where that currency is not held.
    """

    def __init__(self, work: Work) -> None:
        self.work = work
        self.params = IndexParams.of(work)
        self.settings = IndexSettings.model_validate(work.settings)
        self.index = IndexDefinition.model_validate(self.settings.index)
        self.state: Mapping[str, Any] | None = work.table(STATE).to_pylist()[0] if work.has(STATE) else None
        """That of the first point, where it carries on from a checkpoint."""
        self.limits = BondChecks.model_validate(self.settings.checks)
        first_limit = self.settings.stale_after_days[self.index.start_date]
        self.notes = Notes({date.min: first_limit, **self.settings.stale_after_days}, self.limits)
        blocks = [work.table(f"periods {block}") for block in range(len(self.params.blocks))]
        periods = pa.concat_tables(blocks).combine_chunks()
        # A sub-index that starts after its parent takes up the period that its start date lies in.
        begun = max(0, np.count_nonzero(days_of(periods["date"]) <= as_day(self.index.start_date)) - 1)
        self.periods = periods[begun:]
        self.block_starts = np.cumsum([0, *map(len, blocks)]) - begun
        """The number of each block's first period."""
        self.block = np.repeat(np.arange(len(blocks)), np.diff(self.block_starts))[begun:]
        """That of each period."""
        lengths = integers_of(pc.list_value_length(self.periods["days"]))
        self.period = np.repeat(np.arange(len(lengths)), lengths)
        self.first: Integers = np.cumsum(lengths) - lengths
        """Each period's first point."""
        self.days = days_of(pc.list_flatten(self.periods["days"]))
        self.closing: Flags = np.append(self.period[1:] == self.period[:-1], True)
        """The points that stand after their day's close."""
        self.cash_rules = rules_of_days(self.settings.cash, self.days[self.first])
        """Those of each period."""
        self.is_daily: Flags = np.array([rules.reinvest == "daily" for rules in self.cash_rules])[self.period]
        rows = work.table("rates") if work.has("rates") else None
        self.cash_rates = CashRates(self.cash_rules, self.period, self.days, rows)
        self.is_clean = _is("price", self.settings.return_type, self.days)
        """The points whose day has a price return."""
        self.currencies: list[str] = []
        self.sums: dict[str, Floats] = {}
        """By name, `[currency, point]` in that currency."""
        self.held = self._read("sums")
        self.notes.add(self._problems())
        self.days_before = work.table(DAYS_BEFORE) if work.has(DAYS_BEFORE) else DAILY_COUNTS.empty_table()
        self.fx = self._rates(work.prepared("fx", FxTable))

    def of_blocks(self, name: str) -> Iterator[tuple[int, pa.Table]]:
        """An input of each block that has it."""
        for block in range(len(self.params.blocks)):
            if self.work.has(f"{name} {block}"):
                yield block, self.work.table(f"{name} {block}")

    def _read(self, name: str) -> Flags:
        """Adds to `sums`. Returns the currencies that are held at each point."""
        blocks, tables = zip(*self.of_blocks(name), strict=True)
        rows = pa.concat_tables(tables)
        periods = integers_of(rows["period"]) + np.repeat(
            self.block_starts[list(blocks)], list(map(len, tables))
        )
        currency = Coded.of(rows["currency"])
        self.currencies = self.currencies or sorted(set(currency.names) - {""})
        codes = currency.map(lambda name: self.currencies.index(name) if name else -1)
        cells = codes * len(self.days) + self.first[periods] + integers_of(rows["day"])
        shape = (len(self.currencies), len(self.days))
        for column in rows.column_names[3:]:
            if column not in self.sums:
                self.sums[column] = np.zeros(shape)
                self.sums[column].ravel()[cells] = floats_of(rows[column])
        held = np.zeros(shape, np.bool_)
        held.ravel()[cells] = True
        return held

    def read_measures(self) -> None:
        for source in self.params.sources:
            self._read(f"sums of {source}")

    def _problems(self) -> Iterator[Finding]:
        """Fails on the first that bars a level. An empty index that holds its level says when that begins."""
        days = self.days[self.first]
        holds_level = _is("hold_level", self.settings.when_empty, days)
        was_empty = False
        for period, row in enumerate(self.periods.select(["problem", "empty"]).to_pylist()):
            if row["problem"]:
                raise CalculationError(row["problem"])
            is_in_cash = bool(row["empty"]) and self._winds_into_cash(period, row["empty"])
            if row["empty"] and not (holds_level[period] or is_in_cash):
                raise CalculationError(f"{row['empty']} {_advice(row['empty'])}")
            if row["empty"] and not was_empty:
                day = max(days[period].item(), self.index.start_date)
                earns = self.index.currency in self.cash_rules[period].rates
                what = "The index is in cash" if earns else "The level is held"
                yield Finding(day, Check.WEIGHTS, f"{what} until there are members. {row['empty']}")
            was_empty = bool(row["empty"])

    def _winds_into_cash(self, period: int, why_empty: str) -> bool:
        """An empty first selection is a mistake, and so is one for want of prices while bonds are held."""
        if self.index.currency not in self.cash_rules[period].rates:
            return False
        if not period:
            return bool(self.state)
        return NO_PRICES not in why_empty or not self.sums["count"][:, self.first[period] - 1].any()

    @cached_property
    def last_day(self) -> np.datetime64:
        """Where the data ends, the last day on which a member has a price of its own."""
        if not self.params.data_ends:
            return as_day(self.days[-1])
        last = pc.max(self.periods["priced_until"]).as_py()
        return as_day(max(last or date.min, self.index.start_date, self.days[0].item()))

    def _rates(self, table: FxTable) -> Floats:
        before = self.days_before
        for currency in sorted(set(before["currency"].unique().to_pylist()) - {""}):
            days = days_of(before["date"].filter(pc.equal(before["currency"], currency)))
            self.notes.fx(
                table, currency, self.index.currency, days
            )  # So that its checks know what is usual.
        fx = np.zeros(self.held.shape)
        for row, currency in enumerate(self.currencies):
            needed = self.held[row]
            fx[row, needed] = self.notes.fx(table, currency, self.index.currency, self.days[needed])
        return fx

    def total(self, name: str) -> Floats:
        """A sum at each point, in the index currency."""
        return in_index_currency(self.sums[name], self.fx)

    @cached_property
    def with_cash(self) -> Floats:
        return self.total("with_cash")

    def base(self, *, is_clean: bool) -> Floats:
        """Of each period."""
        name = "clean_base" if is_clean else "base"
        return in_index_currency(self.sums[name][:, self.first], self.fx[:, self.first])

    def invested(self, *, is_clean: bool) -> Floats:
        """`[currency, point]`: what is held after each close, with any cash that is not reinvested."""
        values = self.sums["clean_with_cash"] if is_clean else self.sums["with_cash"] + self.interest
        values = values - self.sums["principal" if is_clean else "cash"] * self.is_daily
        values[:, self.first] = self.sums["clean_base" if is_clean else "base"][:, self.first]
        return values

    @cached_property
    def is_in_cash(self) -> Flags:
        """The points after whose close it holds no bond, nor any cash that a bond has paid."""
        return np.asarray(~self.held.any(axis=0) | (self.is_daily & ~self.sums["count"].any(axis=0)))

    @cached_property
    def _is_later(self) -> Flags:
        """The points that follow one of their own period."""
        return np.append(False, self.period[1:] == self.period[:-1])

    @cached_property
    def paid(self) -> Floats:
        """`[currency, point]`: the cash that can earn interest."""
        return np.asarray(self.sums["cash"] + self.sums["adopted_cash"][:, self.first[self.period]])

    @cached_property
    def interest(self) -> Floats:
        """`[currency, point]`: what the cash has earned since the rebalance."""
        interest = np.zeros(self.held.shape)
        for row, currency in enumerate(self.currencies if self.work.has("rates") else ()):
            paid = self.paid[row]
            earning = self._is_later & ~self.is_daily & ~self.is_clean & (np.roll(paid, 1) != 0)
            accruals = self.cash_rates.accruals(currency, earning, self.notes)
            for first, stop in pairwise([*self.first.tolist(), len(paid)]):
                interest[row, first:stop] = interest_earned(paid[first:stop], accruals[first:stop])
        return interest

    def _since_rebalance(self, *, is_clean: bool) -> Floats:
        worth = self.sums["clean_with_cash"] if is_clean else self.sums["with_cash"] + self.interest
        base = self.base(is_clean=is_clean)[self.period]
        growth = growth_since_rebalance(in_index_currency(worth, self.fx), base, self.first)
        day_by_day = self.is_daily | self.is_in_cash
        if not day_by_day.any():
            return growth
        # Today's value with what was paid today, over yesterday's value.
        paid_before = np.roll(self.sums["principal" if is_clean else "cash"], 1, axis=1)
        before = np.roll(in_index_currency(self.invested(is_clean=is_clean), self.fx), 1)
        was_in_cash = self._is_later & np.roll(self.is_in_cash, 1)
        earning = was_in_cash & ~self.is_clean & (not is_clean)
        daily = 1 + self.cash_rates.accruals(self.index.currency, earning, self.notes)
        today = in_index_currency(worth - paid_before, self.fx)
        np.divide(today, before, out=daily, where=self._is_later & ~was_in_cash & (before != 0))
        for first, stop in pairwise([*self.first.tolist(), len(growth)]):
            if day_by_day[first]:
                growth[first:stop] = np.cumprod(daily[first:stop])
        return growth

    @cached_property
    def growth(self) -> Floats:
        """The level at each point, from 1 at the start."""
        total, price = (self._since_rebalance(is_clean=is_clean) for is_clean in (False, True))
        start = self.state["growth"] if self.state else 1.0
        return chained(spliced(total, price, self.is_clean, self.period), self.period, self.first, start)

    @cached_property
    def shown(self) -> Flags:
        """The points that have a result: each day's after its close."""
        return np.asarray(
            self.closing & (self.days >= as_day(self.index.start_date)) & (self.days <= self.last_day)
        )

    @property
    def published(self) -> Flags:
        return self.shown & ~np.isin(self.days, skipped_days(self.params.decisions))

    @cached_property
    def scale(self) -> float:
        """The growth on the base date."""
        if self.state:
            return float(self.state["scale"])
        return base_scale(self.index, self.days[self.shown], self.growth[self.shown])

    @cached_property
    def levels(self) -> Floats:
        """At each point."""
        return (
            self.growth
            if self.scale == self.index.base_level
            else self.growth / self.scale * self.index.base_level
        )


def _advice(empty: str) -> str:
    """Holding the level would freeze it for a month, where only the prices of a few days are missing."""
    if NO_PRICES in empty:
        return (
            "Load its prices. If the market was shut for longer than stale_after_days, raise that, "
            "or record a decision to postpone the selection."
        )
    return 'To keep the level instead, set when_empty = "hold_level".'
