"""The last step of a hedged index."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags
from indexfarm.methods.hedge.history import Hedge
from indexfarm.methods.hedge.input_checks import check_inputs
from indexfarm.methods.hedge.underlying import Weights
from indexfarm.methods.results import levels_table, skipped_days
from indexfarm.methods.steps import Work


def calculate(work: Work) -> dict[str, pa.Table]:
    """Needs what `Hedge` does. Sets levels, composition, notes and uses.

    Also currency_weights if some exposure is left, and analytics if the underlying has them.
    """
    hedge = Hedge(work)
    index = hedge.index
    published = _published(hedge)
    rebalance_days = hedge.days[hedge.periods.rebalances]
    weights = [selected.weights for selected in hedge.selected]
    tables = {
        "levels": levels_table(index, hedge.days, hedge.levels).filter(published),
        "composition": _weights_table(rebalance_days, weights, "id"),
    }
    if any(rules.hedge_ratio != 100 or rules.currency_hedge_ratios for rules in hedge.rules):
        exposures = [hedge.exposure(period) for period in range(len(weights))]
        tables["currency_weights"] = _weights_table(rebalance_days, exposures, "currency")
    analytics = hedge.underlying.analytics(hedge.days[published], hedge.rates)
    if analytics is not None:
        tables["analytics"] = analytics
    outside = [source.id for source in hedge.params.sources if not source.in_farm]
    hedge.notes.use("series", outside)
    hedge.notes.use("currency_weights", outside)
    check_inputs(hedge, published)
    return tables | hedge.notes.tables()


def _published(hedge: Hedge) -> Flags:
    """A day that the underlying skipped is skipped here too, unless its level was fixed by decision."""
    is_unquoted = hedge.underlying_dates < hedge.days
    is_disrupted = np.isin(hedge.days, np.array(hedge.params.underlying_skipped, hedge.days.dtype))
    is_carried = hedge.treats_unquoted(hedge.days, "carry") & ~is_disrupted
    is_skipped = np.isin(hedge.days, skipped_days(hedge.params.decisions))
    return np.asarray((~is_unquoted | is_carried) & ~is_skipped)


def _weights_table(days: Days, sets: list[Weights], name_column: str) -> pa.Table:
    return pa.table(
        {
            "date": np.repeat(days, [len(weights) for weights in sets]),
            name_column: pa.array([name for weights in sets for name in weights], pa.string()),
            "weight": pa.array([weight for weights in sets for weight in weights.values()], pa.float64()),
        }
    )
