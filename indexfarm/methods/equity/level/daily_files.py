"""The holdings at a close as those who track the index need them."""

from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.basket import Basket
from indexfarm.methods.equity.level.holdings import Holding, Period


def closing_holdings(basket: Basket, day: date, level: float) -> pa.Table:
    """What made the day's level. `level` is that level, scaled to the base date."""
    position = basket.position(day)
    period = basket.period_into(position)
    return _table(basket, period, position, period.holding(position), level)


def opening_holdings(
    basket: Basket, day: date, level: float, next_day: date, rules: EquityDefinition
) -> pa.Table:
    """What makes the level of `next_day`, whose `rules` say what becomes of a dividend."""
    position = basket.position(day)
    period = basket.period_after(position)
    held = period.holding(position)
    tomorrow = np.array([as_day(next_day)])
    reinvested = np.full(len(held.shares), float(rules.return_type != "price"))
    if rules.return_type == "net":
        reinvested = 1 - basket.market.tax_rates(held.shares, tomorrow.repeat(len(held.shares))) / 100
    columns = {
        "dividend_factor": pa.array(reinvested, from_pandas=True),
        "price_is_frozen": pa.array(basket.market.events.frozen(held.shares, tomorrow)),
    }
    if basket.index.has_divisor(day) or rules.dividends == "index":
        columns["dividends"] = pa.repeat(rules.dividends, len(held.shares))
    return _table(basket, period, position, held, level, columns)


def _table(
    basket: Basket,
    period: Period,
    position: int,
    held: Holding,
    level: float,
    more: dict[str, pa.Array] | None = None,
) -> pa.Table:
    row = position - period.start
    scale = level / float(period.levels[row])
    columns = {
        "fx": pa.array(period.rates[row].copy()),
        "units": pa.array(held.counts * scale / held.divisor),
    }
    if basket.index.has_divisor(as_date(period.days[row])):
        columns["divisor"] = pa.repeat(held.divisor / scale, len(held.shares))
    return basket.holding_table(period, position, columns | (more or {}))
