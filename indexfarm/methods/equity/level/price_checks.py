"""Applies the checks to the members' prices: one by one, against their peers, and each day as a whole."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, as_date
from indexfarm.methods.checks.catalogue import BEYOND_CHANCE, OF_A_FILE, Check, Finding
from indexfarm.methods.checks.files import (
    count_by_market,
    count_repeats,
    missing_prices,
    resent,
    selection_gap,
)
from indexfarm.methods.checks.general import doubts_about
from indexfarm.methods.checks.observed import LOOK_BACK, Observed, Quoted
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.holdings import Period
from indexfarm.methods.results import skipped_days

_TABLE = "equity_prices"
_FEWEST_PEERS = 5
_EXPLAINED_BY_AN_EVENT = (Check.UNRECORDED_SPLIT, Check.PRICE_JUMP, Check.EVENT_SIZE)
_AT_FIRST = np.array(["1900-01-01"], "datetime64[D]")
_PEERS = 32
"""So many members of a market stand for it."""


class PriceChecks:
    """`add` each period in turn, then `finish`."""

    def __init__(self, basket: Basket) -> None:
        self._basket = basket
        self._market = basket.market
        self._notes = basket.notes
        self._limits = basket.notes.limits
        self._markets = self._market.listings.markets
        self._held = np.zeros((len(basket.days), len(self._markets)), np.int64)
        self._priced = np.zeros_like(self._held)
        self._compared = np.zeros(len(basket.days), np.int64)
        self._unchanged = np.zeros_like(self._compared)
        self._was_held = np.zeros(len(basket.identities), np.bool_)
        self._selections = basket.days.searchsorted(np.array(basket.params.selection_days, basket.days.dtype))
        decisions = basket.params.decisions
        self._fixes = [
            (basket.position(fix.date), basket.identities.share_of(fix.id, fix.date))
            for fix in decisions
            if fix.type == "fix_price"
        ]
        # The prices of a skipped day reach no level, unless the index trades at them.
        is_traded = np.isin(np.arange(len(basket.days)), basket.trading_positions())
        self._is_unused = np.isin(basket.days, skipped_days(decisions)) & ~is_traded

    def add(self, period: Period, weights: Floats) -> list[Finding]:
        """`weights` are the period's own. Returns the wrong prices, which it has noted."""
        shares = period.opening.shares
        needs_a_close = ~self._market.events.sets_price(shares, period.days[:, None])
        is_joining = ~self._was_held[shares]
        wrong = list(self._wrong_prices(period, weights, needs_a_close, is_joining))
        self._notes.add(wrong)
        self._notes.add(self._lasting_zeros(period, needs_a_close))
        self._notes.add(self._off_scale(period, is_joining))
        self._notes.add(self._selection_gaps(period, weights))
        self._count(period, needs_a_close)
        self._was_held[:] = False
        self._was_held[shares] = True
        return wrong

    def finish(self) -> None:
        counted = ~self._is_unused
        days = self._basket.days[counted]
        markets = self._markets.to_pylist()
        self._notes.add(resent(days, self._compared[counted], self._unchanged[counted], _TABLE))
        self._notes.add(
            missing_prices(days, self._held[counted], self._priced[counted], markets, _TABLE, self._limits)
        )

    def _count(self, period: Period, needs_a_close: Flags) -> None:
        """The opening close has been counted with the period before."""
        positions = slice(period.start + 1, period.stop + 1)
        fresh = needs_a_close & (period.quotes.dated == period.days[:, None])
        markets = self._market.listings.market(period.opening.shares, period.days[1:])
        self._held[positions] = count_by_market(needs_a_close[1:], markets, len(self._markets))
        self._priced[positions] = count_by_market(fresh[1:], markets, len(self._markets))
        compared, unchanged = count_repeats(period.quotes.prices, fresh)
        self._compared[positions] = compared[1:]
        self._unchanged[positions] = unchanged[1:]

    def _wrong_prices(
        self, period: Period, weights: Floats, needs_a_close: Flags, is_joining: Flags
    ) -> Iterator[Finding]:
        """Those of the period's own days, and those at which a new member was chosen or bought."""
        basket = self._basket
        shares = period.opening.shares
        rebalance = basket.rebalance_at.get(period.start)
        chosen_at = basket.position(rebalance.selection_day) if rebalance else period.start
        first = max(min(period.start - LOOK_BACK, chosen_at - 1), 0)
        seen = self._observed(first, period, weights, needs_a_close)
        if chosen_at > first and is_joining.any():
            seen.judged[[chosen_at - first, period.start - first]] = is_joining
        else:
            seen.judged[period.start - first] = is_joining
        self._excuse_fixes(first, period, seen.judged)
        columns: dict[str, int] = {}
        for found in doubts_about(seen, self._limits):
            columns = columns or {id: column for column, id in enumerate(pa.array(seen.ids).to_pylist())}
            share = int(shares[columns[found.id]])
            finding = self._as_named_then(found, share)
            if self._is_explained(finding, share):
                continue
            position = basket.position(found.date)
            if position > period.start:
                yield finding
            elif finding.check not in OF_A_FILE and (
                finding.surprise == BEYOND_CHANCE or position == period.start
            ):
                yield _on_joining(finding, period, is_bought=position == period.start)

    def _observed(self, first: int, period: Period, weights: Floats, needs_a_close: Flags) -> Observed:
        """The period's members from the position `first` on. Only the period's later days are judged."""
        basket = self._basket
        shares = period.opening.shares
        days = basket.days[first : period.stop + 1]
        own = slice(period.start - first + 1, None)
        values, fresh, is_alike = self._market.comparable_closes(days[: own.start], shares)
        values = np.vstack([values[:-1], period.quotes.prices])
        dated = period.quotes.dated
        fresh = np.vstack([fresh, (dated[1:] != dated[:-1]) & needs_a_close[1:]])
        adjustments = np.vstack([np.where(is_alike, 1, np.nan), self._adjustments(period)[1:]])
        # An unused day takes the price before it, so that a mistake that outlasts it shows on the next.
        for row in 1 + np.flatnonzero(self._is_unused[first + 1 : period.stop + 1]):
            values[row] = values[row - 1] * adjustments[row]
            fresh[row + 1 : row + 2] |= fresh[row]
            fresh[row] = False
        judged = np.zeros(values.shape, np.bool_)
        judged[own] = True
        markets = self._market.listings.market(shares, _AT_FIRST)[0]
        going_in = np.vstack([np.tile(weights[0], (own.start, 1)), weights[:-1]])
        ids = basket.identities.names(shares, period.days[0])
        peers = np.broadcast_to(_some_of_each(markets), values.shape)
        return Observed(
            _TABLE, Quoted.SHARE, days, ids, values, fresh, judged, peers, markets, adjustments, going_in
        )

    def _excuse_fixes(self, first: int, period: Period, judged: Flags) -> None:
        for position, share in self._fixes:
            if first <= position <= period.stop:
                judged[position - first, period.opening.shares == share] = False

    def _adjustments(self, period: Period) -> Floats:
        """What each day's actions, or a new currency, multiply the price before by."""
        actions = self._market.actions
        adjustments = np.ones((len(period.days), len(period.opening.shares)))
        rows = period.days.searchsorted(actions.dated.days[period.actions])
        columns = period.opening.shares.searchsorted(actions.dated.codes[period.actions])
        np.divide.at(adjustments, (rows, columns), period.factors)
        currency = period.quotes.currency
        for row, column in np.argwhere(currency[1:] != currency[:-1]).tolist():
            old, new = currency[row : row + 2, column].tolist()
            adjustments[row + 1, column] *= self._basket.conversion.cross(period.start + row + 1, old, new)
        return adjustments

    def _as_named_then(self, finding: Finding, share: int) -> Finding:
        id = self._basket.identities.name(share, finding.date)
        return replace(finding, id=id, message=finding.message.replace(finding.id, id, 1))

    def _is_explained(self, finding: Finding, share: int) -> bool:
        """A bid can lift a price by half. It cannot make it a hundred times too high."""
        events = self._market.events
        event = events.latest(share, finding.date)
        is_event_day = event >= 0 and as_date(events.dated.days[event]) == finding.date
        return is_event_day and finding.check in _EXPLAINED_BY_AN_EVENT

    def _lasting_zeros(self, period: Period, needs_a_close: Flags) -> Iterator[Finding]:
        """The first day at zero is among the wrong prices."""
        is_zero = period.quotes.prices == 0
        if not is_zero.any():
            return
        for row, column in np.argwhere(needs_a_close[1:] & is_zero[1:] & is_zero[:-1]).tolist():
            day = period.days[row + 1]
            id = self._basket.identities.name(int(period.opening.shares[column]), day)
            message = f"{id} still has a price of zero, but no insolvency"
            yield Finding(as_date(day), Check.EVENT, message, _TABLE, id, value=0)

    def _off_scale(self, period: Period, is_joining: Flags) -> Iterator[Finding]:
        """New members that look quoted in pence among pounds, or the reverse.

        Real share prices lie far apart, so the company's size must be out of line as well, where it is known.
        """
        if not is_joining.any():
            return
        shares = period.opening.shares
        day = period.days[0]
        limit = self._limits.price_factor**2
        prices = period.quotes.prices[0]
        sizes = self._market.free_float_shares(shares, day) * prices
        currencies = period.quotes.currency[0]
        for currency in np.unique(currencies[is_joining]).tolist():
            peers = np.flatnonzero((currencies == currency) & (prices > 0))
            if len(peers) < _FEWEST_PEERS:
                continue
            typical = float(np.median(prices[peers]))
            price_ratios = prices[peers] / typical
            size_ratios = sizes[peers] / np.median(sizes[peers])
            too_high = (price_ratios > limit) & ~(size_ratios < self._limits.price_factor)
            too_low = (price_ratios < 1 / limit) & ~(size_ratios > 1 / self._limits.price_factor)
            for column in peers[(too_high | too_low) & is_joining[peers]].tolist():
                id = self._basket.identities.name(int(shares[column]), day)
                price = prices.item(column)
                message = (
                    f"{id} in {_TABLE} is {price:.8g}, where the members in its currency are near "
                    f"{typical:.4g}: it looks to be on another scale (limit: a factor of {limit:g})"
                )
                yield Finding(as_date(day), Check.PEER_SCALE, message, _TABLE, id, value=price, limit=limit)

    def _selection_gaps(self, period: Period, weights: Floats) -> Iterator[Finding]:
        """The members that a Selection Day drops for want of a price, at their weights going into it."""
        shares = period.opening.shares
        in_period = (self._selections > period.start) & (self._selections <= period.stop)
        for position in self._selections[in_period].tolist():
            row = position - period.start
            day = period.days[row]
            universe = self._basket.index.rules_on(as_date(day)).universe
            unpriced = universe.is_too_old(period.quotes.dated[row], day)
            unpriced |= ~(period.quotes.prices[row] > 0)
            if unpriced.any():
                dropped = unpriced & ~self._market.barred(shares, day)
                ids = self._basket.identities.names(shares[dropped], day)
                yield from selection_gap(day, ids, weights[row - 1, dropped], _TABLE, self._limits)


def _some_of_each(markets: Integers) -> Flags:
    """Up to `_PEERS` of each market, evenly spread."""
    chosen = np.zeros(len(markets), np.bool_)
    for market in np.unique(markets).tolist():
        members = np.flatnonzero(markets == market)
        chosen[members[:: (len(members) - 1) // _PEERS + 1]] = True
    return chosen


def _on_joining(finding: Finding, period: Period, *, is_bought: bool) -> Finding:
    """A share that was no member on the day of its wrong price matters once it is bought."""
    message = finding.message.replace(f"{finding.id} in ", f"The new member {finding.id} in ", 1)
    # The index loses what it pays too much. What a price did to a selection is not known.
    effect = -finding.effect_bp if is_bought and finding.effect_bp else None
    return replace(
        finding, date=as_date(period.days[0]), dated=finding.date, message=message, effect_bp=effect
    )
