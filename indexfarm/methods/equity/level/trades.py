"""What a rebalance, or a decision that a member leaves, does to the share counts at a close."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Days, Floats, Integers, as_date, as_day
from indexfarm.errors import CalculationError
from indexfarm.methods.adopted import AdoptedHoldings
from indexfarm.methods.announcements import Announcement, lapsed_findings
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.decisions import refusal
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.holdings import Holding, number_of_shares
from indexfarm.methods.equity.level.targets import Selection, Target
from indexfarm.methods.equity.market.conversion import Conversion
from indexfarm.methods.equity.market.prices import Market
from indexfarm.methods.equity.market.rounding import Rounding
from indexfarm.methods.equity.market.share_fields import fields_of
from indexfarm.methods.equity.selection.committee import Exit, amended
from indexfarm.methods.equity.selection.seats import within_buffer
from indexfarm.methods.equity.selection.weighting import weigh_members
from indexfarm.methods.notes import Notes
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.weighting.stages import Weighted

_BASIS_POINT = 1e-4


@dataclass(eq=False, kw_only=True)
class Trades:
    """A position is a place in `days`."""

    index: EquityDefinition
    days: Days
    market: Market
    conversion: Conversion
    notes: Notes
    round_counts: Rounding
    targets: Mapping[Rebalance, Target]
    exits: Sequence[Exit]
    attributes: pa.Table | None
    weighted: dict[int, tuple[Integers, Weighted]] = field(default_factory=dict)
    """By position, the shares that each rebalance has weighted, and how."""

    def after_exits(self, position: int, held: Holding, level: float, exits: Sequence[Exit]) -> Holding:
        for exit in exits:
            held = self._after_exit(position, held, level, exit)
        return self._at_level(position, held, level) if exits and self._moves_divisor(position) else held

    def _name(self, share: int, position: int) -> str:
        return self.market.identities.name(share, self.days[position])

    def _prices(self, position: int, shares: Integers) -> Floats:
        """In the index currency."""
        quotes = self.market.quotes(self.days[position : position + 1], shares)
        prices: Floats = quotes.prices[0] * self.conversion.rates(position, quotes.currency)[0]
        return prices

    def rebalanced(
        self, position: int, rebalance: Rebalance, held: Holding, level: float, exits: Sequence[Exit]
    ) -> Holding:
        """2.2: the selected shares, weighted by the Adjustment Day's capitalisation or as a client states."""
        target = self.targets[rebalance]
        if target.adopted:
            return self._as_adopted(position, target.adopted, level)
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

    def _as_adopted(self, position: int, adopted: AdoptedHoldings, level: float) -> Holding:
        """The counts are not rounded, so that the level follows the holdings' value exactly."""
        shares = self._shares_named(adopted.ids, adopted.day)
        prices = self._prices(position, shares)
        adopted.require_value(prices > 0 if adopted.has_weights else prices >= 0)
        counts = adopted.weights / prices if adopted.has_weights else adopted.units
        value = math.fsum((counts * prices).tolist())
        order = np.argsort(shares)
        return Holding(shares[order], counts[order] * (level / value), (counts * prices)[order] / value, True)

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
            id = self._name(share, position)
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
        fields = partial(fields_of, self.market, shares, rebalance.selection_day, self.attributes)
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
        lapsed = self.market.identities.names(shares[~kept], rebalance.day).to_pylist()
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
        names = self.market.identities.names(self._shares_announced(announced), rebalance.selection_day)
        self.notes.add(replace(announced, ids=names).differences(ids, weights).findings(rebalance.day))

    def _shares_announced(self, announced: Announcement) -> Integers:
        is_listed = self.market.listings.has_terms
        return self.market.identities.shares_last_named(announced.ids, announced.selection_day, is_listed)

    def _shares_named(self, ids: pa.Array, day: Day) -> Integers:
        return self.market.identities.shares_of(ids, np.full(len(ids), as_day(day)))

    def _require_free_floats(self, position: int, lacking: Integers) -> None:
        if len(lacking):
            raise CalculationError(
                f"{self._name(int(lacking[0]), position)} has no free_float_shares in equities on "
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
            for exit in self.exits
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


def _joined(one: Holding, other: Holding) -> Holding:
    """A share may be in both."""
    shares, places = np.unique(np.append(one.shares, other.shares), return_inverse=True)
    counts = np.zeros(len(shares))
    weights = np.zeros(len(shares))
    np.add.at(counts, places, np.append(one.counts, other.counts))
    np.add.at(weights, places, np.append(one.weights, other.weights))
    return Holding(shares, counts, weights, True, one.divisor)
