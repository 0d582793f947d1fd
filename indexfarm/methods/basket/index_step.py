"""The step of a basket."""

from collections import defaultdict
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats
from indexfarm.methods.basket.history import Basket
from indexfarm.methods.results import levels_table
from indexfarm.methods.series import currency_weights_of
from indexfarm.methods.steps import STATE, Work
from indexfarm.methods.strategy.prices import warn_of_idle_decisions
from indexfarm.methods.strategy.tables import Position, expose, weighted_effects


def calculate(work: Work) -> dict[str, pa.Table]:
    """Needs the components' values, and FX for those in other currencies.

    Sets levels, composition, currency_weights, notes, uses and state.
    """
    basket = work.once(Basket)
    decisions = basket.params.decisions
    span = basket.params.span
    compositions = []
    for trade, position in zip(basket.params.trades, basket.trade_positions, strict=True):
        basket.notes.add(trade.findings)
        if trade.day > (span.state_before or date.min):
            held = holding_table(basket, position, basket.opening[position])
            compositions.append(held.add_column(0, "date", pa.repeat(trade.day, len(held))))
    warn_of_idle_decisions(decisions, basket.days, [], basket.notes)
    own = slice(basket.first, None)
    positions = [Position(id, weights) for id, weights in zip(basket.ids, basket.opening.T, strict=True)]
    by_currency = [Position(s.currency, p.weights) for s, p in zip(basket.sources, positions, strict=True)]
    expose(basket.notes, basket.days, by_currency, basket.index.currency)
    told = basket.notes.tables()
    tables = {
        "levels": levels_table(
            basket.index, basket.days[own], basket.levels[own], decisions, base=basket.base
        ),
        "currency_weights": _currency_weights(basket, work),
        "notes": weighted_effects(told["notes"], basket.days, positions),
        "uses": told["uses"],
    }
    if compositions:
        tables["composition"] = pa.concat_tables(compositions)
    if span.state_after:
        tables[STATE] = basket.state(span.state_after)
    return tables


def holding_table(basket: Basket, position: int, weights: Floats) -> pa.Table:
    columns = basket.held(weights)
    return pa.table(
        {
            "id": [basket.ids[column] for column in columns],
            "weight": weights[columns],
            "price": basket.prices[position, columns],
            "currency": [basket.sources[column].currency for column in columns],
            "fx": basket.fx[position, columns],
        }
    )


def _currency_weights(basket: Basket, work: Work) -> pa.Table:
    """After each close. An index of the farm counts with the currencies that it holds itself."""
    exposure: dict[str, Floats] = defaultdict(lambda: np.zeros(len(basket.days)))
    for column, (id, source) in enumerate(zip(basket.ids, basket.sources, strict=True)):
        for currency, weights in currency_weights_of(work, id, source.currency, basket.days).items():
            exposure[currency] += basket.opening[:, column] * weights
    currencies = sorted(exposure)
    by_day = np.column_stack([exposure[currency] for currency in currencies])
    positions, places = np.nonzero(by_day)
    return pa.table(
        {
            "date": basket.days[positions],
            "currency": pa.array(currencies).take(places),
            "weight": by_day[positions, places],
        }
    )
