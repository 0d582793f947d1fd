"""The one step of an overlay, and the underlyings that it follows."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

from indexfarm.conventions.arrays import as_date, days_of
from indexfarm.conventions.calendars import Calendar
from indexfarm.methods.carrying_on import Span, resume, rules_from, state_inputs
from indexfarm.methods.dated import dated_calendar, known_until
from indexfarm.methods.dated_weights import farm_id
from indexfarm.methods.decisions import Decision, checked_decisions
from indexfarm.methods.method import Context
from indexfarm.methods.overlay.definition import OverlayDefinition
from indexfarm.methods.schedule import require_open_start
from indexfarm.methods.series import currency_inputs, series_inputs
from indexfarm.methods.steps import Rows, Step, index_step
from indexfarm.methods.strategy.changes import spliced
from indexfarm.methods.strategy.prices import PriceParams
from indexfarm.methods.strategy.reach import Reach
from indexfarm.methods.strategy.tenures import ONE_DAY, Tenure, basket_objection, currency_of, decided_tenures

_TO_NEXT_QUOTE = timedelta(14)


class OverlayParams(PriceParams):
    span: Span
    calendar: dict[str, Any]
    tenures: list[Tenure]
    underlying_skipped: list[date]


def plan(index: OverlayDefinition, end: date, context: Context) -> Step:
    index = known_until(index, end)
    calendar = dated_calendar(index, context)
    require_open_start(index, calendar)
    recorded = _decisions(index, context)
    objection = basket_objection(_scheduled(index, context), recorded, rates_of(index))
    decisions = checked_decisions(recorded, end, objection, member="underlying")
    span, checkpoint = resume(index, end, context.checkpoint(index.id, end), calendar, decisions)
    start = span.first if checkpoint else None
    tenures = [tenure for tenure in tenures_of(index, context, end) if tenure.last >= span.first]
    ids = [tenure.id for tenure in tenures]
    inputs = series_inputs([*ids, *rates_of(index, span.first)], end, context, start)
    inputs |= currency_inputs(ids, context, start)
    if any(tenure.currency != index.currency for tenure in tenures):
        inputs["fx"] = Rows("fx", end=end)
    inputs |= state_inputs(checkpoint)
    params = OverlayParams(
        span=span,
        end=end,
        decisions=decisions,
        stall=None,
        calendar=calendar.to_json(span.first, end),
        tenures=tenures,
        underlying_skipped=_underlying_skipped(tenures, decisions, end, context),
    )
    return Step(
        index_step(index.id),
        "overlay.index",
        settings=index.dated_settings(end),
        params=params.to_json(),
        inputs=inputs,
        seconds=0.005 if checkpoint else 0.02,
        span=(span.state_before or index.start_date, end),
        continues=checkpoint,
    )


def last_day(index: OverlayDefinition, context: Context) -> date | None:
    return Reach(tenures_of(index, context), _decisions(index, context), context).last_day


def next_quoted_day(index: OverlayDefinition, after: date, context: Context) -> date | None:
    """Where only quoted days have a level, the underlying's calendar or a later value tells which."""
    first, last = after + ONE_DAY, after + _TO_NEXT_QUOTE
    if index.rules_on(first).carries:
        return None
    id = tenure_on(index, first, context).id
    beneath = context.find_index(id)
    if beneath:
        quoted = Calendar(dated_calendar(beneath, context).closed, {}).days(first, last)
    else:
        quoted = days_of(context.read(Rows("series", first, last, (id,)))["date"])
    quoted = quoted[Calendar(dated_calendar(index, context).closed, {}).is_open(quoted)]
    return as_date(quoted.min()) if len(quoted) else None


def tenure_on(index: OverlayDefinition, day: date, context: Context) -> Tenure:
    """The one that gives that day's return."""
    return next(tenure for tenure in tenures_of(index, context) if day <= tenure.last)


def rates_of(index: OverlayDefinition, since: date = date.min) -> list[str]:
    return sorted({rules.cash_rate for rules in rules_from(index, since) if rules.cash_rate})


def tenures_of(index: OverlayDefinition, context: Context, end: date = date.max) -> list[Tenure]:
    """A successor that is no index of the farm is in the currency of the underlying that it replaces."""
    decisions = [decision for decision in _decisions(index, context) if decision.date <= end]
    tenures, _ = decided_tenures(_scheduled(index, context), decisions)
    return [t.model_copy(update={"currency": currency_of(t.id, None, t.currency, context)}) for t in tenures]


def _scheduled(index: OverlayDefinition, context: Context) -> list[Tenure]:
    """A change of the underlying applies to the returns from its date."""

    def of(rules: OverlayDefinition) -> list[Tenure]:
        id = farm_id(rules.followed, context)
        currency = currency_of(id, None, rules.underlying_currency or index.currency, context)
        return [Tenure(component="underlying", id=id, currency=currency)]

    first, *later = index.rule_versions()
    tenures = of(first.rules)
    for version in later:
        tenures = spliced(tenures, of(version.rules), version.effective)
    return tenures


def _decisions(index: OverlayDefinition, context: Context) -> list[Decision]:
    """An index of the farm goes by its id, even where a decision names its ISIN."""
    return [
        decision.model_copy(
            update={
                "id": farm_id(decision.id, context),
                "successor": decision.successor and farm_id(decision.successor, context),
            }
        )
        for decision in context.decisions(index.id)
    ]


def _underlying_skipped(
    tenures: Sequence[Tenure], own: Sequence[Decision], end: date, context: Context
) -> list[date]:
    """Unless its level is fixed here."""
    fixed = {(decision.id, decision.date) for decision in own if decision.type == "fix_price"}
    return [
        decision.date
        for tenure in tenures
        for decision in context.decisions(tenure.id)
        if decision.type == "skip_day"
        and tenure.first <= decision.date <= min(tenure.last, end)
        and (tenure.id, decision.date) not in fixed
    ]
