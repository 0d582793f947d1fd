"""The last step of a hedged index."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, as_day
from indexfarm.methods.hedge.history import Hedge
from indexfarm.methods.hedge.input_checks import check_inputs
from indexfarm.methods.hedge.underlying import Weights
from indexfarm.methods.results import levels_table, skipped_days
from indexfarm.methods.steps import Work


def calculate(work: Work) -> dict[str, pa.Table]:
    """Needs what `Hedge` does. Sets levels, composition, notes, uses and state.

    Also currency_weights if some exposure is left, and analytics if the underlying has them.
    """
    hedge = work.once(Hedge)
    index = hedge.index
    published = _published(hedge)
    periods = hedge.periods
    months = np.flatnonzero(np.isin(periods.rebalances, periods.sales)).tolist()
    tables = {
        "levels": levels_table(index, hedge.days, hedge.levels, base=hedge.base).filter(published),
        "composition": _weights_table(
            hedge.days[periods.sales], [hedge.selected[m].weights for m in months], "id"
        ),
    }
    if any(one.rules.hedge_ratio != 100 or one.rules.currency_hedge_ratios for one in index.rule_versions()):
        exposures = [hedge.exposure(period) for period in range(len(periods.rebalances))]
        tables["currency_weights"] = _weights_table(hedge.days[periods.rebalances], exposures, "currency")
    last = hedge.params.span.position_after(hedge.days[published])
    if last is not None and hedge.days[published][last] >= as_day(index.base_day):
        tables |= hedge.state(int(np.flatnonzero(published)[last]))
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
