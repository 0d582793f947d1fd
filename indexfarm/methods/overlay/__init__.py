"""An index on one underlying and cash: leveraged, short, excess return, decrement, or cash alone."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import ClassVar

import pyarrow as pa

from indexfarm.methods.attribution import Stretch
from indexfarm.methods.calculated import next_business_day
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method
from indexfarm.methods.overlay import explain, planning
from indexfarm.methods.overlay.definition import LEVEL_MOVE, OverlayDefinition
from indexfarm.methods.overlay.history import Overlay
from indexfarm.methods.overlay.index_step import calculate
from indexfarm.methods.steps import Action, Rows, Step, index_step


class OverlayMethod(Method[OverlayDefinition]):
    name = "overlay"
    definition = OverlayDefinition
    actions: ClassVar[Mapping[str, Action]] = {"index": calculate}
    tables = ("series", "fx")
    member_tables = ("series",)
    level_move = LEVEL_MOVE
    applies_changes = True

    def references(self, index: OverlayDefinition, context: Context) -> Iterable[str]:
        return [*(tenure.id for tenure in planning.tenures_of(index, context)), *planning.rates_of(index)]

    def last_day(self, index: OverlayDefinition, context: Context) -> date | None:
        return planning.last_day(index, context)

    def next_day(self, index: OverlayDefinition, after: date, context: Context) -> date | None:
        return planning.next_quoted_day(index, after, context)

    def closing_inputs(self, index: OverlayDefinition, day: date, context: Context) -> Iterable[Rows]:
        return [Rows("fx")] if planning.tenure_on(index, day, context).currency != index.currency else []

    def plan(self, index: OverlayDefinition, end: date, context: Context) -> Iterator[Step]:
        yield planning.plan(index, end, context)

    def explain(self, index: OverlayDefinition, day: date, calculated: Calculated) -> Explanation:
        return explain.explain(_overlay(index, calculated), day)

    def closing(self, index: OverlayDefinition, day: date, calculated: Calculated) -> pa.Table:
        return explain.closing(_overlay(index, calculated), day)

    def opening(self, index: OverlayDefinition, day: date, calculated: Calculated) -> pa.Table:
        context = calculated.context
        next_day = next_business_day(index, day, context)
        tenure = planning.tenure_on(index, next_day, context)
        return explain.opening(_overlay(index, calculated), day, index.rules_on(next_day), tenure)

    def holdings(self, index: OverlayDefinition, day: date, calculated: Calculated) -> pa.Table:
        return self.opening(index, day, calculated).select(["id", "weight"])

    def attribution(
        self, index: OverlayDefinition, start: date, end: date, by: str, calculated: Calculated
    ) -> Iterator[Stretch]:
        return explain.stretches(_overlay(index, calculated), start, end, by, calculated)

    def assumptions(self, index: OverlayDefinition) -> Iterator[str]:
        yield "Levels, the underlying's included, are carried unrounded."
        if index.carries:
            yield f"A business day without a value of {index.followed} takes the last one (`unquoted_days`)."
        else:
            yield f"A business day without a value of {index.followed} has no level (`unquoted_days`)."
        yield "An index that would fall to zero has no level from that day on."

    def warnings(self, index: OverlayDefinition) -> Iterator[str]:
        if index.cash_weight and not index.cash_rate:
            does = "is borrowed at no interest" if index.cash_weight < 0 else "earns no interest"
            yield f"There is no cash_rate, so {abs(index.cash_weight):.0%} of the index {does}."
        if index.cash_rate and not index.cash_weight:
            yield 'cash_rate has no effect: nothing is held in cash. Is return_type = "excess" meant?'
        if index.cash_spread and not index.spread:
            yield "cash_spread has no effect: nothing is borrowed."
        if 0 < index.fee < 0.1:
            yield f"fee is in percent: {index.fee:g} is {100 * index.fee:g} basis points a year."


def _overlay(index: OverlayDefinition, calculated: Calculated) -> Overlay:
    return calculated.work(index_step(index.id)).once(Overlay)


METHOD = OverlayMethod()
