"""What lies behind an overlay's level: its terms, the parts of its return, and what it holds."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_date
from indexfarm.methods.attribution import Stretch, own_part, scaled
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.look_through import Holding, LookThrough
from indexfarm.methods.method import Calculated
from indexfarm.methods.overlay.definition import OverlayDefinition
from indexfarm.methods.overlay.history import Overlay
from indexfarm.methods.strategy.prices import fx_used
from indexfarm.methods.strategy.tables import CASH
from indexfarm.methods.strategy.tenures import Tenure

_FORMULA = (
    "I(t) = I(t-1) x (1 + L x r + c x rate(t-1) / 100 x d / {0.cash_days} - fee / 100 x d / {0.fee_days}) "
    "- fee_points x d / {0.fee_days}"
)
_HELD = pa.schema(
    [
        ("id", pa.string()),
        ("weight", pa.float64()),
        ("currency", pa.string()),
        *((name, pa.float64()) for name in ("price", "fx", "earning_weight")),
        ("rate_id", pa.string()),
        *(
            (name, pa.float64())
            for name in ("rate", "spread", "days_per_year", "fee", "fee_points", "fee_days")
        ),
    ]
)


def explain(overlay: Overlay, day: date) -> Explanation:
    t = overlay.position(day)
    level = Term("I(t)", overlay.levels.item(t), "The level")
    if t == 0:
        return Explanation("I(t) is the first level", [level], [], {})
    rules = overlay.index.rules_on(day)
    tenure = overlay.tenure_on(day)
    terms = [
        level,
        Term("t-1", as_date(overlay.days[t - 1]), "The previous calculation day"),
        Term("I(t-1)", overlay.levels.item(t - 1), "The previous level"),
        Term("L", rules.leverage, "The leverage"),
        Term("r", overlay.returns.item(t), f"The return of the underlying, in {rules.currency}"),
        Term("c", rules.cash_weight, "The part of the index that earns the rate"),
        Term("rate(t-1)", overlay.rates.item(t), "The rate on cash in percent, with any spread"),
        Term("d", overlay.elapsed.item(t), "Calendar days since t-1"),
        Term("fee", rules.fee, "In percent a year"),
        Term("fee_points", rules.fee_points, "In index points a year"),
    ]
    inputs: list[InputUsed] = []
    contributions = {}
    if rules.leverage:
        both = overlay.days[t - 1 : t + 1]
        inputs += [overlay.prices.used(tenure.id, needed_on) for needed_on in both]
        inputs += fx_used(overlay.fx, tenure.currency, rules.currency, both) if overlay.fx else []
        contributions[tenure.id] = rules.leverage * overlay.returns.item(t)
    if rules.cash_rate and rules.cash_weight:
        inputs.append(overlay.prices.used(rules.cash_rate, overlay.days[t - 1]))
    return Explanation(_FORMULA.format(rules), terms, inputs, contributions | _own_parts(overlay, t))


def _own_parts(overlay: Overlay, t: int) -> dict[str, float]:
    fee = overlay.fees.item(t) + overlay.fee_points.item(t) / overlay.levels.item(t - 1)
    return {"interest": overlay.interest.item(t), "fee": 0 - fee}


def closing(overlay: Overlay, day: date) -> pa.Table:
    """The weights have drifted with the day's return."""
    t = overlay.position(day)
    rules = overlay.index.rules_on(day)
    drift = (1 + overlay.returns[t]) * overlay.levels[t - 1] / overlay.levels[t] if t else 1
    held = _held(overlay, day, rules, overlay.tenure_on(day), rules.leverage * float(drift))
    return held.select(["id", "weight", "currency", "price", "fx"])


def opening(overlay: Overlay, day: date, rules: OverlayDefinition, tenure: Tenure) -> pa.Table:
    """`rules` and `tenure` are those of the next calculation day."""
    return _held(overlay, day, rules, tenure, rules.leverage)


def _held(overlay: Overlay, day: date, rules: OverlayDefinition, tenure: Tenure, weight: float) -> pa.Table:
    cash = {
        "id": CASH,
        "weight": 1 - weight,
        "currency": rules.currency,
        "earning_weight": rules.cash_weight,
        "rate_id": rules.cash_rate,
        "rate": _value(overlay, rules.cash_rate, day) if rules.cash_rate else 0.0,
        "spread": rules.spread,
        "days_per_year": rules.cash_days,
        "fee": rules.fee,
        "fee_points": rules.fee_points,
        "fee_days": rules.fee_days,
    }
    if not weight:
        return pa.Table.from_pylist([cash], _HELD)
    fx: float | None = 1.0
    if tenure.currency != rules.currency:
        rates = overlay.fx.rates(tenure.currency, rules.currency, _only(day)) if overlay.fx else None
        fx = rates.values.item() if rates else None
    price = _value(overlay, tenure.id, day)
    underlying = {"id": tenure.id, "weight": weight, "currency": tenure.currency, "price": price, "fx": fx}
    return pa.Table.from_pylist([underlying, cash], _HELD)


def _value(overlay: Overlay, id: str, day: date) -> float | None:
    """None for a series that a dated change brings in on the next day."""
    is_known = len(overlay.prices.history(id).days) and overlay.prices.history(id).days[0] <= _only(day)[0]
    return overlay.prices.used(id, day).value if is_known else None


def _only(day: date) -> np.ndarray:
    return np.array([day], "datetime64[D]")


def stretches(overlay: Overlay, start: date, end: date, by: str, calculated: Calculated) -> Iterator[Stretch]:
    """One for each day, since the leverage is restored at each close."""
    look_through = LookThrough(by, overlay.index.currency, calculated)
    for t in range(overlay.position(start) + 1, overlay.position(end) + 1):
        parts = [own_part(name, income=part) for name, part in _own_parts(overlay, t).items() if part]
        if overlay.leverage[t]:
            parts.append(scaled(look_through.parts(_holding(overlay, t)), overlay.leverage.item(t)))
        if parts:
            yield Stretch(as_date(overlay.days[t - 1]), as_date(overlay.days[t]), pa.concat_tables(parts))
    look_through.require_field()


def _holding(overlay: Overlay, t: int) -> Holding:
    tenure = overlay.tenure_on(overlay.days[t])
    before, after = (overlay.prices.used(tenure.id, day) for day in overlay.days[t - 1 : t + 1])
    growth = after.value / before.value
    is_foreign = tenure.currency != overlay.index.currency
    return Holding(
        id=tenure.id,
        currency=tenure.currency,
        start=before.dated,
        end=after.dated,
        growth=growth,
        fx_growth=(1 + overlay.returns.item(t)) / growth if is_foreign else 1,
    )
