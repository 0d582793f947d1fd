"""A hedged index's return: the underlying's parts, and the hedge as a part of its own."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.methods.attribution import Stretch, own_part, scaled
from indexfarm.methods.hedge.history import Hedge
from indexfarm.methods.look_through import Holding, LookThrough
from indexfarm.methods.method import Calculated

HEDGE = "hedge"


def stretches(hedge: Hedge, start: date, end: date, by: str, calculated: Calculated) -> Iterator[Stretch]:
    """One for each stay with one hedge and one underlying."""
    look_through = LookThrough(by, hedge.index.currency, calculated)
    first, last = hedge.days.searchsorted([as_day(start), as_day(end)]).tolist()
    handovers = [span.item(0) for _, span in hedge.underlying.spans()]
    cuts = sorted(cut for cut in {*hedge.periods.rebalances.tolist(), *handovers} if first < cut < last)
    for opened, closed in pairwise([first, *cuts, last]) if first < last else ():
        rebalance = hedge.periods.rebalances[hedge.periods.of_day[closed]]
        level = hedge.levels[opened]
        # The hedge's gains and losses are reinvested only at the next rebalance.
        invested = (
            hedge.levels[rebalance] * hedge.underlying_levels[opened] / hedge.underlying_levels[rebalance]
        )
        underlying = scaled(look_through.parts(_holding(hedge, opened, closed)), float(invested / level))
        days = range(opened + 1, closed + 1)
        points = sum(hedge.points_from_hedge(currency, day) for currency in hedge.impacts for day in days)
        parts = pa.concat_tables([underlying, own_part(HEDGE, currency=float(points / level))])
        yield Stretch(as_date(hedge.days[opened]), as_date(hedge.days[closed]), parts)
    look_through.require_field()


def _holding(hedge: Hedge, opened: int, closed: int) -> Holding:
    source = hedge.underlying.source_on(closed)
    ends = np.array([opened, closed])
    quotes, dated = hedge.underlying.quotes(source, hedge.days[ends])
    spots = hedge.rates.on("spot", source.currency, ends)
    return Holding(
        id=source.id,
        currency=source.currency,
        start=as_date(dated[0]),
        end=as_date(dated[1]),
        growth=float(quotes[1] / quotes[0]),
        fx_growth=float(spots[0] / spots[1]),
    )
