"""The terms, inputs and contributions behind an equity level."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np

from indexfarm.conventions.arrays import Integers, as_date
from indexfarm.methods.equity.actions import ADJUSTMENTS
from indexfarm.methods.equity.basket import Basket, Period
from indexfarm.methods.explanation import Explanation, InputUsed, Term

FORMULA = "Index(t) = scale x sum(x x p x FX)"
ROUNDING = "rounding of share counts"


def explain(basket: Basket, day: date, previous_day: date | None, level: float) -> Explanation:
    """`level` is the day's, scaled to the base date, and `previous_day` the last one published before it."""
    position = basket.position(day)
    previous = basket.position(previous_day or day)
    periods = [
        period
        for period in basket.periods()
        if period.start < max(position, 1) and period.start + len(period.levels) > previous
    ]
    period = periods[-1]
    terms = [
        Term("Index(t)", level, "The level"),
        Term(
            "scale", level / float(period.levels[position - period.start]), "From the start to the base date"
        ),
        *_member_terms(basket, period, position),
    ]
    inputs = list(_member_inputs(basket, period, position))
    for passed in periods:
        ex_days = basket.market.actions.dated.days[passed.actions]
        places = np.flatnonzero((ex_days > basket.days[previous]) & (ex_days <= basket.days[position]))
        for action, factor in zip(passed.actions[places, None], passed.factors[places].tolist(), strict=True):
            terms.append(_action_term(basket, action, factor))
            inputs += _action_inputs(basket, int(action[0]))
    return Explanation(FORMULA, terms, inputs, _contributions(basket, periods, previous, position))


def _member_terms(basket: Basket, period: Period, position: int) -> Iterator[Term]:
    row = position - period.start
    listings = basket.listings
    for column, share in enumerate(period.opening.shares):
        id = listings.names[share]
        currency = listings.currencies[period.quotes.currency[row, column]]
        yield Term(f"x {id}", float(period.counts[row, column]), "The number of shares")
        yield Term(f"p {id}", float(period.quotes.prices[row, column]), f"The Trading Price in {currency}")
    for _, currency, rate in _foreign_rates(basket, period, row):
        yield Term(f"FX {currency}", rate, f"{basket.index.currency} per {currency}")


def _foreign_rates(basket: Basket, period: Period, row: int) -> Iterator[tuple[int, str, float]]:
    for code, column in zip(*np.unique(period.quotes.currency[row], return_index=True), strict=True):
        if basket.listings.currencies[code] != basket.index.currency:
            yield code, basket.listings.currencies[code], float(period.rates[row, column])


def _member_inputs(basket: Basket, period: Period, position: int) -> Iterator[InputUsed]:
    row = position - period.start
    day = as_date(basket.days[position])
    fixed = {(decision.id, decision.date) for decision in basket.decisions if decision.type == "fix_price"}
    for column, share in enumerate(period.opening.shares):
        id = basket.listings.names[share]
        dated = as_date(period.quotes.dated[row, column])
        table = "decisions" if (id, dated) in fixed else "equity_prices"
        yield InputUsed(table, id, float(period.quotes.prices[row, column]), day, dated)
    for code, currency, rate in _foreign_rates(basket, period, row):
        dated = as_date(basket.conversion.fixed_on[position, code])
        yield InputUsed("fx", f"{currency}/{basket.index.currency}", rate, day, dated)


def _action_term(basket: Basket, action: Integers, factor: float) -> Term:
    prices, dated = basket.market.prices_before(action)
    actions = basket.market.actions
    id = basket.listings.names[actions.dated.codes[action[0]]]
    what = actions.describe(action[0])
    meaning = f"What {what} multiplies x by, with p(t-1) = {prices[0]:.10g} from {dated[0]}"
    return Term(f"{ADJUSTMENTS[actions.kind[action[0]]]} factor {id}", factor, meaning)


def _action_inputs(basket: Basket, action: int) -> Iterator[InputUsed]:
    actions = basket.market.actions
    id = basket.listings.names[actions.dated.codes[action]]
    day = as_date(actions.dated.days[action])
    for name, value in actions.terms(action).items():
        yield InputUsed(
            "corporate_actions", f"{id} {ADJUSTMENTS[actions.kind[action]]} {name}", value, day, day
        )
    if basket.index.return_type == "net" and ADJUSTMENTS[actions.kind[action]] == "dividend":
        # A rate holds until the next one, so an older row is not a carried value.
        yield InputUsed("withholding_tax", actions.country(action), float(actions.tax_rate[action]), day, day)


def _contributions(basket: Basket, periods: list[Period], previous: int, position: int) -> dict[str, float]:
    """Each member's change in value since the previous level, as a part of that level."""
    parts: dict[str, float] = defaultdict(float)
    base = periods[0].levels[previous - periods[0].start]
    for period in periods:
        first = max(previous - period.start, 0)
        last = min(position - period.start, len(period.levels) - 1)
        if first < last:
            changes = (period.values[last] - period.values[first]) / base
            for share, change in zip(period.opening.shares, changes.tolist(), strict=True):
                parts[basket.listings.names[share]] += change
            if first == 0 and basket.index.rounding.shares is not None:
                parts[ROUNDING] += float((period.values[0].sum() - period.levels[0]) / base)
    return dict(parts)
