"""Total return bond indices, weighted by market value, with cash reinvested at each rebalance.

Modules that load Numba are imported only where they run, since every command plans.
"""

from collections.abc import Iterable, Mapping
from datetime import date
from importlib import import_module
from typing import ClassVar

import pyarrow as pa

from indexfarm.methods.bond import planning
from indexfarm.methods.bond.assumptions import assumptions, unlikely_settings
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.rebalance import projection
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method, Screening
from indexfarm.methods.schedule import Schedule
from indexfarm.methods.steps import Action, Rows, Step, Work

_STEP_MODULES = {
    "events": "rebalance.events_step",
    "markets": "eligibility.markets",
    "screen": "eligibility.screen_step",
    "members": "rebalance.members",
    "value": "level.month_step",
    "link": "level.index_step",
}


def _action(name: str) -> Action:
    """The function of that name, imported when it first runs."""

    def run(work: Work) -> Mapping[str, pa.Table]:
        action: Action = getattr(import_module(f"{__name__}.{_STEP_MODULES[name]}"), name)
        return action(work)

    return run


class BondMethod(Method[BondIndex]):
    name = "bond"
    definition = BondIndex
    actions: ClassVar = {name: _action(name) for name in _STEP_MODULES}
    tables = ("bonds", "bond_prices", "bond_events", "fx")
    member_tables = ("bonds", "bond_prices", "bond_events")
    level_move = 10

    def last_day(self, index: BondIndex, context: Context) -> date | None:
        return context.last_date(Rows("bond_prices"))

    def closing_inputs(self, index: BondIndex, day: date, context: Context) -> Iterable[Rows]:
        one_currency = index.eligible.currencies == [index.currency]
        return [Rows("fx")] if context.count(Rows("fx")) and not one_currency else []

    def plan(self, index: BondIndex, end: date, context: Context) -> Iterable[Step]:
        return planning.plan(index, end, context)

    def explain(self, index: BondIndex, day: date, calculated: Calculated) -> Explanation:
        from indexfarm.methods.bond.level.explain import explain

        return explain(index, day, calculated)

    def holdings(self, index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
        from indexfarm.methods.bond.level.explain import holdings

        return holdings(index, day, calculated)

    def assumptions(self, index: BondIndex) -> Iterable[str]:
        return assumptions(index)

    def warnings(self, index: BondIndex) -> Iterable[str]:
        return unlikely_settings(index)

    def selection_day(self, index: BondIndex, month: date, context: Context) -> date | None:
        return Schedule(index, index.schedule.rules, context.calendar(index.calendar)).selection_day_of(month)

    def plan_screening(
        self, index: BondIndex, month: date, on: date | None, context: Context
    ) -> Iterable[Step]:
        _, months = projection.plan_screening(index, month, on, context)
        return [*months[0].outlook.steps, *(step for month in months for step in month.steps)]

    def screening(self, index: BondIndex, month: date, on: date | None, calculated: Calculated) -> Screening:
        from indexfarm.methods.bond.rebalance.report import screening

        return screening(index, *projection.plan_screening(index, month, on, calculated.context), calculated)

    def warm_up(self) -> None:
        for module in _STEP_MODULES.values():
            import_module(f"{__name__}.{module}")
        from indexfarm.methods.bond.level.prices import load_first_kernel

        load_first_kernel()


METHOD = BondMethod()
