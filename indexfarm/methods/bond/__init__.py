"""Bond indices: members selected by rules, with their coupons and repayments reinvested.

Modules that load Numba are imported only where they run, since every command plans.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from importlib import import_module
from typing import Any, ClassVar

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.events import SCHEDULED, has_type
from indexfarm.methods.attribution import Stretch
from indexfarm.methods.bond import planning
from indexfarm.methods.bond.definition import (
    FIELDS,
    BondIndex,
    assumptions,
    maturity_keys,
    rating_keys,
    unlikely_settings,
)
from indexfarm.methods.bond.selection_plan import schedule_of, weights_of
from indexfarm.methods.bond.settings import Selection
from indexfarm.methods.bond.sub_indices import ancestors_of
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method, Screening
from indexfarm.methods.schedule import Schedule
from indexfarm.methods.steps import Action, Rows, Step, Work

_ACTIONS = {
    "scheduled": "listing.scheduled",
    "list": "listing.list_bonds",
    "shut": "listing.shut",
    "screen": "screen.screen",
    "reasons": "reasons.reasons",
    "holdings": "selecting.holdings",
    "selection": "screening.selection",
    "value": "sums.value",
    "checks": "price_checks.checks",
    "totals": "totals.totals",
    "narrow": "narrowing.narrow",
    "link": "index_step.link",
}


def _schedule(index: BondIndex, context: Context) -> Schedule:
    """A sub-index rebalances when its parent does."""
    return schedule_of(ancestors_of(index, context)[0], context)


def _last_day_in_cash(rules: BondIndex, last_priced: date, context: Context) -> date | None:
    """Once every bond has matured, no more prices come, and an index in cash goes as far as its rate."""
    rate = rules.cash.rates.get(rules.currency)
    if rate is None:
        return None
    maturities = context.distinct("bonds", ["maturity_date"])["maturity_date"]
    if maturities.null_count or pc.max(maturities).as_py() > last_priced + timedelta(rules.stale_after_days):
        return None
    return context.last_date(Rows("series", ids=(rate,)))


def _action(path: str) -> Action:
    """The function, imported when it first runs."""
    module, name = path.split(".")

    def run(work: Work) -> Mapping[str, pa.Table]:
        action: Action = getattr(import_module(f"{__name__}.{module}"), name)
        return action(work)

    return run


class BondMethod(Method[BondIndex]):
    name = "bond"
    definition = BondIndex
    actions: ClassVar = {name: _action(path) for name, path in _ACTIONS.items()}
    tables = (
        "bonds",
        "bond_prices",
        "bond_events",
        "calls",
        "fx",
        "attributes",
        "announcements",
        "weights",
        "series",
        "adopted_holdings",
    )
    adopts = ("face",)
    member_tables = ("bonds", "bond_prices", "bond_events")
    level_move = 10
    applies_changes = True
    postpones = True
    selection_keys = (
        *Selection.model_fields,
        "schedule",
        "pricing",
        "when_empty",
        "cash",
        "weights_tolerance",
    )
    fixed_keys: ClassVar = {
        "weights_of": "Load the later weights under the same name",
        "parent": "That would be another index: define one, and give this one an end_date",
        "analytics": "It changes no level, so set it for the whole history",
    }

    def bucket_keys(self, keys: Mapping[str, Any], by: str, values: Sequence[Any]) -> Mapping[str, Any]:
        if by == "maturity":
            return maturity_keys(keys, values)
        if by == "rating":
            return rating_keys(values)
        return super().bucket_keys(keys, by, values)

    def tables_of(self, index: BondIndex) -> Sequence[str]:
        linkers = any(version.rules.may_hold_linkers for version in index.rule_versions())
        return (*self.tables, *["inflation"] * linkers, *["curves"] * bool(index.analytics.curves))

    def adopted_holdings(self, index: BondIndex, day: date, given: pa.Table, context: Context) -> pa.Table:
        from indexfarm.methods.bond.adopting import adopted_holdings

        return adopted_holdings(day, given, context)

    def references(self, index: BondIndex, context: Context) -> Iterable[str]:
        return [index.parent] if index.parent else []

    def last_day(self, index: BondIndex, context: Context) -> date | None:
        if index.parent:
            return context.last_day(ancestors_of(index, context)[-2].id)
        last = context.last_date(Rows("bond_prices"))
        return last and max(last, _last_day_in_cash(index.rules_on(last), last, context) or last)

    def next_rebalance(self, index: BondIndex, day: date, context: Context) -> date | None:
        return _schedule(index, context).next_from(day)

    def foresees(self, table: str, rows: Callable[[], pa.Table]) -> bool:
        return table == "calls" or (table == "bond_events" and bool(has_type(rows(), SCHEDULED).any()))

    def closing_inputs(self, index: BondIndex, day: date, context: Context) -> Iterable[Rows]:
        one_currency = index.rules_on(day).eligible.currencies == [index.currency]
        return [Rows("fx")] if context.count(Rows("fx")) and not one_currency else []

    def plan(self, index: BondIndex, end: date, context: Context) -> Iterable[Step]:
        return planning.plan(index, end, context)

    def explain(self, index: BondIndex, day: date, calculated: Calculated) -> Explanation:
        from indexfarm.methods.bond.explain import explain

        return explain(index, day, calculated)

    def holdings(self, index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
        from indexfarm.methods.bond.detail import holdings

        return holdings(index, day, calculated)

    def closing(self, index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
        from indexfarm.methods.bond.detail import closing

        return closing(index, day, calculated)

    def opening(self, index: BondIndex, day: date, calculated: Calculated) -> pa.Table:
        from indexfarm.methods.bond.detail import opening

        return opening(index, day, calculated)

    def attribution(
        self, index: BondIndex, start: date, end: date, by: str, calculated: Calculated
    ) -> Iterable[Stretch]:
        from indexfarm.methods.bond.explain import attribution
        from indexfarm.methods.bond.fields import FieldRows

        rows = FieldRows.for_question(by, end, calculated.context)
        return attribution(index, start, end, by, rows, calculated)

    def breakdown(self, index: BondIndex, day: date, by: str, calculated: Calculated) -> pa.Table:
        from indexfarm.methods.bond.breakdown import breakdown

        return breakdown(index, day, by, calculated)

    def data_findings(self, index: BondIndex, day: date, context: Context) -> Iterable[Finding]:
        rules = index.rules_on(day)
        yield from FIELDS.idle_findings([*rules.rules, *rules.weighting.listed_values()], day, context)
        if not index.parent:
            yield from _schedule(index, context).idle_postponements(day)
        if self.follows_weights(index):
            yield from weights_of(index, context).misnamed(day, context)

    def follows_weights(self, index: BondIndex) -> bool:
        return any(version.rules.weighting.scheme == "dated" for version in index.rule_versions())

    def assumptions(self, index: BondIndex) -> Iterable[str]:
        return assumptions(index)

    def warnings(self, index: BondIndex) -> Iterable[str]:
        return dict.fromkeys(text for v in index.rule_versions() for text in unlikely_settings(v.rules))

    def selection_day(self, index: BondIndex, month: date, context: Context) -> date | None:
        return _schedule(index, context).selection_day_of(month)

    def plan_screening(
        self, index: BondIndex, month: date, on: date | None, context: Context
    ) -> Iterable[Step]:
        return planning.plan_screening(index, month, on, context).steps

    def screening(self, index: BondIndex, month: date, on: date | None, calculated: Calculated) -> Screening:
        from indexfarm.methods.bond.screening import screening

        return screening(index, planning.plan_screening(index, month, on, calculated.context), calculated)

    def announcement_refusal(self, index: BondIndex) -> None:
        return None

    def warm_up(self) -> None:
        for path in (*_ACTIONS.values(), "explain"):
            import_module(f"{__name__}.{path.partition('.')[0]}")
        from indexfarm.methods.bond.prices import load_first_kernel

        load_first_kernel()


METHOD = BondMethod()
