"""Asks each index's method for its steps."""

from collections.abc import Mapping, Sequence
from datetime import date

from indexfarm.errors import CalculationError
from indexfarm.marketdata.store import digest_of, to_json_bytes
from indexfarm.methods.chaining import link_step
from indexfarm.methods.checks.added import plan_input_checks
from indexfarm.methods.decisions import refusal
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import BUILT_IN, find_method
from indexfarm.methods.results import data_ends_early
from indexfarm.methods.series import last_value_date
from indexfarm.methods.sourced import context_of
from indexfarm.methods.steps import Json, Output, Step, index_step
from indexfarm.planning.adoptions import reading_adopted
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.graph import KEEP_DAYS, Plan, days_step
from indexfarm.planning.rebalances import month_or_day
from indexfarm.planning.unread import empty_sources, unread_sources

_NO_SETTINGS: Json = {}


def plan_indices(context: PinnedContext, until: Mapping[str, date | None]) -> Plan:
    """Plan each index up to its date (None: as far as the data goes), and what it is built on."""
    published = context.published
    ordered = context.with_dependencies(list(until))
    plan = Plan(indices={id: context.dependencies(id) for id in ordered})
    horizons = {id: until[id] or date.max for id in until}
    for id in reversed(ordered):
        horizons[id] = max(horizons[id], context.catalog[id].base_day)
        for other in plan.indices[id]:
            horizons[other] = max(horizons.get(other, date.min), horizons[id])
    plan.adopted = {id: str(context.adopted[id]["date"]) for id in ordered if id in context.adopted}
    adopted = {index_step(id): last for id, last in context.adopted.items()}
    for id in ordered:
        index = context.catalog[id]
        try:
            _require_planned(context.dependencies(id, index.start_date), plan)
            last_day = context.last_day(id)
            if last_day is None or last_day < index.base_day:
                raise CalculationError(data_ends_early(index, last_day) + _what_is_lacking(index, context))
            end = min(last_day, horizons[id])
            # An index that only a later change names cannot fail this one, or hold it.
            plan.indices[id] = context.dependencies(id, end)
            _require_planned(plan.indices[id], plan)
            _require_postponable(index, end, context)
            steps = [_adopting(step, adopted) for step in _steps_of(index, end, context)]
            plan.add(steps, context.snapshot)
            plan.bases[id] = context.basis_of(id, steps, [plan.bases[other] for other in plan.indices[id]])
            if published is not None and end > published.get(id, date.min):
                plan.add(
                    [_keeping_days(id, end, published.get(id), until.get(id), context)], context.snapshot
                )
        except CalculationError as error:
            plan.failures[id] = str(error)
    return plan


def _adopting(step: Step, adopted: Mapping[str, Json]) -> Step:
    last = adopted.get(step.name)
    return step if last is None else reading_adopted(step, last["id"], last["date"])


def _keeping_days(
    index_id: str, end: date, after: date | None, until: date | None, context: PinnedContext
) -> Step:
    """A method may consult any input to explain a day, so the key has all of it."""
    files = context.shared(
        KEEP_DAYS, lambda: digest_of(to_json_bytes([s.file for s in context.snapshot.segments]))
    )
    params = {"index": index_id, "after": after, "until": until, "input": [files, context.rules_of(index_id)]}
    inputs = {"levels": Output(index_step(index_id), "levels")}
    return Step(days_step(index_id), KEEP_DAYS, _NO_SETTINGS, params, inputs, seconds=0.004, span=(end, end))


def _require_planned(dependencies: list[str], plan: Plan) -> None:
    for other in dependencies:
        if other in plan.failures:
            raise CalculationError(built_on_failed(other, plan.failures[other]))


def _require_postponable(index: IndexDefinition, end: date, context: PinnedContext) -> None:
    for decision in context.decisions(index.id):
        if decision.type == "postpone" and decision.date <= end and not find_method(index.method).postpones:
            raise refusal(
                decision, f"the {index.method} method cannot postpone. `skip_day` leaves a day out."
            )


def built_on_failed(other: str, cause: str) -> str:
    return f"It is built on {other}, which failed: {cause}"


def _steps_of(index: IndexDefinition, end: date, context: PinnedContext) -> list[Step]:
    """The built-in methods check their own input, and a chain checks that of each of its stages."""
    steps = list(find_method(index.method).plan(index, end, context))
    if index.method in BUILT_IN or any(step.action == link_step.ACTION for step in steps):
        return steps
    checks = plan_input_checks(index, steps, end, context)
    return steps if checks is None else [*steps, checks]


def _what_is_lacking(index: IndexDefinition, context: PinnedContext) -> str:
    method = find_method(index.method)
    if empty := list(empty_sources(index, context.snapshot)):
        return f" {empty[0]}"
    unread = unread_sources(index, context.snapshot)
    if unread:
        return f" It does not read the rows of the source {', '.join(unread)}: see its key prices.sources."
    ids = list(dict.fromkeys(method.references(index, context)))
    if not ids:
        return f" Its method reads the tables {', '.join(method.tables)}."
    short = [
        id for id in ids if (last_value_date(id, context_of(index, context)) or date.min) < index.base_day
    ]
    return f" These series do not reach that far: {', '.join(short)}." if short else ""


def plan_screening(
    context: PinnedContext,
    names: Sequence[str],
    month: date,
    on: date | None,
    rebalances: Mapping[str, date] | None = None,
) -> Plan:
    """For the month's last rebalance, or for the day that `rebalances` gives an index."""
    plan = Plan()
    for name in names:
        index = context.catalog[name]
        which = month_or_day(context, index, month, (rebalances or {}).get(index.id))
        plan.add(find_method(index.method).plan_screening(index, which, on, context), context.snapshot)
    return plan
