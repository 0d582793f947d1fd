"""A blend of indices of the farm and outside series, at fixed or dated weights."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from typing import ClassVar

import pyarrow as pa

from indexfarm.methods.attribution import Stretch
from indexfarm.methods.basket import planning
from indexfarm.methods.basket.attribution import stretches
from indexfarm.methods.basket.definition import BasketDefinition
from indexfarm.methods.basket.explain import explain, opening_holdings, with_units
from indexfarm.methods.basket.history import Basket
from indexfarm.methods.basket.index_step import calculate, holding_table
from indexfarm.methods.basket.reach import Reach
from indexfarm.methods.basket.screening import screening
from indexfarm.methods.basket.trades import Trades
from indexfarm.methods.calculated import levels_by_day, next_business_day
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method, Screening
from indexfarm.methods.schedule import schedule_warnings
from indexfarm.methods.steps import Action, Rows, Step, index_step


class BasketMethod(Method[BasketDefinition]):
    name = "basket"
    definition = BasketDefinition
    actions: ClassVar[Mapping[str, Action]] = {"index": calculate}
    tables = ("series", "fx", "weights", "announcements", "adopted_holdings")
    member_tables = ("series",)
    adopts = ("units", "weight")
    applies_changes = True
    postpones = True
    selection_keys = ("components", "schedule")
    fixed_keys: ClassVar[Mapping[str, str]] = {"weights_of": "Load the later weights under the same name"}

    def references(self, index: BasketDefinition, context: Context) -> Iterable[str]:
        return Trades.of(index, context).every_id

    def last_day(self, index: BasketDefinition, context: Context) -> date | None:
        return Reach.of(index, context).last_day

    def next_rebalance(self, index: BasketDefinition, day: date, context: Context) -> date | None:
        return Trades.of(index, context).schedule.next_from(day)

    def closing_inputs(self, index: BasketDefinition, day: date, context: Context) -> Iterable[Rows]:
        trades = Trades.of(index, context)
        sources = planning.sources_of(
            index, list(trades.up_to(day, day - timedelta(1)))[-2:], trades.decisions, context
        )
        return [Rows("fx")] if any(source.currency != index.currency for source in sources.values()) else []

    def plan(self, index: BasketDefinition, end: date, context: Context) -> Iterator[Step]:
        yield planning.plan(index, end, context)

    def data_findings(self, index: BasketDefinition, day: date, context: Context) -> Iterator[Finding]:
        yield from Reach.of(index, context).stall(day)
        trades = Trades.of(index, context)
        yield from trades.dated.misnamed(day, context)
        if trades.decisions:
            yield from trades.schedule.idle_postponements(day)

    def explain(self, index: BasketDefinition, day: date, calculated: Calculated) -> Explanation:
        levels = levels_by_day(index, calculated)
        previous = max((published for published in levels if published < day), default=None)
        return explain(_basket(index, calculated), day, previous, levels[day])

    def holdings(self, index: BasketDefinition, day: date, calculated: Calculated) -> pa.Table:
        basket = _basket(index, calculated)
        position = basket.position(day)
        return holding_table(basket, position, basket.opening[position])

    def closing(self, index: BasketDefinition, day: date, calculated: Calculated) -> pa.Table:
        basket = _basket(index, calculated)
        position = basket.position(day)
        return with_units(basket, position, basket.closing[position], levels_by_day(index, calculated)[day])

    def opening(self, index: BasketDefinition, day: date, calculated: Calculated) -> pa.Table:
        next_day = next_business_day(index, day, calculated.context)
        level = levels_by_day(index, calculated)[day]
        return opening_holdings(_basket(index, calculated), day, level, next_day, index.rules_on(next_day))

    def attribution(
        self, index: BasketDefinition, start: date, end: date, by: str, calculated: Calculated
    ) -> Iterator[Stretch]:
        return stretches(_basket(index, calculated), start, end, by, calculated)

    def selection_day(self, index: BasketDefinition, month: date, context: Context) -> date | None:
        return Trades.of(index, context).schedule.selection_day_of(month)

    def plan_screening(
        self, index: BasketDefinition, month: date, on: date | None, context: Context
    ) -> Iterable[Step]:
        """No step is needed. What would fail the screening fails here."""
        screening(index, month, on, context)
        return ()

    def screening(
        self, index: BasketDefinition, month: date, on: date | None, calculated: Calculated
    ) -> Screening:
        return screening(index, month, on, calculated.context)

    def announcement_refusal(self, index: BasketDefinition) -> None:
        return None

    def assumptions(self, index: BasketDefinition) -> Iterator[str]:
        yield "Levels, the components' included, are carried unrounded."
        yield "A component with no value on a business day takes its last one (`calendar`)."
        yield f"A series is in {index.currency} unless its currency is stated (`components.ID.currency`)."
        yield "Rebalancing costs nothing, and takes place at the Rebalance Day's closes."

    def warnings(self, index: BasketDefinition) -> Iterator[str]:
        yield from schedule_warnings(index.schedule)
        if 0 < index.fee < 0.01:
            yield f"fee is in percent a year: {index.fee:g} is under a basis point."


def _basket(index: BasketDefinition, calculated: Calculated) -> Basket:
    return calculated.work(index_step(index.id)).once(Basket)


METHOD = BasketMethod()
