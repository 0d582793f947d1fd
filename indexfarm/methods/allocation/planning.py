"""The three steps of an allocation index: component values, base index, volatility control."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta

from indexfarm.errors import CalculationError
from indexfarm.methods.allocation.definition import AllocationDefinition, BaseRules
from indexfarm.methods.allocation.params import (
    BASE_STATE,
    DAYS_STATE,
    VALUES_STATE,
    BaseIndexParams,
    ComponentsParams,
    Kept,
    LevelParams,
)
from indexfarm.methods.allocation.rolls import derived_roll_dates
from indexfarm.methods.allocation.schedule import (
    ComponentTenure,
    RateTenure,
    component_tenures,
    data_reach,
    first_days,
    rate_tenures,
    scheduled_tenures,
    with_signal_history,
)
from indexfarm.methods.carrying_on import Span, resume, state_inputs
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.dated import dated_calendar, known_until
from indexfarm.methods.decisions import Decision, checked_decisions
from indexfarm.methods.method import Context
from indexfarm.methods.notes import stale_limits
from indexfarm.methods.series import series_inputs
from indexfarm.methods.steps import Checkpoint, Input, Output, Rows, Step, index_step
from indexfarm.methods.strategy.changes import business_days, joined
from indexfarm.methods.strategy.tenures import basket_objection

_CHECKED_DAYS = max(WARM_UP_DAYS, 70)
"""A missing roll is searched for over a quarter."""
_RATE_ENDED = timedelta(31)
"""By then its successor has taken over."""


@dataclass(frozen=True)
class _Run:
    initial: date
    first: date
    end: date
    kept: Kept | None
    checkpoint: Checkpoint | None

    def state_inputs(self, *names: str) -> dict[str, Input]:
        return {name: self.checkpoint.input(name) for name in names} if self.checkpoint else {}


def components_step(index_id: str) -> str:
    return f"components {index_id}"


def base_step(index_id: str) -> str:
    return f"base {index_id}"


def plan_steps(
    index: AllocationDefinition, end: date, context: Context, offered: Checkpoint | None
) -> Iterator[Step]:
    stall = data_reach(index, context).stall(end, index.rules_on(end).stale_after_days)
    index = known_until(index, end)
    rate_ids = [rate.id for rate in rate_tenures(index, context)]
    recorded = context.decisions(index.id)
    decisions = checked_decisions(
        recorded, end, basket_objection(scheduled_tenures(index, context), recorded, rate_ids)
    )
    initial, base_start = first_days(index, context)
    tenures = component_tenures(index, context, end)
    extended = with_signal_history(tenures, index, context)
    span, checkpoint = resume(index, end, offered, dated_calendar(index, context), decisions)
    first = span.first if checkpoint else initial
    run = _Run(initial, first, end, _kept(index, span, initial, context), checkpoint)
    valued = [tenure for tenure in extended if tenure.last >= first and tenure.first <= end]
    yield _components(index, valued, decisions, stall, run, context)
    yield _base(index, tenures, replace(run, first=max(first, base_start)), context)
    yield _index(index, tenures, run)


def _kept(index: AllocationDefinition, span: Span, initial: date, context: Context) -> Kept | None:
    if span.state_after is None:
        return None
    versions = [version.rules for version in index.rule_versions()]
    days = max(_CHECKED_DAYS, *(rules.volatility.history + 1 for rules in versions))
    first = max(business_days(index, context).shift_day(span.state_after, -days), initial)
    return Kept(first, span.state_after, max(rules.signal_history for rules in versions))


def funding_of(
    index: AllocationDefinition, tenures: Iterable[ComponentTenure], context: Context
) -> list[RateTenure]:
    """The funding rates that these tenures pay."""
    funded = {tenure.currency: tenure.id for tenure in tenures if tenure.return_type == "total"}
    rates = rate_tenures(index, context)
    for currency, id in funded.items():
        if not any(rate.currency == currency for rate in rates):
            raise CalculationError(
                f"{id} is a total return component in {currency}, so {index.id} needs a table "
                f"[funding.{currency}] with the id of a rate."
            )
    return [rate for rate in rates if rate.currency in funded]


def _components(
    index: AllocationDefinition,
    tenures: list[ComponentTenure],
    decisions: list[Decision],
    stall: str | None,
    run: _Run,
    context: Context,
) -> Step:
    first, end = run.first, run.end
    start = first if run.checkpoint else None
    rates = funding_of(index, tenures, context)
    rates = [rate for rate in rates if start is None or rate.last >= start - _RATE_ENDED]
    params = ComponentsParams(
        initial=run.initial,
        kept=run.kept,
        first=first,
        end=end,
        calendar=dated_calendar(index, context).to_json(first, end),
        components=sorted({name for version in index.rule_versions() for name in version.rules.components}),
        tenures=list(tenures),
        rates=rates,
        decisions=decisions,
        stall=stall,
        stale_after_days=stale_limits(index),
        limits=index.checks,
    ).to_json()
    inputs = series_inputs([tenure.id for tenure in (*tenures, *rates)], end, context, start)
    # The levels of an index come whole: on the eve of a dated change, `opening` needs them from the start.
    inputs |= {
        name: replace(of, start=None, lookback=0) for name, of in inputs.items() if isinstance(of, Output)
    }
    inputs |= run.state_inputs(DAYS_STATE, VALUES_STATE)
    return Step(
        components_step(index.id), "allocation.components", {}, params, inputs, seconds=0.1, span=(first, end)
    )


def _base(index: AllocationDefinition, tenures: list[ComponentTenure], run: _Run, context: Context) -> Step:
    first, end = run.first, run.end
    params = BaseIndexParams(
        kept=run.kept,
        first=first,
        currency=index.currency,
        tenures=tenures,
        derived_roll_dates=[derived_roll_dates(tenure, first, end, context) for tenure in tenures],
        stale_after_days=stale_limits(index),
        limits=index.checks,
    ).to_json()
    inputs = run.state_inputs(BASE_STATE)
    inputs |= {name: Output(components_step(index.id), name) for name in ("days", "values")}
    inputs["roll_dates"] = Rows("roll_dates", first, end, tuple(sorted({tenure.id for tenure in tenures})))
    if any(tenure.currency != index.currency for tenure in tenures):
        inputs["fx"] = Rows("fx", end=end)
    settings = _base_settings(index)
    return Step(
        base_step(index.id), "allocation.base", settings, params, inputs, seconds=0.15, span=(first, end)
    )


def _base_settings(index: AllocationDefinition) -> dict[str, object]:
    """By date, wherever they change, so that a change of other keys spares the step."""
    settings: dict[str, object] = {}
    for version in index.rule_versions():
        keys = version.rules.model_dump(mode="json", include=set(BaseRules.model_fields))
        if not settings:
            settings[str(date.min)] = keys
        elif keys != settings[max(settings)]:
            settings[str(version.effective)] = keys
    return settings


def _index(index: AllocationDefinition, tenures: list[ComponentTenure], run: _Run) -> Step:
    inputs = state_inputs(run.checkpoint)
    inputs |= {name: Output(base_step(index.id), name) for name in ("base", "weights", "drifted_weights")}
    for name in ("notes", "uses"):
        inputs[f"components {name}"] = Output(components_step(index.id), name)
        inputs[f"base {name}"] = Output(base_step(index.id), name)
    if run.kept:
        inputs |= {
            f"next {name}": Output(components_step(index.id), name) for name in (DAYS_STATE, VALUES_STATE)
        }
        inputs[f"next {BASE_STATE}"] = Output(base_step(index.id), BASE_STATE)
    return Step(
        index_step(index.id),
        "allocation.index",
        settings=index.dated_settings(run.end),
        params=LevelParams(kept=run.kept, tenures=list(joined(tenures))).to_json(),
        inputs=inputs,
        span=(run.checkpoint.day if run.checkpoint else index.start_date, run.end),
        continues=run.checkpoint,
    )
