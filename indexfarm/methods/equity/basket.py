"""The index as a basket of share counts (3.1), from one change of its members to the next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, Integers, as_day, days_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision, decisions_from_json, refusal
from indexfarm.methods.equity import committee
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.listings import Listings
from indexfarm.methods.equity.market import Conversion, Market, Quotes, rounded
from indexfarm.methods.equity.weighting import target_weights
from indexfarm.methods.notes import Notes
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import Work


def number_of_shares(weights: Floats, level: float, prices: Floats) -> Floats:
    """Section 4: x = weight x level / price."""
    return weights * level / prices


def index_levels(values: Floats) -> Floats:
    """3.1: each row's sum of x x p. It is added up in the order of the ids, whatever the array's shape."""
    return values.cumsum(axis=1)[:, -1]


def _selected_on(work: Work, day: date) -> list[str]:
    members = work.table(f"members {day.year}")
    ids: list[str] = members["id"].filter(days_of(members["date"]) == as_day(day)).to_numpy().tolist()
    return ids


@dataclass(frozen=True, eq=False)
class Holding:
    """What the index holds after a close, by id."""

    shares: Integers
    counts: Floats
    weights: Floats
    is_new: bool
    """Whether that close set it, by a rebalance or a decision."""


@dataclass(frozen=True, eq=False)
class Period:
    """One holding from the close at position `start`, which is the first row of each array."""

    start: int
    opening: Holding
    quotes: Quotes
    rates: Floats
    counts: Floats
    values: Floats
    levels: Floats
    actions: Integers
    factors: Floats

    def holding(self, position: int) -> Holding:
        row = position - self.start
        if row == 0:
            return self.opening
        return Holding(self.opening.shares, self.counts[row], self.values[row] / self.levels[row], False)


class Basket:
    def __init__(self, work: Work) -> None:
        self.index = index = EquityDefinition.model_validate(work.settings)
        self.rebalances = [
            Rebalance(day=date.fromisoformat(day), selection_day=date.fromisoformat(selection_day))
            for selection_day, day in work.params["rebalances"]
        ]
        self.days = Calendar.from_json(work.params["calendar"]).days(
            self.rebalances[0].day, work.params["end"]
        )
        self.decisions = decisions_from_json(work.params["decisions"])
        self.notes = Notes(index.stale_after_days)
        self._selections = {r.day: _selected_on(work, r.selection_day) for r in self.rebalances}
        table = work.table("equities", Listings.COLUMNS)
        wanted = set(map(committee.successor_of, self.decisions)).union(*self._selections.values())
        listed = wanted.intersection(table["id"].unique().to_pylist())
        self.listings = Listings(table, pa.array(listed, pa.string()).sort())
        self._share = {id: share for share, id in enumerate(self.listings.names)}
        self.market = Market(
            work, index, self.listings, self.days, self.decisions, [r.day for r in self.rebalances]
        )
        self.conversion = Conversion(
            work.table("fx"), self.listings.currencies, index.currency, self.days, self.notes
        )

    def position(self, day: date) -> int:
        """That of the first calculation day on or after the day."""
        return int(self.days.searchsorted(as_day(day)))

    def periods(self) -> Iterator[Period]:
        """In date order. The last one may be only its opening close."""
        rebalances = {self.position(rebalance.day): rebalance for rebalance in self.rebalances}
        exits: dict[int, list[Decision]] = {}
        for decision in committee.exits(self.decisions):
            exits.setdefault(self.position(decision.date), []).append(decision)
        starts = sorted({*rebalances, *exits} - {len(self.days)})
        level = self.index.base_level
        period = None
        for start, stop in zip(starts, [*starts[1:], len(self.days) - 1], strict=True):
            if period is None or start in rebalances:
                holding = self._rebalanced(start, rebalances[start], level, exits.get(start, []))
            else:
                holding = period.holding(start)
                for decision in exits[start]:
                    holding = self._after_exit(start, holding, level, decision)
            period = self._period(start, stop, holding, level)
            level = float(period.levels[-1])
            yield period

    def _period(self, start: int, stop: int, opening: Holding, level: float) -> Period:
        days = self.days[start : stop + 1]
        quotes = self.market.quotes(days, opening.shares)
        rates = self.conversion.rates(start, quotes.currency)
        counts, actions, factors = self._adjusted_counts(start, stop, opening)
        values = counts * (quotes.prices * rates)
        levels = np.append(level, index_levels(values[1:]))
        if not (levels > 0).all():
            raise CalculationError(
                f"Every member of {self.index.id} is worth zero on {days[levels <= 0][0]}."
            )
        return Period(start, opening, quotes, rates, counts, values, levels, actions, factors)

    def _adjusted_counts(self, start: int, stop: int, opening: Holding) -> tuple[Floats, Integers, Floats]:
        """3.3: each day's share counts, with the actions applied and their factors.

        Each round applies the next action of every share that still has one.
        """
        days = self.days[start : stop + 1]
        actions = self.market.actions
        upcoming, end = (actions.dated.stop(opening.shares, day) for day in (days[:1], days[-1:]))
        counts = np.tile(opening.counts, (len(days), 1))
        applied = [upcoming[:0]]
        factors = [opening.counts[:0]]
        while len(columns := np.flatnonzero(upcoming < end)):
            applied.append(upcoming[columns])
            actions.require_tax_rates(applied[-1])
            factors.append(actions.factors(applied[-1], self.market.prices_before(applied[-1])[0]))
            adjusted = rounded(counts[-1, columns] * factors[-1], self.index.rounding.shares)
            is_ex = days[:, None] >= actions.dated.days[applied[-1]]
            counts[:, columns] = np.where(is_ex, adjusted, counts[:, columns])
            upcoming[columns] += 1
        return counts, np.concatenate(applied), np.concatenate(factors)

    def _prices(self, position: int, shares: Integers) -> Floats:
        """In the index currency."""
        quotes = self.market.quotes(self.days[position : position + 1], shares)
        prices: Floats = quotes.prices[0] * self.conversion.rates(position, quotes.currency)[0]
        return prices

    def _rebalanced(
        self, position: int, rebalance: Rebalance, level: float, exits: Sequence[Decision]
    ) -> Holding:
        shares = self._members(position, rebalance, exits)
        prices = self._prices(position, shares)
        rows = self.listings.dated.last(shares, self.days[position : position + 1])
        capitalisation = self.listings.free_float_shares[rows] * prices
        kept = (capitalisation if self.index.weighting.scheme == "capitalisation" else prices) > 0
        for share in shares[~kept]:
            self._warn(
                position, f"{self.listings.names[share]} was selected, but is left out: it is worth zero"
            )
        weights = target_weights(capitalisation[kept], self.index.weighting, rebalance.day)
        return self._bought(position, shares[kept], weights, level, prices[kept])

    def _members(self, position: int, rebalance: Rebalance, exits: Sequence[Decision]) -> Integers:
        """In rank order."""
        ids = self._selections[rebalance.day]
        since_selection = [
            decision
            for decision in committee.exits(self.decisions)
            if rebalance.selection_day <= decision.date <= rebalance.day or (position and decision in exits)
        ]
        listed, applied = committee.amended(ids, since_selection)
        for decision in applied:
            if committee.successor_of(decision) in listed:
                self._successor(position, decision)
        for decision in exits:
            if decision not in applied:
                self._warn(position, f"{decision.describe()} has no effect: the share was not selected")
        return np.array([self._share[id] for id in listed], np.int64)

    def _bought(
        self, position: int, shares: Integers, weights: Floats, level: float, prices: Floats
    ) -> Holding:
        counts = rounded(number_of_shares(weights, level, prices), self.index.rounding.shares)
        if abs((counts * prices / level - weights).sum()) > 1e-4:
            self._warn(position, "Rounding the share counts moves the level by more than a basis point")
        order = np.argsort(shares)
        return Holding(shares[order], counts[order], weights[order], True)

    def _after_exit(self, position: int, held: Holding, level: float, decision: Decision) -> Holding:
        """The leaver's value buys the successor, or else more of the other members, pro rata."""
        stays = held.shares != self._share.get(decision.id, -1)
        if stays.all():
            self._warn(position, f"{decision.describe()} names a share that is not held")
            return held
        freed = float(held.weights[~stays][0])
        rest = Holding(held.shares[stays], held.counts[stays], held.weights[stays], True)
        if decision.type == "substitute":
            return self._with_successor(position, rest, freed, level, decision)
        left = math.fsum(rest.weights.tolist())
        if not left:
            raise refusal(decision, "it leaves the index with nothing of value.")
        counts = rounded(rest.counts / (1 - freed), self.index.rounding.shares)
        return replace(rest, counts=counts, weights=rest.weights / left)

    def _with_successor(
        self, position: int, rest: Holding, weight: float, level: float, decision: Decision
    ) -> Holding:
        share = self._successor(position, decision)
        if not weight:
            self._warn(position, f"{decision.describe()} buys no successor: the share is worth zero")
            return rest
        bought = self._bought(position, share, np.array([weight]), level, self._prices(position, share))
        shares, place = np.unique(np.append(rest.shares, share), return_inverse=True)
        counts, weights = np.zeros((2, len(shares)))
        np.add.at(counts, place, np.append(rest.counts, bought.counts))
        np.add.at(weights, place, np.append(rest.weights, weight))
        return Holding(shares, counts, weights, True)

    def _successor(self, position: int, decision: Decision) -> Integers:
        day = self.days[position : position + 1]
        id = decision.successor
        share = np.array([self._share.get(id or "", -1)])
        if share[0] < 0 or self.listings.dated.last(share, day)[0] < 0:
            problem = f"there is no {id} in equities on or before {day[0]}"
        elif self.market.events.day[share[0]] <= day[0]:
            problem = f"{id} had its {self.market.events.describe(share[0])}"
        elif not self.market.quotes(day, share).prices[0, 0] > 0:
            problem = f"{id} has no price above zero in equity_prices on or before {day[0]}"
        else:
            return share
        raise refusal(decision, f"{problem}.")

    def _warn(self, position: int, message: str) -> None:
        self.notes.warn(self.days[position], message)
