"""The index as a basket of share counts (3.1), from one change of its members to the next."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Floats, Integers, as_date, as_day
from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods.announcements import Announcement, lapsed_findings
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.decisions import refusal
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.holdings import Holding, Period, index_levels, number_of_shares
from indexfarm.methods.equity.level.targets import Selection, Target
from indexfarm.methods.equity.market.conversion import Conversion
from indexfarm.methods.equity.market.formulas import divisor_factor
from indexfarm.methods.equity.market.prices import Market
from indexfarm.methods.equity.market.rounding import Rounding
from indexfarm.methods.equity.market.share_fields import fields_of
from indexfarm.methods.equity.params import BasketParams
from indexfarm.methods.equity.selection.committee import Exit, amended, exits_among
from indexfarm.methods.equity.selection.seats import within_buffer
from indexfarm.methods.equity.selection.weighting import weigh_members
from indexfarm.methods.fields.values import attributes_of
from indexfarm.methods.notes import Notes
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import Work
from indexfarm.methods.weighting.stages import Weighted

_BASIS_POINT = 1e-4
_NOTHING = Holding(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), False)


class Basket:
    """Needs the market's tables, each year's `members`, and any announcements.

    A position is a place in `days`.
    """

    def __init__(
        self, work: Work, params: BasketParams | None = None, given: Mapping[Rebalance, Target] | None = None
    ) -> None:
        """`given` has the targets of rebalances for which the step has no input."""
        self.index = EquityDefinition.from_dated_settings(work.settings)
        self.params = params or BasketParams.of(work)
        rebalances = self.params.rebalances
        self.days = Calendar.from_json(self.params.calendar).days(rebalances[0].day, self.params.end)
        self.rebalance_at = {self.position(rebalance.day): rebalance for rebalance in rebalances}
        self.notes = Notes.of(self.index)
        self.round_counts = Rounding(self.index, "shares")
        self._attributes = attributes_of(work)
        self._targets = {
            rebalance: (given or {}).get(rebalance) or Target.of(work, rebalance) for rebalance in rebalances
        }
        ever_selected = {id for target in self._targets.values() for id in target.ids}
        self.market = Market(work, self.index, self.params, self.days, ever_selected)
        self.identities = self.market.identities
        self.currencies = self.market.listings.currencies
        self.conversion = Conversion(
            self.market.fx, self.currencies, self.index.currency, self.days, self.notes
        )
        self._exits = exits_among(self.params.decisions, self.identities)
        self.weighted: dict[int, tuple[Integers, Weighted]] = {}
        """By position, the shares that each rebalance weighted, and how."""

    def position(self, day: Day) -> int:
        """That of the first calculation day on or after the day."""
        return int(self.days.searchsorted(as_day(day)))

    def name(self, share: int, position: int) -> str:
        return self.identities.name(share, self.days[position])

    def trading_positions(self) -> list[int]:
        """The closes at which shares are bought or sold."""
        return [*self.rebalance_at, *(self.position(exit.decision.date) for exit in self._exits)]

    def periods(self) -> Iterator[Period]:
        """In date order. The last one may be only its opening close."""
        exits = defaultdict(list)
        for exit in self._exits:
            exits[self.position(exit.decision.date)].append(exit)
        renamed: dict[int, list[int]] = defaultdict(list)
        for handover in self.identities.handovers:
            renamed[self.position(handover.day)] += [handover.share, handover.displaced]
        starts = sorted({*self.rebalance_at, *exits, *renamed} - {len(self.days)})
        stops = [*starts[1:], len(self.days) - 1]
        level = self.index.base_level
        period = None
        for start, stop in zip(starts, stops, strict=True):
            holding = period.holding(start) if period else _NOTHING
            if start in self.rebalance_at:
                holding = self._rebalanced(start, holding, level, exits[start])
            else:
                holding = replace(holding, is_new=bool(np.isin(holding.shares, renamed[start]).any()))
                for exit in exits[start]:
                    holding = self._after_exit(start, holding, level, exit)
                if exits[start] and self._moves_divisor(start):
                    holding = self._at_level(start, holding, level)
            period = self._period(start, stop, holding, level)
            level = float(period.levels[-1])
            yield period

    def period_after(self, position: int) -> Period:
        """The period that holds after the close at this position."""
        for period in self.periods():
            if period.start <= position:
                found = period
        return found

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

    def _prices(self, position: int, shares: Integers) -> Floats:
        """In the index currency."""
        quotes = self.market.quotes(self.days[position : position + 1], shares)
        prices: Floats = quotes.prices[0] * self.conversion.rates(position, quotes.currency)[0]
        return prices

    def _rebalanced(self, position: int, held: Holding, level: float, exits: Sequence[Exit]) -> Holding:
        """2.2: the selected shares, weighted by the Adjustment Day's capitalisation or as a client states."""
        rebalance = self.rebalance_at[position]
        target = self._targets[rebalance]
        selection = target.selection and self._seated(rebalance, target.selection, held)
        if target.announcement:
            if selection:
                self._compare(rebalance, target.announcement, selection)
            shares, weights = self._as_announced(position, rebalance, target.announcement, exits)
        else:
            assert selection is not None
            shares, weights = self._as_selected(position, rebalance, selection, exits)
        prices = self._prices(position, shares)
        if not self._moves_divisor(position):
            return self._bought(position, shares, weights, level, prices)
        market_value = level * held.divisor
        if self._is_by_size(rebalance):
            whole = math.fsum((self.market.free_float_shares(shares, rebalance.day) * prices).tolist())
            market_value = whole if whole > 0 else market_value
        return self._at_level(position, self._bought(position, shares, weights, market_value, prices), level)

    def _at_level(self, position: int, held: Holding, level: float) -> Holding:
        """With the divisor at which a trade leaves the level where it is."""
        market_value = math.fsum((held.counts * self._prices(position, held.shares)).tolist())
        return replace(held, divisor=market_value / level) if market_value else held

    def _is_by_size(self, rebalance: Rebalance) -> bool:
        scheme = self.index.rules_on(rebalance.day).weighting.scheme
        return scheme == "capitalisation" and not rebalance.weights_day

    def _seated(self, rebalance: Rebalance, selection: Selection, held: Holding) -> Selection:
        """A buffer favours the shares that are held going into the rebalance."""
        rules = self.index.rules_on(rebalance.day).selection
        if rebalance.weights_day or not rules.buffer:
            return selection
        is_member = np.isin(self._shares_named(selection.ids, rebalance.selection_day), held.shares)
        return selection.only(within_buffer(is_member, rules))

    def _as_selected(
        self, position: int, rebalance: Rebalance, selection: Selection, exits: Sequence[Exit]
    ) -> tuple[Integers, Floats]:
        selected = self._shares_named(selection.ids, rebalance.selection_day)
        shares, stated = self._members(position, rebalance, selected, selection.stated_weights, exits)
        prices = self._prices(position, shares)
        capitalisation = self.market.free_float_shares(shares, rebalance.day) * prices
        kept = prices > 0
        if self._is_by_size(rebalance):
            self._require_free_floats(position, shares[np.isnan(capitalisation)])
            kept = capitalisation > 0
        for share in shares[~kept].tolist():
            id = self.name(share, position)
            message = f"{id} was selected, but is left out: it is worth zero"
            self.notes.warn(rebalance.day, message, id=id, check=Check.DROPPED_MEMBER)
        shares = shares[kept]
        weighted = self._weigh(rebalance, shares, capitalisation[kept], stated[kept])
        self.notes.add(weighted.findings)
        self.weighted[position] = shares, weighted
        return shares[weighted.weights > 0], weighted.weights[weighted.weights > 0]

    def _weigh(
        self, rebalance: Rebalance, shares: Integers, capitalisation: Floats, stated: Floats
    ) -> Weighted:
        rules = self.index.rules_on(rebalance.day).weighting
        fields = partial(fields_of, self.market, shares, rebalance.selection_day, self._attributes)
        return weigh_members(
            capitalisation, stated if rebalance.weights_day else None, rules, fields, rebalance.day
        )

    def _as_announced(
        self, position: int, rebalance: Rebalance, announced: Announcement, exits: Sequence[Exit]
    ) -> tuple[Integers, Floats]:
        """At the announced weights. That of a share now worth zero goes to the others pro rata."""
        named = self._shares_announced(announced)
        lacking = announced.ids.filter(~self.market.listings.has_terms[named])
        if len(lacking):
            raise CalculationError(
                f"{lacking[0]} is announced for {rebalance.day}, but has no row in equities any more. "
                "Restore one, or change the announcement with `announce --amend`."
            )
        shares, weights = self._members(position, rebalance, named, announced.weights, exits)
        prices = self._prices(position, shares)
        kept = prices > 0
        lapsed = self.identities.names(shares[~kept], rebalance.day).to_pylist()
        self.notes.add(lapsed_findings(rebalance.day, lapsed, "worth zero or without a price by then"))
        if not kept.any():
            raise CalculationError(f"No share that was announced for {rebalance.day} has a price above zero.")
        return shares[kept], weights[kept] / math.fsum(weights[kept].tolist())

    def _compare(self, rebalance: Rebalance, announced: Announcement, selection: Selection) -> None:
        """Against the Selection Day's weights by today's data, which are what `screen` would give."""
        selection = selection.only((selection.capitalisation > 0) | (not self._is_by_size(rebalance)))
        ids = selection.ids
        shares = self._shares_named(ids, rebalance.selection_day)
        weights = np.full(len(ids), np.nan)
        with suppress(CalculationError):  # Caps that can no longer be met differ from any weights.
            weights = self._weigh(
                rebalance, shares, selection.capitalisation, selection.stated_weights
            ).weights
        ids, weights = ids.filter(weights != 0), weights[weights != 0]
        names = self.identities.names(self._shares_announced(announced), rebalance.selection_day)
        self.notes.add(replace(announced, ids=names).differences(ids, weights).findings(rebalance.day))

    def _shares_announced(self, announced: Announcement) -> Integers:
        is_listed = self.market.listings.has_terms
        return self.identities.shares_last_named(announced.ids, announced.selection_day, is_listed)

    def _shares_named(self, ids: pa.Array, day: Day) -> Integers:
        return self.identities.shares_of(ids, np.full(len(ids), as_day(day)))

    def _require_free_floats(self, position: int, lacking: Integers) -> None:
        if len(lacking):
            raise CalculationError(
                f"{self.name(int(lacking[0]), position)} has no free_float_shares in equities on "
                f"{self.days[position]}, which its weight needs."
            )

    def _members(
        self,
        position: int,
        rebalance: Rebalance,
        selected: Integers,
        weights: Floats,
        exits_of_day: Sequence[Exit],
    ) -> tuple[Integers, Floats]:
        """In rank order, with their fixed weights or NaN, once the committee's exits are applied."""
        # The start date's position also collects the exits of long before it.
        due_at_this_close = exits_of_day if position else []
        since_selection = [
            exit
            for exit in self._exits
            if rebalance.decided_from <= exit.decision.date <= rebalance.day or exit in due_at_this_close
        ]
        members, applied = amended(
            dict(zip(selected.tolist(), weights.tolist(), strict=True)), since_selection
        )
        for exit in applied:
            if exit.successor is not None and exit.successor in members:
                self._require_buyable(position, exit, exit.successor)
        for exit in exits_of_day:
            if exit not in applied:
                self._warn_of_idle(position, exit, "has no effect: the share was not selected")
        return np.array(list(members), np.int64), np.array(list(members.values()), np.float64)

    def _bought(
        self, position: int, shares: Integers, weights: Floats, market_value: float, prices: Floats
    ) -> Holding:
        counts = self.round_counts(number_of_shares(weights, market_value, prices), self.days[position])
        rounding = float((counts * prices / market_value - weights).sum())
        if abs(rounding) > _BASIS_POINT and not self._moves_divisor(position):
            message = "Rounding the share counts moves the level by more than a basis point"
            effect = rounding / _BASIS_POINT
            self.notes.warn(self.days[position], message, check=Check.WEIGHTS, value=effect, limit=1)
        order = np.argsort(shares)
        return Holding(shares[order], counts[order], weights[order], True)

    def _moves_divisor(self, position: int) -> bool:
        return self.index.rules_on(as_date(self.days[position])).dividends == "index"

    def _after_exit(self, position: int, held: Holding, level: float, exit: Exit) -> Holding:
        """2.3: the leaver's value buys the successor, or else more of the other members, pro rata."""
        stays = held.shares != exit.leaver
        if stays.all():
            self._warn_of_idle(position, exit, "names a share that is not held")
            return held
        freed = float(held.weights[~stays][0])
        rest = Holding(held.shares[stays], held.counts[stays], held.weights[stays], True, held.divisor)
        if exit.successor is None:
            return self._spread_over(position, rest, freed, exit)
        self._require_buyable(position, exit, exit.successor)
        if not freed:
            self._warn_of_idle(position, exit, "buys no successor: the share is worth zero")
            return rest
        successor = np.array([exit.successor])
        bought = self._bought(
            position, successor, np.array([freed]), level * held.divisor, self._prices(position, successor)
        )
        return _joined(rest, bought)

    def _spread_over(self, position: int, rest: Holding, freed: float, exit: Exit) -> Holding:
        left = math.fsum(rest.weights.tolist())
        if not left:
            raise refusal(exit.decision, "it leaves the index with nothing of value.")
        counts = self.round_counts(rest.counts / (1 - freed), self.days[position])
        return replace(rest, counts=counts, weights=rest.weights / left)

    def _require_buyable(self, position: int, exit: Exit, successor: int) -> None:
        day = self.days[position]
        id = exit.decision.successor
        shares = np.array([successor])
        events = self.market.events
        if self.market.listings.dated.last(shares, np.array([day]))[0] < 0:
            raise refusal(exit.decision, f"there is no {id} in equities on or before {day}.")
        if self.market.barred(shares, day)[0]:
            raise refusal(exit.decision, f"{id} had its {events.describe(events.latest(successor, day))}.")
        if not self.market.quotes(np.array([day]), shares).prices[0, 0] > 0:
            raise refusal(exit.decision, f"{id} has no price above zero in equity_prices on or before {day}.")

    def _warn_of_idle(self, position: int, exit: Exit, why: str) -> None:
        message = f"{exit.decision.describe()} {why}"
        self.notes.warn(
            self.days[position], message, table="decisions", id=exit.decision.id, check=Check.IDLE_DECISION
        )


def _divisors(opening: float, market_values: Floats, payments: Floats) -> Floats:
    """Each day's. Both arrays are by day and share, in the index currency."""
    factors = np.ones(len(payments))
    for row in np.flatnonzero(payments.any(axis=1)).tolist():
        before = math.fsum(market_values[row - 1].tolist())
        factors[row] = divisor_factor(before, math.fsum(payments[row].tolist())) if before else 1
    factors[0] = opening
    return np.cumprod(factors, dtype=np.float64)


def _joined(one: Holding, other: Holding) -> Holding:
    """A share may be in both."""
    shares, places = np.unique(np.append(one.shares, other.shares), return_inverse=True)
    counts = np.zeros(len(shares))
    weights = np.zeros(len(shares))
    np.add.at(counts, places, np.append(one.counts, other.counts))
    np.add.at(weights, places, np.append(one.weights, other.weights))
    return Holding(shares, counts, weights, True, one.divisor)
