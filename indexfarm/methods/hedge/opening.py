"""A hedged index as positions: units of the underlying, and a forward sale of each currency.

level = units x price x fx + the sum of notional x (1 / sold_at - 1 / IF), which is 4.1 multiplied out.
"""

from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_date
from indexfarm.conventions.spans import DAY
from indexfarm.methods.hedge.history import Hedge
from indexfarm.methods.hedge.periods import rebalance_days
from indexfarm.methods.hedge.rates import Kind

_POSITIONS = pa.schema(
    [
        ("id", pa.string()),
        ("weight", pa.float64()),
        ("currency", pa.string()),
        *((name, pa.float64()) for name in ("price", "fx", "units", "hedge_weight", "notional", "sold_at")),
        *((name, pa.date32()) for name in ("sold_on", "due_on")),
    ]
)


def positions(hedge: Hedge, day: date, *, after_close: bool) -> pa.Table:
    """A forward's weight is what it is worth, and `hedge_weight` the part of the index that it covers."""
    position = hedge.days.tolist().index(day)
    period = int(hedge.periods.of_day[position])
    if after_close:
        period = int(hedge.periods.rebalances.searchsorted(position, side="right")) - 1
    start = int(hedge.periods.rebalances[period])
    sale = hedge.periods.last_sale(start)
    scale = hedge.scale
    level = float(hedge.levels[position])

    source = hedge.underlying.source_on(position + after_close)
    price = float(hedge.underlying.quotes(source, hedge.days[position : position + 1])[0][0])
    fx = 1 / _rate(hedge, "spot", source.currency, position)
    worth = float(hedge.levels[start] * hedge.underlying_levels[position] / hedge.underlying_levels[start])
    underlying = {"id": source.id, "weight": worth / level, "currency": source.currency}
    rows = [underlying | {"price": price, "fx": fx, "units": scale * worth / (price * fx)}]

    size = float(hedge.levels[start] * hedge.factors[period])
    ends = rebalance_days(hedge.calendar, hedge.days[sale], hedge.days[start] + DAY)
    for currency, weight in hedge.selected[period].weights.items():
        sold = weight * hedge.rules[period].hedged_part(currency)
        if sold:
            impact = float(hedge.impacts[currency][position]) if position > start else 0.0
            selection_spot = _rate(hedge, "spot", currency, int(hedge.periods.selections[period]))
            forward = {
                "id": f"{currency} hedge",
                "weight": size * impact / level,
                "currency": currency,
                "hedge_weight": sold,
                "notional": scale * size * sold * selection_spot,
                "sold_at": _sold_at(hedge, currency, start),
                "sold_on": as_date(hedge.days[sale]),
                "due_on": as_date(ends[ends > hedge.days[start]][0]),
            }
            rows.append(forward)
    return pa.Table.from_pylist(rows, _POSITIONS)


def _sold_at(hedge: Hedge, currency: str, start: int) -> float:
    """In a daily hedge, the rate at which the month's forward was last resized."""
    if np.isnan(_rate(hedge, "forward_1m", currency, start)):
        return np.nan
    return hedge.sold_at(currency, np.array([start])).item()


def _rate(hedge: Hedge, kind: Kind, currency: str, position: int) -> float:
    """NaN for a currency that joins at this close and has no rate yet, which only the next day refuses."""
    at = np.array([position])
    if np.isnat(hedge.rates.fixed_on(kind, currency, at)[0]):
        return np.nan
    return float(hedge.rates.on(kind, currency, at)[0])
