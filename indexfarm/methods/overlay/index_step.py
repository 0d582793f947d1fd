"""The step of an overlay."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats
from indexfarm.methods.carrying_on import state_table
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.overlay.history import Overlay
from indexfarm.methods.series import currency_weights_of
from indexfarm.methods.steps import STATE, Work
from indexfarm.methods.strategy.tables import Position, expose, weighted_effects, weights_table


def calculate(work: Work) -> dict[str, pa.Table]:
    """Needs the series, and perhaps fx. Sets levels, composition, currency_weights, notes, uses and state."""
    overlay = work.once(Overlay)
    days = overlay.days
    own = slice(overlay.first, None)
    held = [Position(t.id, overlay.leverage * t.covers(days)) for t in overlay.params.tenures]
    weights = np.column_stack([position.weights for position in held])
    changes = np.append(True, np.diff(weights, axis=0).any(axis=1))
    into_next_day = [Position(position.id, np.roll(position.weights, -1)) for position in held]
    tenures = zip(overlay.params.tenures, into_next_day, strict=True)
    expose(overlay.notes, days, [Position(t.currency, p.weights) for t, p in tenures], overlay.index.currency)
    told = overlay.notes.tables()
    tables = {
        "levels": pa.table({"date": days[own], "unrounded": overlay.levels[own]}),
        "composition": weights_table(days[changes], [Position(p.id, p.weights[changes]) for p in held]),
        "currency_weights": _currency_weights(overlay, held, work),
        "notes": weighted_effects(told["notes"], days, into_next_day),
        "uses": told["uses"],
    }
    last = overlay.params.span.position_after(days)
    if last is not None:
        first = days[max(last - WARM_UP_DAYS, 0)]
        tables[STATE] = state_table(overlay.index, days[last], first, {"level": overlay.levels[last]})
    return tables


def _currency_weights(overlay: Overlay, held: list[Position], work: Work) -> pa.Table:
    """An underlying of the farm counts with the currencies that it holds itself. Cash is at home."""
    exposure: dict[str, Floats] = defaultdict(lambda: np.zeros(len(overlay.days)))
    for tenure, position in zip(overlay.params.tenures, held, strict=True):
        for currency, weights in currency_weights_of(work, tenure.id, tenure.currency, overlay.days).items():
            exposure[currency] += position.weights * weights
    positions = [Position(currency, exposure[currency]) for currency in sorted(exposure)]
    return weights_table(overlay.days, positions, "currency", overlay.index.currency)
