"""The terms, inputs and contributions behind a basket's level, and its holdings for those who track it."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

import pyarrow as pa

from indexfarm.conventions.arrays import Floats, as_date
from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.history import Basket, daily_fee
from indexfarm.methods.basket.index_step import holding_table
from indexfarm.methods.explanation import Explanation, InputUsed, Term

FORMULA = "Index(t) = Index(t-1) x (1 + sum(w x (V(t) x FX(t) / (V(t-1) x FX(t-1)) - 1)) - fee)"
FEE = "fee"


def explain(basket: Basket, day: date, previous_day: date | None, level: float) -> Explanation:
    """`level` is the day's, scaled to the base date, and `previous_day` the last one published before it."""
    position = basket.position(day)
    terms = [Term("Index(t)", level, "The level")]
    if position == 0:
        inputs = [used for column in basket.held(basket.opening[0]) for used in _inputs(basket, 0, column)]
        return Explanation("Index(t) = the start level", terms, list(dict.fromkeys(inputs)), {})
    eve = position - 1
    terms += [
        Term("t-1", as_date(basket.days[eve]), "The business day before"),
        Term("Index(t-1)", level * basket.levels.item(eve) / basket.levels.item(position), "The level on it"),
        Term(FEE, basket.fees.item(position), "The fee for the calendar days since"),
    ]
    inputs = []
    for column in basket.held(basket.opening[eve]).tolist():
        terms += _component_terms(basket, position, column)
        inputs += [*_inputs(basket, position, column), *_inputs(basket, eve, column)]
    contributions = _contributions(basket, basket.position(previous_day or day), position)
    return Explanation(FORMULA, list(dict.fromkeys(terms)), list(dict.fromkeys(inputs)), contributions)


def _component_terms(basket: Basket, position: int, column: int) -> Iterator[Term]:
    id = basket.ids[column]
    currency = basket.sources[column].currency
    yield Term(f"w {id}", basket.opening.item(position - 1, column), "The weight after the close of t-1")
    for when, row in (("t", position), ("t-1", position - 1)):
        yield Term(f"V({when}) {id}", basket.prices.item(row, column), f"Its value in {currency}")
        if currency != basket.index.currency:
            meaning = f"{basket.index.currency} per {currency}"
            yield Term(f"FX({when}) {currency}", basket.fx.item(row, column), meaning)


def _inputs(basket: Basket, position: int, column: int) -> Iterator[InputUsed]:
    id = basket.ids[column]
    source = basket.sources[column]
    day = as_date(basket.days[position])
    dated = as_date(basket.dated[position, column])
    fixed = {(fix.id, fix.date) for fix in basket.params.decisions if fix.type == "fix_price"}
    table = "decisions" if (id, dated) in fixed else source.table
    yield InputUsed(table, id, basket.prices.item(position, column), day, dated)
    if basket.fx_table and source.currency != basket.index.currency:
        rates = basket.fx_table.rates(source.currency, basket.index.currency, basket.days[[position]])
        pair = f"{source.currency}/{basket.index.currency}"
        yield InputUsed("fx", pair, rates.values.item(0), day, as_date(rates.fixed_on[0]))


def _contributions(basket: Basket, previous: int, position: int) -> dict[str, float]:
    """Each day's change in index points since the previous published level, as a part of that level."""
    parts: dict[str, float] = defaultdict(float)
    for eve in range(previous, position):
        size = basket.levels.item(eve) / basket.levels.item(previous)
        columns = basket.held(basket.opening[eve])
        changes = size * basket.opening[eve, columns] * basket.returns(eve, eve + 1, columns)
        for column, change in zip(columns.tolist(), changes.tolist(), strict=True):
            parts[basket.ids[column]] += change
        if basket.fees[eve + 1]:
            parts[FEE] -= size * basket.fees.item(eve + 1)
    return dict(parts)


def with_units(basket: Basket, position: int, weights: Floats, level: float) -> pa.Table:
    """The holdings, with the units of each that the level stands for."""
    held = holding_table(basket, position, weights)
    columns = basket.held(weights)
    units = level * weights[columns] / (basket.prices[position, columns] * basket.fx[position, columns])
    return held.append_column("units", pa.array(units))


def opening_holdings(
    basket: Basket, day: date, level: float, next_day: date, rules_then: BasketDefinition
) -> pa.Table:
    """The fee up to `next_day` is a row of its own: a debt in the basket's currency."""
    position = basket.position(day)
    held = with_units(basket, position, basket.opening[position], level)
    owed = level * daily_fee(rules_then) * (next_day - day).days
    if not owed:
        return held
    fee = {"id": FEE, "weight": 0, "price": 1, "currency": basket.index.currency, "fx": 1, "units": -owed}
    return pa.concat_tables([held, pa.Table.from_pylist([fee], held.schema)])
