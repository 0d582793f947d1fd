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
    for period in basket.periods():
        first = max(basket.position(start), period.start) - period.start
        last = min(basket.position(end), period.stop) - period.start
        if first < last:
            fields = fields_of(basket.market, period.opening.shares, period.days[0], attributes)
            yield _stretch(basket, period, first, last, fields[by].group_names())


def _stretch(basket: Basket, period: Period, first: int, last: int, groups: pa.Array) -> Stretch:
    closing = period.counts[last] * period.quotes.prices[last]
    # Across a redenomination the two prices are in different units, so all of the move counts as price.
    same_currency = period.quotes.currency[first] == period.quotes.currency[last]
    opening_fx = np.where(same_currency, period.rates[first], period.rates[last])
    stretch = Stretch.of_holdings(
        as_date(period.days[first]),
        as_date(period.days[last]),
        groups=groups,
        opening=period.values[first] / opening_fx,
        closing=closing,
        income=closing * (1 - 1 / _growth_by_dividends(basket, period, first, last)),
        opening_fx=opening_fx,
        closing_fx=period.rates[last],
    )
    if first or not basket.round_counts.ever_applies:
        return stretch
    bought = float(period.values[0].sum() / period.levels[0])
    parts = [scaled(stretch.parts, bought), own_part(ROUNDING, price=bought - 1)]
    return replace(stretch, parts=pa.concat_tables(parts))


def _growth_by_dividends(basket: Basket, period: Period, first: int, last: int) -> Floats:
    """What reinvested dividends multiplied each holding by. The shares that they bought are its income."""
    actions = basket.market.actions
    ex_days = actions.dated.days[period.actions]
    paid = (
        (ex_days > period.days[first]) & (ex_days <= period.days[last]) & actions.are_income(period.actions)
    )
    columns = period.opening.shares.searchsorted(actions.dated.codes[period.actions[paid]])
    growth = np.ones(len(period.opening.shares))
    np.multiply.at(growth, columns, period.factors[paid])
    return growth
