"""Sets the members' dividends, currencies and share counts against those before them."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np

from indexfarm.conventions.arrays import Floats, as_date
from indexfarm.conventions.spans import DAY
from indexfarm.methods.checks.catalogue import BEYOND_CHANCE, Check, Finding
from indexfarm.methods.checks.observed import Quoted
from indexfarm.methods.checks.terms import (
    DWARFS,
    FEWEST_OTHERS,
    USUAL_PAYMENT_CHANGE,
    USUAL_SIZE_CHANGE,
    Term,
    cost_of_weight,
    notable_factor,
)
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.holdings import Period

_REPEAT_DAYS = 7
_YEAR = timedelta(370)
"""A new rule of weighting has had its first rebalance by then."""


def odd_terms(
    basket: Basket, before: Period | None, period: Period, weights: Floats, wrong_prices: Sequence[Finding]
) -> Iterator[Finding]:
    """`weights` are the period's own. One that a wrong price has made is not told again."""
    yield from _dividends(basket, period, weights)
    yield from _currencies(basket, period, weights)
    if before is not None and period.start in basket.rebalance_at:
        told = {(found.date, found.id) for found in wrong_prices}
        yield from (
            found for found in _share_counts(basket, before, period) if (found.date, found.id) not in told
        )


def _dividends(basket: Basket, period: Period, weights: Floats) -> Iterator[Finding]:
    """One that repeats the last at once, or is many times as large, unless the price falls by it."""
    actions = basket.market.actions
    own, earlier = actions.dividends_before(period.actions)
    shares, ex_days, earlier_days = (
        actions.dated.codes[own],
        actions.dated.days[own],
        actions.dated.days[earlier],
    )
    amounts = actions.amounts(own)
    amounts_before = actions.amounts(earlier) / actions.share_count_growth(
        shares, earlier_days - DAY, ex_days - DAY
    )
    is_repeat = (amounts == amounts_before) & (ex_days - earlier_days <= _REPEAT_DAYS * DAY) & (amounts > 0)
    is_large = amounts > notable_factor(USUAL_PAYMENT_CHANGE) * amounts_before
    for place in np.flatnonzero(is_repeat | is_large).tolist():
        row, column = (
            period.days.searchsorted(ex_days[place]),
            period.opening.shares.searchsorted(shares[place]),
        )
        close_before, close = period.quotes.prices[row - 1 : row + 1, column].tolist()
        amount = amounts.item(place)
        if not close_before > 0:
            continue
        id = actions.id(own[place])
        term = Term(
            as_date(period.days[row]), "corporate_actions", id, f"dividend of {id}", as_date(ex_days[place])
        )
        bp_for_one = 10_000 * weights.item(row - 1, column) / close_before
        if is_repeat[place]:
            words = f"is {amount:g}, as on {earlier_days[place]}: it looks sent twice"
            yield term.finding(Check.ODD_EVENT, words, amount, bp_for_one * amount, BEYOND_CHANCE)
        elif abs(close - close_before) < abs(close - close_before + amount):
            last = amounts_before.item(place)
            yield from term.against(
                Check.ODD_EVENT, amount, last, USUAL_PAYMENT_CHANGE, bp_for_one * (amount - last)
            )


def _currencies(basket: Basket, period: Period, weights: Floats) -> Iterator[Finding]:
    """A share that is quoted in a new currency must change its price by the exchange rate."""
    currency = period.quotes.currency
    for row, column in np.argwhere(currency[1:] != currency[:-1]).tolist():
        old, new = currency[row : row + 2, column].tolist()
        rate = basket.conversion.cross(period.start + row + 1, old, new)
        before, price = period.quotes.prices[row : row + 2, column].tolist()
        if abs(price - before) < abs(price - before * rate):
            id = basket.name(int(period.opening.shares[column]), period.start + row + 1)
            words = (
                f"is {basket.currencies[new]} after {basket.currencies[old]}, but its price goes from "
                f"{before:.6g} to {price:.6g} and not to about {before * rate:.6g}"
            )
            effect = 10_000 * weights.item(row, column) * (1 / rate - 1)
            term = Term(as_date(period.days[row + 1]), "equities", id, f"currency of {id}")
            yield term.finding(Check.CHANGED_TERMS, words, price, effect, BEYOND_CHANCE)


def _share_counts(basket: Basket, before: Period, period: Period) -> Iterator[Finding]:
    """Where weights go by size, a rebalance changes a member's weight little."""
    rebalance = basket.rebalance_at[period.start]
    day = rebalance.day
    weighting, year_ago = (basket.index.rules_on(on).weighting for on in (day, day - _YEAR))
    if weighting.scheme != "capitalisation" or rebalance.weights_day or weighting != year_ago:
        return
    old, new = before.holding(before.stop), period.opening
    stays = np.isin(new.shares, old.shares)
    weights_before = old.weights[old.shares.searchsorted(new.shares[stays])]
    if not (weights_before > 0).any():
        return
    # Those that leave or join scale all the others alike.
    scale = np.median(new.weights[stays][weights_before > 0] / weights_before[weights_before > 0])
    expected = np.zeros(len(stays))
    expected[stays] = scale * weights_before
    largest = new.weights[stays].max() if stays.sum() >= FEWEST_OTHERS else np.inf
    factor = notable_factor(USUAL_SIZE_CHANGE)
    is_odd = np.where(
        stays,
        (new.weights > factor * expected) | (factor * new.weights < expected),
        new.weights > DWARFS * largest,
    )
    is_odd &= ~np.isin(new.shares, _substitutes(basket, day))
    for column in np.flatnonzero(is_odd).tolist():
        id = basket.name(int(new.shares[column]), period.start)
        term = Term(day, "equities", id, f"weight of {id}, in percent by its free_float_shares")
        weight, usual = new.weights.item(column), expected.item(column) if stays[column] else float(largest)
        compared = "in place of" if stays[column] else "and the largest of the others"
        effect = cost_of_weight(weight - usual, Quoted.SHARE)
        yield from term.against(
            Check.CHANGED_TERMS, 100 * weight, 100 * usual, USUAL_SIZE_CHANGE, effect, compared
        )


def _substitutes(basket: Basket, day: date) -> list[int]:
    """Those since the rebalance before. Each has had the leaver's weight, whatever its own size."""
    earlier = (rebalance.day for rebalance in basket.params.rebalances if rebalance.day < day)
    since = max(earlier, default=basket.params.rebalanced_before)
    return [
        exit.successor
        for exit in basket.trades.exits
        if exit.successor is not None and since < exit.decision.date <= day
    ]
