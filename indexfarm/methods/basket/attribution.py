"""A basket's return, looked through to what its components hold."""

from collections.abc import Iterator
from datetime import date

import pyarrow as pa

from indexfarm.conventions.arrays import as_date
from indexfarm.methods.attribution import ANY_FIELD, Stretch, own_part, regrouped, scaled
from indexfarm.methods.basket.explain import FEE
from indexfarm.methods.basket.history import Basket
from indexfarm.methods.look_through import Holding, LookThrough
from indexfarm.methods.method import Calculated


def stretches(basket: Basket, start: date, end: date, by: str, calculated: Calculated) -> Iterator[Stretch]:
    """By `id`, the groups are the components. By any other field, they are those of their members."""
    look_through = LookThrough(ANY_FIELD if by == "id" else by, basket.index.currency, calculated)
    for opened, closed in basket.periods():
        first = max(opened, basket.position(start))
        last = min(closed, basket.position(end))
        if first >= last:
            continue
        columns = basket.held(basket.opening[first])
        parts = []
        for column in columns.tolist():
            own = look_through.parts(_holding(basket, first, last, column))
            own = regrouped(own, basket.ids[column]) if by == "id" else own
            parts.append(scaled(own, basket.opening.item(first, column)))
        if basket.fees[first + 1 : last + 1].any():
            before_fees = float(basket.opening[first, columns] @ basket.returns(first, last, columns))
            after_fees = basket.levels.item(last) / basket.levels.item(first) - 1
            parts.append(own_part(FEE, income=after_fees - before_fees))
        yield Stretch(as_date(basket.days[first]), as_date(basket.days[last]), pa.concat_tables(parts))
    look_through.require_field()


def _holding(basket: Basket, first: int, last: int, column: int) -> Holding:
    return Holding(
        id=basket.ids[column],
        currency=basket.sources[column].currency,
        start=as_date(basket.dated[first, column]),
        end=as_date(basket.dated[last, column]),
        growth=basket.prices.item(last, column) / basket.prices.item(first, column),
        fx_growth=basket.fx.item(last, column) / basket.fx.item(first, column),
    )
