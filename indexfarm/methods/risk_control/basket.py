"""Sections 4.1 and 4.2: the basket whose volatility is measured, and the one whose return is earned."""

from dataclasses import dataclass, replace

import numpy as np

from indexfarm.conventions.arrays import Days, Floats
from indexfarm.conventions.spans import DAY
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.dated import by_day
from indexfarm.methods.risk_control.market import FundEvent, Market
from indexfarm.methods.risk_control.side_pockets import PocketPath, pocket_paths
from indexfarm.methods.strategy.statistics import row_sums
from indexfarm.methods.strategy.tenures import Tenure


@dataclass(frozen=True, eq=False)
class Leg:
    """A fund in the performance basket, with one entry for each of the market's days."""

    id: str
    currency: str
    growth: Floats
    paid: Floats
    """The amount per unit that is part of the day's growth."""
    weights_in: Floats
    """What the day's return is weighted with."""
    weights_out: Floats
    """What is held after the close."""


@dataclass(frozen=True, eq=False)
class Basket:
    legs: list[Leg]
    pockets: list[PocketPath]
    volatility_growth: Floats
    """B(t) / B(t-1), which 4.2 calls VolB: the components alone, at their full weights."""
    performance_growth: Floats
    """PB(t) / PB(t-1). Without side pockets it is the same."""


def basket(market: Market) -> Basket:
    pockets = pocket_paths(market)
    pocket_of = {pocket.parent: pocket for pocket in pockets}
    weights_in = component_weights(market, market.days)
    weights_out = component_weights(market, market.days + DAY)
    funds = []
    legs = []
    for place, tenure in enumerate(market.tenures):
        pocket = pocket_of.get(tenure.component)
        paid = _distributions(market, tenure)
        growth = _component_growth(market, tenure, paid, pocket)
        fund = Leg(tenure.id, tenure.currency, growth, paid, weights_in[:, place], weights_out[:, place])
        funds.append(fund)
        legs += _split_legs(fund, pocket) if pocket else [fund]
    return Basket(legs, pockets, volatility_growth=_growth_of(funds), performance_growth=_growth_of(legs))


def _split_legs(fund: Leg, pocket: PocketPath) -> list[Leg]:
    """4.2: a fund's weight is shared between the parent and its side pocket."""
    share_out = pocket.shares
    share_in = np.append(0, share_out[:-1])
    parent = replace(
        fund, weights_in=fund.weights_in * (1 - share_in), weights_out=fund.weights_out * (1 - share_out)
    )
    split_off = Leg(
        pocket.id,
        pocket.currency,
        pocket.growth,
        pocket.paid,
        weights_in=fund.weights_in * share_in,
        weights_out=fund.weights_out * share_out,
    )
    return [parent, split_off]


def _growth_of(legs: list[Leg]) -> Floats:
    weights = np.column_stack([leg.weights_in for leg in legs])
    growth = np.column_stack([leg.growth for leg in legs])
    return basket_growth(weights, growth)


def basket_growth(weights: Floats, growth: Floats) -> Floats:
    """4.1: the sum of w(i) x NAV(i, t) / NAV(i, t-1), for weights that add up to 1."""
    return 1 + row_sums(weights * (growth - 1))


def component_weights(market: Market, days: Days) -> Floats:
    """2.1, by day and tenure. The weight of a removed component goes to the others in proportion."""

    def stated_for(tenure: Tenure) -> Floats:
        weight = by_day(market.weights, days, lambda weights: weights.get(tenure.component, 0.0))
        return np.asarray(weight * tenure.covers(days))

    stated = np.column_stack([stated_for(tenure) for tenure in market.tenures])
    return stated / row_sums(stated)[:, None]


def _component_growth(market: Market, tenure: Tenure, paid: Floats, pocket: PocketPath | None) -> Floats:
    """NAV(t) / NAV(t-1) in the index currency, and 1 outside the tenure."""
    growth = np.ones(len(market.days))
    span = tenure.closes(market.days)
    days = market.days[span]
    returns = slice(span.start + 1, span.stop)
    kept = _kept_by_parent(market, tenure, pocket)
    navs = market.prices.closes(tenure, days, market.left_after_payments(tenure.id, days) * kept[span])
    own_growth = (navs[1:] + paid[returns]) / navs[:-1]
    growth[returns] = own_growth * market.fx_growth(tenure.currency, days) / kept[returns]
    return growth


def _kept_by_parent(market: Market, tenure: Tenure, pocket: PocketPath | None) -> Floats:
    """4.2: the part of the previous NAV that stays in the fund. It is 1 except on the day of a split."""
    kept = np.ones(len(market.days))
    if pocket and market.index.adjust_parent_nav and tenure.id == pocket.parent:
        kept[pocket.split] = 1 - market.index.side_pockets[pocket.id].first_share
    return kept


def _distributions(market: Market, tenure: Tenure) -> Floats:
    """What a component paid, on the first calculation day whose NAV is without it."""
    days = market.days
    paid = np.zeros(len(days))
    for event in market.events:
        if event.id != tenure.id or event.date <= market.basket_start:
            continue
        if event.type == "distribution" and market.index.rules_on(event.date).reinvest_distributions:
            position = market.first_day_without(event, days)
            if position < len(days):
                paid[position] += event.amount
        elif tenure.first <= event.date <= tenure.last:
            _warn_of_ignored(market, event)
    return paid


def _warn_of_ignored(market: Market, event: FundEvent) -> None:
    remedy = "Set reinvest_distributions." if event.type == "distribution" else "Substitute or remove it."
    message = f"The {event.type} of the component {event.id} on {event.date} is ignored. {remedy}"
    market.notes.warn(event.date, message, table="fund_events", id=event.id, check=Check.EVENT)
