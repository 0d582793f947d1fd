"""Sections 4.1 and 4.2: the basket whose volatility is measured, and the one whose return is earned."""

from dataclasses import dataclass

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, as_day
from indexfarm.methods.risk_control.market import Market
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
    days = market.days
    pockets = pocket_paths(market)
    weights_in = component_weights(market, days)
    weights_out = component_weights(market, days + 1)
    legs = []
    components = []
    for place, tenure in enumerate(market.tenures):
        pocket = next((pocket for pocket in pockets if pocket.parent == tenure.component), None)
        paid = _distributions(market, tenure)
        growth = _component_growth(market, tenure, paid, pocket)
        share_out = pocket.shares if pocket else np.zeros(len(days))
        share_in = np.append(0, share_out[:-1])
        fund_in = weights_in[:, place]
        fund_out = weights_out[:, place]
        components.append(growth)
        legs.append(
            Leg(
                tenure.id, tenure.currency, growth, paid, fund_in * (1 - share_in), fund_out * (1 - share_out)
            )
        )
        if pocket:
            legs.append(
                Leg(
                    pocket.id,
                    pocket.currency,
                    pocket.growth,
                    pocket.paid,
                    fund_in * share_in,
                    fund_out * share_out,
                )
            )
    performance = basket_growth(
        np.column_stack([leg.weights_in for leg in legs]), np.column_stack([leg.growth for leg in legs])
    )
    return Basket(legs, pockets, basket_growth(weights_in, np.column_stack(components)), performance)


def basket_growth(weights: Floats, growth: Floats) -> Floats:
    """4.1: the sum of w(i) x NAV(i, t) / NAV(i, t-1), for weights that add up to 1."""
    return 1 + row_sums(weights * (growth - 1))


def component_weights(market: Market, days: Days) -> Floats:
    """2.1, by day and tenure. The weight of a removed component goes to the others in proportion."""
    stated = np.column_stack(
        [market.index.components[t.component].weight * t.covers(days) for t in market.tenures]
    )
    return stated / row_sums(stated)[:, None]


def _component_growth(market: Market, tenure: Tenure, paid: Floats, pocket: PocketPath | None) -> Floats:
    """NAV(t) / NAV(t-1) in the index currency, and 1 outside the tenure."""
    growth = np.ones(len(market.days))
    span = tenure.closes(market.days)
    days = market.days[span]
    returns = slice(span.start + 1, span.stop)
    navs = market.prices.closes(tenure.id, days)
    growth[returns] = (navs[1:] + paid[returns]) / navs[:-1] * market.fx_growth(tenure.currency, days)
    if (
        pocket
        and market.index.adjust_parent_nav
        and tenure.id == pocket.parent
        and span.start < pocket.split < span.stop
    ):
        growth[pocket.split] /= 1 - market.index.side_pockets[pocket.id].first_share
    return growth


def _distributions(market: Market, tenure: Tenure) -> Floats:
    """What a component paid, on the first calculation day whose NAV is without it."""
    days = market.days
    paid = np.zeros(len(market.days))
    for event in market.events:
        if event.id != tenure.id or as_day(event.date) <= days[0]:
            continue
        if event.type == "distribution" and market.index.reinvest_distributions:
            dated = market.prices.history(tenure.id).on(days)[1]
            paid[np.flatnonzero(dated >= as_day(event.date))[:1]] += event.amount
        elif tenure.first <= event.date <= tenure.last:
            remedy = (
                "Set reinvest_distributions." if event.type == "distribution" else "Substitute or remove it."
            )
            message = f"The {event.type} of the component {event.id} on {event.date} is ignored. {remedy}"
            market.notes.warn(event.date, message, table="fund_events", id=event.id)
    return paid
