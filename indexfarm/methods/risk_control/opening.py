"""What a risk control index holds after a close, with all that section 4.1 needs for the next level."""

from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.methods.risk_control.basket import Leg
from indexfarm.methods.risk_control.definition import RiskControlDefinition
from indexfarm.methods.risk_control.level import Path
from indexfarm.methods.risk_control.market import Market
from indexfarm.methods.strategy.tables import CASH, day_position

_OPENING = pa.schema(
    [
        ("id", pa.string()),
        ("weight", pa.float64()),
        ("currency", pa.string()),
        *((name, pa.float64()) for name in ("price", "fx", "dividend_factor", "earning_weight")),
        ("rate_id", pa.string()),
        *((name, pa.float64()) for name in ("rate", "fee", "days_per_year")),
    ]
)


def opening(path: Path, day: date, index: RiskControlDefinition) -> pa.Table:
    """`index` has the rules of the next calculation day."""
    market = path.market
    t = day_position(index.id, market.days, day)
    exposure = float(path.exposure[t])
    rows: dict[str, dict[str, Any]] = {}
    for leg in path.basket.legs:
        if leg.weights_out[t] > 0:
            row = rows.setdefault(leg.id, _fund(market, index, leg, t))
            row["weight"] += exposure * float(leg.weights_out[t])
    cash = {
        "id": CASH,
        "weight": 1 - exposure,
        "currency": index.currency,
        "earning_weight": 1 - exposure if index.return_type == "total" else -exposure,
        "rate_id": index.cash_rate,
        "rate": _rate(market, index, t),
        "fee": index.synthetic_dividend,
        "days_per_year": index.accrual_days_per_year,
    }
    return pa.Table.from_pylist([*(rows[id] for id in sorted(rows)), cash], _OPENING)


def _rate(market: Market, index: RiskControlDefinition, t: int) -> float:
    """NaN for a series that a dated change brings in on the next day."""
    if index.cash_rate is None:
        return 0.0
    return float(market.prices.history(index.cash_rate).on(market.days[t : t + 1])[0][0])


def _fund(market: Market, index: RiskControlDefinition, leg: Leg, t: int) -> dict[str, Any]:
    fx = 1.0
    if market.fx is not None and leg.currency != index.currency:
        fx = float(market.fx.rates(leg.currency, index.currency, np.array([market.days[t]])).values[0])
    return {
        "id": leg.id,
        "weight": 0.0,
        "currency": leg.currency,
        "price": market.prices.used(leg.id, market.days[t]).value,
        "fx": fx,
        "dividend_factor": float(index.reinvest_distributions or leg.id in index.side_pockets),
    }
