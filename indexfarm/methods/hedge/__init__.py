"""An underlying index with its foreign currencies sold one month forward."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import ClassVar

import pyarrow as pa

from indexfarm.conventions.arrays import days_of
from indexfarm.methods.attribution import Stretch
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.hedge import planning
from indexfarm.methods.hedge.attribution import stretches
from indexfarm.methods.hedge.changes import at_rebalances, rebalance_from
from indexfarm.methods.hedge.definition import HedgeDefinition
from indexfarm.methods.hedge.explain import explain
from indexfarm.methods.hedge.history import Hedge
from indexfarm.methods.hedge.index_step import calculate
from indexfarm.methods.hedge.opening import positions
from indexfarm.methods.hedge.rates import derive_rates
from indexfarm.methods.method import Calculated, Context, Method
from indexfarm.methods.steps import Action, Rows, Step, index_step


class HedgeMethod(Method[HedgeDefinition]):
    name = "hedge"
    definition = HedgeDefinition
    actions: ClassVar[Mapping[str, Action]] = {"rates": derive_rates, "index": calculate}
    tables = ("series", "currency_weights", "fx")
    applies_changes = True
    level_move = 15

    def references(self, index: HedgeDefinition, context: Context) -> Iterable[str]:
        successors = (decision.successor for decision in planning.substitutions(index, context))
        return [*(version.rules.underlying for version in index.rule_versions()), *filter(None, successors)]

    def last_day(self, index: HedgeDefinition, context: Context) -> date | None:
        return planning.last_day(index, context)

    def next_day(self, index: HedgeDefinition, after: date, context: Context) -> date | None:
        return planning.next_day(index, after, context)

    def next_rebalance(self, index: HedgeDefinition, day: date, context: Context) -> date:
        return rebalance_from(at_rebalances(index, context), day, context)

    def closing_inputs(self, index: HedgeDefinition, day: date, context: Context) -> Iterable[Rows]:
        return [Rows("fx")]

    def plan(self, index: HedgeDefinition, end: date, context: Context) -> Iterator[Step]:
        return planning.plan(index, end, context)

    def explain(self, index: HedgeDefinition, day: date, calculated: Calculated) -> Explanation:
        step = index_step(index.id)
        hedge = _hedge(index, calculated)
        published = days_of(calculated.output(step, "levels")["date"])
        return explain(hedge, hedge.days.tolist().index(day), published)

    def closing(self, index: HedgeDefinition, day: date, calculated: Calculated) -> pa.Table:
        return positions(_hedge(index, calculated), day, after_close=False)

    def opening(self, index: HedgeDefinition, day: date, calculated: Calculated) -> pa.Table:
        return positions(_hedge(index, calculated), day, after_close=True)

    def attribution(
        self, index: HedgeDefinition, start: date, end: date, by: str, calculated: Calculated
    ) -> Iterator[Stretch]:
        return stretches(_hedge(index, calculated), start, end, by, calculated)

    def assumptions(self, index: HedgeDefinition) -> Iterator[str]:
        yield "Levels, the underlying's included, are carried unrounded."
        yield "The hedge impact uses the last rebalance's forward, where section 4.1 prints the day's own."
        which = "Rebalance Days" if index.unquoted_days == "closed" else "Business days"
        yield f"{which} are those of {' and '.join(index.calendar)} (`calendar`)."
        if index.unquoted_days == "carry":
            yield "A business day without an underlying level takes the last one (`unquoted_days`)."
        yield "The start date is the first Selection and Rebalance Day, with an adjustment factor of 1."
        yield (
            f"Weights and spots are those after the close {index.selection_lag} business days "
            "before the rebalance (`selection_lag`)."
        )

    def warnings(self, index: HedgeDefinition) -> Iterator[str]:
        if 0 < index.hedge_ratio <= 1:
            yield f"hedge_ratio is in percent: {index.hedge_ratio:g} hedges almost nothing."
        total = sum(index.currency_weights.values())
        if index.currency_weights and abs(total - 100) > 0.5:
            yield f"currency_weights are in percent, and add up to {total:g}, not 100."


def _hedge(index: HedgeDefinition, calculated: Calculated) -> Hedge:
    return calculated.work(index_step(index.id)).once(Hedge)


METHOD = HedgeMethod()
