"""The terms, inputs and contributions behind an equity level."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import takewhile

import numpy as np

from indexfarm.conventions.arrays import as_date
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.holdings import Period
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.weighting.stages import stage_terms

FORMULA = "Index(t) = scale x sum(x x p x FX)"
WITH_DIVISOR = "Index(t) = sum(x x p x FX) / divisor"
ROUNDING = "rounding of share counts"


def explain(basket: Basket, day: date, previous_day: date | None, level: float) -> Explanation:
    """`level` is the day's, scaled to the base date, and `previous_day` the last one published before it."""
    position = basket.position(day)
    previous = basket.position(previous_day or day)
    basket.period_after(position)  # So that a rebalance at this close has been weighted.
    periods = list(takewhile(lambda period: period.start < max(position, 1), basket.periods(previous)))
    period = periods[-1]
    scale = level / float(period.levels[position - period.start])
    has_divisor = basket.index.has_divisor(day)
    terms = [
        Term("Index(t)", level, "The level"),
        _scale_term(period.divisors.item(position - period.start) if has_divisor else None, scale),
        *_member_terms(basket, period, position),
    ]
    inputs = list(_member_inputs(basket, period, position))
    for action, factor in _actions_between(basket, periods, previous, position):
        terms.append(_action_term(basket, action, factor))
        inputs += _action_inputs(basket, action)
    terms += _weighting_terms(basket, position)
    formula = WITH_DIVISOR if has_divisor else FORMULA
    return Explanation(formula, terms, inputs, _contributions(basket, periods, previous, position))


def _scale_term(divisor: float | None, scale: float) -> Term:
    if divisor:
        return Term("divisor", divisor / scale, "After the day's dividends, and before any rebalance")
    return Term("scale", scale, "From the start to the base date")


def _weighting_terms(basket: Basket, position: int) -> Iterator[Term]:
    """On a Rebalance Day."""
    if position in basket.trades.weighted:
        shares, weighted = basket.trades.weighted[position]
        day = as_date(basket.days[position])
        yield from stage_terms(basket.identities.names(shares, day).to_pylist(), weighted.shown, day)


def _member_terms(basket: Basket, period: Period, position: int) -> Iterator[Term]:
    row = position - period.start
    for column, share in enumerate(period.opening.shares.tolist()):
        id = basket.name(share, position)
        currency = basket.currencies[period.quotes.currency[row, column]]
        yield Term(f"x {id}", float(period.counts[row, column]), "The number of shares")
        yield Term(f"p {id}", float(period.quotes.prices[row, column]), f"The Trading Price in {currency}")
    for code, rate in _foreign_rates(basket, period, row).items():
        currency = basket.currencies[code]
        yield Term(f"FX {currency}", rate, f"{basket.index.currency} per {currency}")


def _foreign_rates(basket: Basket, period: Period, row: int) -> dict[int, float]:
    """By position in `basket.currencies`."""
    codes, columns = np.unique(period.quotes.currency[row], return_index=True)
    return {
        code: float(period.rates[row, column])
        for code, column in zip(codes.tolist(), columns.tolist(), strict=True)
        if basket.currencies[code] != basket.index.currency
    }


def _member_inputs(basket: Basket, period: Period, position: int) -> Iterator[InputUsed]:
    row = position - period.start
    day = as_date(basket.days[position])
    fixed = {
        (decision.id, decision.date) for decision in basket.params.decisions if decision.type == "fix_price"
    }
    for column, share in enumerate(period.opening.shares.tolist()):
        dated = as_date(period.quotes.dated[row, column])
        id = basket.identities.name(share, dated)
        table = "decisions" if (id, dated) in fixed else "equity_prices"
        yield InputUsed(table, id, float(period.quotes.prices[row, column]), day, dated)
    for code, rate in _foreign_rates(basket, period, row).items():
        dated = as_date(basket.conversion.fixed_on[position, code])
        yield InputUsed("fx", f"{basket.currencies[code]}/{basket.index.currency}", rate, day, dated)


def _actions_between(
    basket: Basket, periods: list[Period], previous: int, position: int
) -> Iterator[tuple[int, float]]:
    """Those since the previous level, each with its factor. By share, wherever the period began."""
    for period in periods:
        ex_days = basket.market.actions.dated.days[period.actions]
        is_new = (ex_days > basket.days[previous]) & (ex_days <= basket.days[position])
        yield from sorted(zip(period.actions[is_new].tolist(), period.factors[is_new].tolist(), strict=True))


def _action_term(basket: Basket, action: int, factor: float) -> Term:
    actions = basket.market.actions
    prices, dated = basket.market.prices_before(np.array([action]))
    if actions.lowers_divisor[action]:
        payment = actions.payments(np.array([action])).item()
        meaning = f"What {actions.describe(action)} pays a share. It lowers the divisor"
        return Term(f"{actions.label(action)} D {actions.id(action)}", payment, meaning)
    meaning = (
        f"What {actions.describe(action)} multiplies x by, with p(t-1) = {prices[0]:.10g} from {dated[0]}"
    )
    return Term(f"{actions.label(action)} factor {actions.id(action)}", factor, meaning)


def _action_inputs(basket: Basket, action: int) -> Iterator[InputUsed]:
    actions = basket.market.actions
    day = as_date(actions.dated.days[action])
    for name, value in actions.terms(action).items():
        yield InputUsed(
            "corporate_actions", f"{actions.id(action)} {actions.label(action)} {name}", value, day, day
        )
    if not np.isnat(actions.spot_fixed_on[action]):
        pair = "/".join(actions.currency_pair(action))
        eve = as_date(np.busday_offset(actions.dated.days[action], -1, roll="forward"))
        fixed_on = as_date(actions.spot_fixed_on[action])
        yield InputUsed("fx", pair, float(actions.spot[action]), max(eve, fixed_on), fixed_on)
    if actions.is_taxed(action):
        # A rate holds until the next one, so an older row is not a carried value.
        yield InputUsed(
            "withholding_tax", actions.country(action) or "", float(actions.tax_rate[action]), day, day
        )


def _contributions(basket: Basket, periods: list[Period], previous: int, position: int) -> dict[str, float]:
    """Each member's change in value since the previous level, as a part of that level."""
    parts: dict[str, float] = defaultdict(float)
    base = periods[0].levels[previous - periods[0].start]
    for period in periods:
        first = max(previous, period.start) - period.start
        last = min(position, period.stop) - period.start
        if first >= last:
            continue
        changes = (period.values[last] - period.values[first] - period.reinvested(first, last)) / base
        for share, change in zip(period.opening.shares.tolist(), changes.tolist(), strict=True):
            parts[basket.name(share, position)] += change
        if first == 0 and basket.round_counts.ever_applies:
            parts[ROUNDING] += float((period.values[0].sum() - period.levels[0]) / base)
    return dict(parts)
