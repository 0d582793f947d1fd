"""Tactical allocation: weights from trend and mean-reversion signals, under a volatility control."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise
from typing import ClassVar

import pyarrow as pa

from indexfarm.methods.allocation.components import Component
from indexfarm.methods.allocation.control import controlled_index
from indexfarm.methods.allocation.definition import AllocationDefinition
from indexfarm.methods.allocation.explaining import Explainer
from indexfarm.methods.allocation.opening import ACTIONS, opening
from indexfarm.methods.allocation.outputs import holdings_table
from indexfarm.methods.allocation.planning import funding_of, plan_steps
from indexfarm.methods.allocation.schedule import (
    component_tenures,
    data_reach,
    stated_rates,
    stated_tenures,
)
from indexfarm.methods.dated import known_until
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method
from indexfarm.methods.steps import Rows, Step, index_step
from indexfarm.methods.strategy.tables import day_position
from indexfarm.methods.strategy.tenures import decided_tenures


class Allocation(Method[AllocationDefinition]):
    name = "allocation"
    definition = AllocationDefinition
    actions = ACTIONS
    tables = ("series", "fx", "roll_dates")
    member_tables = ("series", "roll_dates")
    level_move = 15
    applies_changes = True
    selection_keys = (
        *("components", "asset_class_caps", "max_allocation", "rebalance_threshold"),
        *("signal_lag", "trend", "mean_reversion", "volatility", "volatility_control"),
    )
    fixed_keys: ClassVar = dict.fromkeys(
        ("initial_date", "base_index_start_date"), "It lies before the index's start"
    )

    def references(self, index: AllocationDefinition, context: Context) -> Iterable[str]:
        """Version by version, which needs no calendar: that may not be loaded yet."""
        ids = []
        for version in index.rule_versions():
            tenures, _ = decided_tenures(stated_tenures(version.rules), context.decisions(index.id))
            ids += [tenure.id for tenure in (*tenures, *stated_rates(version.rules))]
        return ids

    def last_day(self, index: AllocationDefinition, context: Context) -> date | None:
        return data_reach(index, context).last_day

    def closing_inputs(self, index: AllocationDefinition, day: date, context: Context) -> Iterator[Rows]:
        """The day's own funding rate counts too: the funding component steps only on days that have one."""
        index = known_until(index, day)
        live = [t for t in component_tenures(index, context, day) if t.first <= day <= t.last]
        if any(tenure.currency != index.currency for tenure in live):
            yield Rows("fx")
        for rate in funding_of(index, live, context):
            if rate.first <= day <= rate.last:
                yield Rows("series", ids=(rate.id,))

    def plan(self, index: AllocationDefinition, end: date, context: Context) -> Iterable[Step]:
        return plan_steps(index, end, context, context.checkpoint(index.id, end))

    def explain(self, index: AllocationDefinition, day: date, calculated: Calculated) -> Explanation:
        return Explainer(index, day, calculated).explanation()

    def holdings(self, index: AllocationDefinition, day: date, calculated: Calculated) -> pa.Table:
        work = calculated.work(index_step(index.id))
        path = work.once(controlled_index)
        chosen = path.days == path.days[day_position(index.id, path.days, day)]
        return holdings_table(work, path, chosen).drop_columns("date")

    def opening(self, index: AllocationDefinition, day: date, calculated: Calculated) -> pa.Table:
        return opening(index, day, calculated)

    def assumptions(self, index: AllocationDefinition) -> Iterator[str]:
        yield "Levels are carried unrounded from day to day."
        if index.volatility_control:
            yield (
                "While the base index has fewer returns than a volatility window, the n there are take its "
                "place (base_index_start_date). The first exposure is the ratio itself, up to the maximum."
            )
        for currency, funding in sorted(index.funding.items()):
            if funding.id == "SOFR" and funding.before:
                yield (
                    f"The guideline's table lacks the spread on SOFR. It is taken as {funding.spread:g}% "
                    f"(funding.{currency}.spread)."
                )
        if any(tenure.futures for tenure in stated_tenures(index)):
            yield "With no rows in roll_dates, an id's roll dates follow from its contract's rule (futures)."

    def warnings(self, index: AllocationDefinition) -> Iterator[str]:
        for name, component in index.components.items():
            for problem in _trigger_problems(component, index):
                yield f"components.{name}{problem}"


def _trigger_problems(component: Component, index: AllocationDefinition) -> Iterator[str]:
    """Each goes on from the name of the component's table."""
    overbought = component.overbought_triggers
    oversold = component.oversold_triggers
    if component.short_trigger > component.long_trigger:
        yield ": the triggers are out of order: short_trigger is above long_trigger."
    if (overbought or oversold) and not index.mean_reversion:
        yield ": overbought and oversold triggers have no effect without [mean_reversion]."
    yield from _out_of_order("overbought_triggers", overbought, "cap", rising=True)
    yield from _out_of_order("oversold_triggers", oversold, "floor", rising=False)
    if overbought and oversold and max(oversold) > min(overbought):
        yield ": the triggers are out of order: an oversold one is above an overbought one."


def _out_of_order(key: str, triggers: list[float], bound: str, *, rising: bool) -> Iterator[str]:
    for number, (one, other) in enumerate(pairwise(triggers), 1):
        in_order = other > one if rising else other < one
        if not in_order:
            yield (
                f".{key} are out of order: trigger {number + 1} ({other:g}%) is passed no "
                f"later than trigger {number} ({one:g}%), whose {bound} is never reached."
            )


METHOD = Allocation()
