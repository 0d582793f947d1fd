"""The index as a basket of share counts (3.1), from one change of its members to the next."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Floats, Integers, as_day, days_of, floats_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.conventions.memory import Memory
from indexfarm.methods.carrying_on import state_of
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.holdings import Holding, Period, index_levels
from indexfarm.methods.equity.level.targets import Target
from indexfarm.methods.equity.level.trades import Trades
from indexfarm.methods.equity.market.conversion import Conversion
from indexfarm.methods.equity.market.earlier_rows import attributes_in
from indexfarm.methods.equity.market.formulas import divisor_factor
from indexfarm.methods.equity.market.prices import Market
from indexfarm.methods.equity.market.rounding import Rounding
from indexfarm.methods.equity.params import BasketParams
from indexfarm.methods.equity.selection.committee import exits_among
from indexfarm.methods.notes import Notes
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import Work

HOLDINGS_STATE = "state holdings"

_NOTHING = Holding(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), False)
_PERIODS_KEPT = 3
"""Those of a long history would not fit into memory."""


class _Opening(NamedTuple):
    start: int
    stop: int
    holding: Holding
    level: float


class Basket:
    """Needs the market's tables, each year's `members`, and any announcements.

    A position is a place in `days`. They start with a rebalance, or with the holdings of a checkpoint.
    """

    def __init__(
        self, work: Work, params: BasketParams | None = None, given: Mapping[Rebalance, Target] | None = None
    ) -> None:
        """`given` has the targets of rebalances for which the step has no input."""
        self.index = EquityDefinition.from_dated_settings(work.settings)
        self.params = params or BasketParams.of(work)
        rebalances = self.params.rebalances
        self.days = Calendar.from_json(self.params.calendar).days(self.params.first, self.params.end)
        self.rebalance_at = {self.position(rebalance.day): rebalance for rebalance in rebalances}
        self.notes = Notes.of(self.index)
        self.round_counts = Rounding(self.index, "shares")
        self.state = state_of(work)
        self._held = work.table(HOLDINGS_STATE) if self.state else None
        targets = {
            rebalance: (given or {}).get(rebalance) or Target.of(work, self.index.id, rebalance)
            for rebalance in rebalances
        }
        ever_held = {id for target in targets.values() for id in target.ids}
        ever_held.update(self._held["id"].to_pylist() if self._held else ())
        self.market = Market(work, self.index, self.params, self.days, ever_held)
        self.identities = self.market.identities
        self.currencies = self.market.listings.currencies
        self.conversion = Conversion(
            self.market.fx, self.currencies, self.index.currency, self.days, self.notes
        )
        self.trades = Trades(
            index=self.index,
            days=self.days,
            market=self.market,
            conversion=self.conversion,
            notes=self.notes,
            round_counts=self.round_counts,
            targets=targets,
            exits=exits_among(self.params.decisions, self.identities),
            attributes=attributes_in(work) if rebalances else None,
        )
        self._openings: list[_Opening] = []
        self._periods = Memory(_PERIODS_KEPT)

    def position(self, day: Day) -> int:
        """That of the first calculation day on or after the day."""
        return int(self.days.searchsorted(as_day(day)))

    def name(self, share: int, position: int) -> str:
        return self.identities.name(share, self.days[position])

    def trading_positions(self) -> list[int]:
        """The closes at which shares are bought or sold."""
        return [*self.rebalance_at, *(self.position(exit.decision.date) for exit in self.trades.exits)]

    def periods(self, since: int = 0) -> Iterator[Period]:
        """In date order, from the one that ends at or after that position. The last may be only one close."""
        if self._openings:
            return (self._period_of(opening) for opening in self._openings if opening.stop >= since)
        return (period for period in self._traded() if period.stop >= since)

    def _traded(self) -> Iterator[Period]:
        exits = defaultdict(list)
        for exit in self.trades.exits:
            exits[self.position(exit.decision.date)].append(exit)
        renamed: dict[int, list[int]] = defaultdict(list)
        for handover in self.identities.handovers:
            renamed[self.position(handover.day)] += [handover.share, handover.displaced]
        starts = sorted({0, *self.rebalance_at, *exits, *renamed} - {len(self.days)})
        stops = [*starts[1:], len(self.days) - 1]
        holding, level = self._restored()
        openings = []
        for start, stop in zip(starts, stops, strict=True):
            if start in self.rebalance_at:
                holding = self.trades.rebalanced(
                    start, self.rebalance_at[start], holding, level, exits[start]
                )
            elif start:
                holding = replace(holding, is_new=bool(np.isin(holding.shares, renamed[start]).any()))
                holding = self.trades.after_exits(start, holding, level, exits[start])
            openings.append(_Opening(start, stop, holding, level))
            period = self._period_of(openings[-1])
            holding, level = period.holding(stop), period.levels.item(-1)
            yield period
        self._openings = openings

    def _period_of(self, opening: _Opening) -> Period:
        return self._periods.recall(opening.start, lambda: self._period(*opening))

    def _restored(self) -> tuple[Holding, float]:
        if self.state is None or self._held is None:
            return _NOTHING, self.index.base_level
        shares = self.identities.shares_of(self._held["id"], days_of(self._held["named_on"]))
        counts, weights = floats_of(self._held["shares"]), floats_of(self._held["weight"])
        return Holding(shares, counts, weights, False, self.state["divisor"]), self.state["level"]

    def holdings_state(self, held: Holding, position: int) -> pa.Table:
        """In the order in which they are added up."""
        ids, named_on = self.identities.last_names(held.shares, self.days[position])
        return pa.table({"id": ids, "named_on": named_on, "shares": held.counts, "weight": held.weights})

    def period_after(self, position: int) -> Period:
        """The period that holds after the close at this position."""
        if not self._openings:
            for _ in self._traded():
                pass
        return self._period_of([opening for opening in self._openings if opening.start <= position][-1])

    def period_into(self, position: int) -> Period:
        """The period that makes the level at this position."""
        return self.period_after(max(position - 1, 0))

    def holding_table(
        self, period: Period, position: int, more: Mapping[str, pa.Array] | None = None
    ) -> pa.Table:
        """By id, as the members are called on that day. `more` are further columns, by share."""
        held = period.holding(position)
        row = position - period.start
        table = pa.table(
            {
                "id": self.identities.names(held.shares, self.days[position]),
                "weight": held.weights,
                "shares": held.counts,
                "price": period.quotes.prices[row].copy(),
                "currency": pa.array(self.currencies).take(period.quotes.currency[row]),
                **(more or {}),
            }
        )
        return table.sort_by("id") if self.identities.handovers else table

    def _period(self, start: int, stop: int, opening: Holding, level: float) -> Period:
        days = self.days[start : stop + 1]
        quotes = self.market.quotes(days, opening.shares)
        rates = self.conversion.rates(start, quotes.currency)
        counts, payments, actions, factors = self._adjusted_counts(start, stop, opening)
        market_values = counts * (quotes.prices * rates)
        payments[1:] *= rates[:-1]
        divisors = _divisors(opening.divisor, market_values, payments)
        values = market_values / divisors[:, None]
        levels = np.append(level, index_levels(values[1:]))
        # A file of zeros can do this. A finding bars the day, and going on lets the earlier ones publish.
        for row in np.flatnonzero(~(levels > 0)).tolist():
            message = f"Every member of {self.index.id} is worth zero on {days[row]}"
            self.notes.warn(days[row], message, check=Check.NO_LEVEL, value=0, limit=0)
            levels[row] = levels[row - 1]
        paid = payments / divisors[:, None]
        return Period(
            start, days, opening, quotes, rates, counts, divisors, values, paid, levels, actions, factors
        )

    def _adjusted_counts(
        self, start: int, stop: int, opening: Holding
    ) -> tuple[Floats, Floats, Integers, Floats]:
        """3.3: each day's share counts and x x D paid across the index, and the actions with their factors.

        Each round applies the next action of every share that still has one.
        """
        days = self.days[start : stop + 1]
        actions = self.market.actions
        upcoming = actions.dated.stop(opening.shares, days[:1])
        end = actions.dated.stop(opening.shares, days[-1:])
        counts = np.tile(opening.counts, (len(days), 1))
        payments = np.zeros(counts.shape)
        every_action: list[Integers] = [np.zeros(0, np.int64)]
        every_factor = [np.zeros(0)]
        while (upcoming < end).any():
            columns = np.flatnonzero(upcoming < end)
            due = upcoming[columns]
            actions.require_tax_rates(due)
            prices, _ = self.market.prices_before(due)
            factors = actions.factors(due, prices)
            adjusted = self.round_counts(counts[-1, columns] * factors, actions.dated.days[due])
            is_ex = days[:, None] >= actions.dated.days[due]
            across = actions.lowers_divisor[due]
            cells = days.searchsorted(actions.dated.days[due[across]]), columns[across]
            payments[cells] += counts[-1, columns[across]] * actions.payments(due[across])
            counts[:, columns] = np.where(is_ex & ~across, adjusted, counts[:, columns])
            every_action.append(due)
            every_factor.append(factors)
            upcoming[columns] += 1
        return counts, payments, np.concatenate(every_action), np.concatenate(every_factor)


def _divisors(opening: float, market_values: Floats, payments: Floats) -> Floats:
    """Each day's. Both arrays are by day and share, in the index currency."""
    factors = np.ones(len(payments))
    for row in np.flatnonzero(payments.any(axis=1)).tolist():
        before = math.fsum(market_values[row - 1].tolist())
        factors[row] = divisor_factor(before, math.fsum(payments[row].tolist())) if before else 1
    factors[0] = opening
    return np.cumprod(factors, dtype=np.float64)
