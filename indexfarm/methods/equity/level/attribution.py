"""An equity index's return by member, as price, income and currency."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats, as_date
from indexfarm.methods.attribution import Stretch, own_part, scaled
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.explain import ROUNDING
from indexfarm.methods.equity.level.holdings import Period
from indexfarm.methods.equity.market.share_fields import fields_of


def stretches(
    basket: Basket, start: date, end: date, by: str, attributes: pa.Table | None
) -> Iterator[Stretch]:
    """A member's group is that of the day on which its holding period starts."""
    basket.period_after(0)  # Later calls then go straight to their periods.
    for period in basket.periods(basket.position(start)):
        if period.start >= basket.position(end):
            break
        first = max(basket.position(start), period.start) - period.start
        last = min(basket.position(end), period.stop) - period.start
        if first < last:
            fields = fields_of(basket.market, period.opening.shares, period.days[0], attributes)
            yield _stretch(basket, period, first, last, fields[by].group_names())


def _stretch(basket: Basket, period: Period, first: int, last: int, groups: pa.Array) -> Stretch:
    held = period.counts[last] * period.quotes.prices[last] / period.divisors[last]
    closing = held - period.reinvested(first, last) / period.rates[last]
    across = _paid_across(basket, period, first, last)
    in_payer = held * (1 - 1 / _growth_by_dividends(basket, period, first, last))
    # Across a redenomination the two prices are in different units, so all of the move counts as price.
    same_currency = period.quotes.currency[first] == period.quotes.currency[last]
    opening_fx = np.where(same_currency, period.rates[first], period.rates[last])
    stretch = Stretch.of_holdings(
        as_date(period.days[first]),
        as_date(period.days[last]),
        groups=groups,
        opening=period.values[first] / opening_fx,
        closing=closing,
        income=in_payer + across / period.rates[last],
        opening_fx=opening_fx,
        closing_fx=period.rates[last],
    )
    if first or not basket.round_counts.ever_applies:
        return stretch
    bought = float(period.values[0].sum() / period.levels[0])
    parts = [scaled(stretch.parts, bought), own_part(ROUNDING, price=bought - 1)]
    return replace(stretch, parts=pa.concat_tables(parts))


def _paid_across(basket: Basket, period: Period, first: int, last: int) -> Floats:
    """The income that each member paid across the index, in index points."""
    actions = basket.market.actions
    due = period.actions[actions.lowers_divisor[period.actions]]
    cells = (
        period.days.searchsorted(actions.dated.days[due]),
        period.opening.shares.searchsorted(actions.dated.codes[due]),
    )
    whole, income = np.zeros(period.paid.shape), np.zeros(period.paid.shape)
    np.add.at(whole, cells, actions.payments(due))
    np.add.at(income, cells, actions.payments(due) * actions.are_income(due))
    points = period.paid * np.divide(income, whole, out=income, where=whole != 0)
    return np.asarray(points[first + 1 : last + 1].sum(axis=0))


def _growth_by_dividends(basket: Basket, period: Period, first: int, last: int) -> Floats:
    """What reinvested dividends multiplied each holding by. The shares that they bought are its income."""
    actions = basket.market.actions
    ex_days = actions.dated.days[period.actions]
    paid = (
        (ex_days > period.days[first]) & (ex_days <= period.days[last]) & actions.are_income(period.actions)
    )
    paid &= ~actions.lowers_divisor[period.actions]
    columns = period.opening.shares.searchsorted(actions.dated.codes[period.actions[paid]])
    growth = np.ones(len(period.opening.shares))
    np.multiply.at(growth, columns, period.factors[paid])
    return growth
