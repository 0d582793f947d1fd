"""The steps of an equity index: the universe, each year's selections, the basket, and a screening."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import chain, groupby

from indexfarm.conventions.arrays import as_day
from indexfarm.conventions.calendars import WEEKDAYS, Calendar
from indexfarm.errors import CalculationError
from indexfarm.methods import announcements
from indexfarm.methods.adopted import AdoptedHoldings, holdings_rows
from indexfarm.methods.carrying_on import Span, resume, state_inputs
from indexfarm.methods.checks.files import WARM_UP_DAYS
from indexfarm.methods.checks.observed import RETURN_ROWS
from indexfarm.methods.dated import dated_calendar, known_until
from indexfarm.methods.dated_weights import DatedWeights
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.targets import adopted_input, announcement_input, members_input
from indexfarm.methods.equity.market.identities import Rename, renames_in, with_other_ids
from indexfarm.methods.equity.market.share_fields import SHARE_FIELDS
from indexfarm.methods.equity.params import BasketParams, Kept, ScreenParams, UniverseParams
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule, scheduled_days
from indexfarm.methods.steps import Checkpoint, Input, Output, Rows, Step, index_step

_SECONDS_PER_PRICE = 2e-7
_A_YEAR = timedelta(days=366)


def weights_of(index: EquityDefinition, context: Context) -> DatedWeights:
    return DatedWeights.of(index.weights_of or index.id, context)


def schedule_of(index: EquityDefinition, context: Context) -> Schedule:
    """2.2."""
    calendar = dated_calendar(index, context)
    days = weights_of(index, context).days
    return Schedule.of(index, lambda rules: rules.schedule, calendar, days, context)


def screen_step(index_id: str) -> str:
    return f"screen {index_id}"


def plan(index: EquityDefinition, end: date, context: Context) -> Iterator[Step]:
    schedule = schedule_of(index, context)
    scope = _scope(index, end, context)
    span, checkpoint, rebalances = _resumed(schedule, end, scope, context)
    _require_inputs(index, _selected(index, rebalances, context), context)
    yield from _selection_steps(index, rebalances, context, checkpoint)
    params = _basket_params(index, rebalances, end, context, checkpoint)
    inputs = _market_inputs(index, end, end, context, checkpoint) | _selection_inputs(
        index, rebalances, context
    )
    yield Step(
        index_step(index.id),
        "equity.index",
        settings=index.dated_settings(end),
        params=params.model_copy(update={"kept": _kept(schedule, span, rebalances, scope)}).to_json(),
        inputs=inputs,
        seconds=2 * _market_seconds(inputs, context),
        span=(span.state_before or index.start_date, end),
        continues=checkpoint,
    )


def _selected(index: EquityDefinition, rebalances: Sequence[Rebalance], context: Context) -> list[Rebalance]:
    """Adopted holdings take the place of the first selection."""
    schedule = schedule_of(index, context)
    return [rebalance for rebalance in rebalances if not schedule.adopted_at(rebalance.day)]


def _resumed(
    schedule: Schedule, end: date, scope: str, context: Context
) -> tuple[Span, Checkpoint | None, list[Rebalance]]:
    """With the rebalances to work out. A checkpoint serves only if it has kept all that they look back to."""
    index = schedule.index
    decisions = context.decisions(index.id)
    span, checkpoint = resume(index, end, context.checkpoint(index.id, end), schedule.calendar, decisions)
    if checkpoint and checkpoint.outline["scope"] == scope:
        rebalances = schedule.between(span.first + timedelta(1), end)
        if all(one.selection_day > span.first for one in rebalances if one.day > checkpoint.day):
            return span, checkpoint, rebalances
    return Span.of(index, end, None, schedule.calendar, decisions), None, schedule.up_to(end)


def _kept(schedule: Schedule, span: Span, rebalances: Sequence[Rebalance], scope: str) -> Kept | None:
    day = span.state_after
    if day is None:
        return None
    # A new member's price is checked from the day before its selection.
    lag = schedule.rules_on(day).selection_lag
    first = Calendar(schedule.calendar.closed, {}).shift_day(day, -max(WARM_UP_DAYS, lag + RETURN_ROWS))
    first = max(first, span.first)
    selections = (rebalance.selection_day for rebalance in rebalances if first < rebalance.day <= day)
    return Kept(day, first, min([first, *selections]), scope)


def _scope(index: EquityDefinition, end: date, context: Context) -> str:
    ids = share_rows("equities", known_until(index, end), end, context).ids
    attributes = SHARE_FIELDS.inputs(index.field_names(end), end, context)
    return hashlib.sha256(repr((ids, list(attributes))).encode()).hexdigest()[:16]


def plan_screening(index: EquityDefinition, month: date, on: date | None, context: Context) -> Iterator[Step]:
    *earlier, rebalance = schedule_of(index, context).to_screen(month)
    _require_inputs(index, [rebalance], context)
    if on is None:
        _require_prices(index, rebalance.selection_day, context)
    day = on or rebalance.selection_day
    screened = replace(rebalance, selection_day=day)
    inputs = _market_inputs(index, day, screened.day, context) | _weights_inputs([rebalance])
    basket = None
    held_until = min(day, rebalance.day)
    last = [other for other in earlier if other.day <= held_until]
    # The members to compare with follow from the last rebalance alone, unless it favours those before it.
    if last and not index.rules_on(last[-1].day).selection.buffer:
        last = last[-1:]
    if last:
        yield from _selection_steps(index, last, context)
        basket = _basket_params(index, last, held_until, context)
        inputs |= _selection_inputs(index, last, context)
    params = ScreenParams(
        adjustment_days=_adjustment_days(index, rebalance.day, context),
        decisions=_decisions(index, day, context),
        rebalances=[screened],
        announced=[],
        weights_names=weights_of(index, context).names,
        selection_day=rebalance.selection_day,
        basket=basket,
    )
    yield Step(
        screen_step(index.id),
        "equity.screen",
        settings=index.dated_settings(rebalance.day),
        params=params.to_json(),
        inputs=inputs,
        queue="screening",
        seconds=_market_seconds(inputs, context),
        span=(day, day),
    )


def _require_inputs(index: EquityDefinition, rebalances: Sequence[Rebalance], context: Context) -> None:
    """The fields that its rules name, and the weights that it has no other way to get."""
    for rebalance in rebalances[-1:]:
        SHARE_FIELDS.require(index.field_names(rebalance.day), f"the rules and caps of {index.id}", context)
    for rebalance in rebalances:
        if index.weights_of or index.rules_on(rebalance.day).weighting.scheme == "dated":
            weights_of(index, context).require_by(rebalance.day, context)


def _require_prices(index: EquityDefinition, selection_day: date, context: Context) -> None:
    last_day = context.last_day(index.id)
    problem = f"There are no equity_prices for the Selection Day {selection_day}."
    if last_day is None:
        raise CalculationError(f"{problem} Load them.")
    if last_day < selection_day:
        raise CalculationError(
            f"{problem} They end on {last_day}: project the selection with --on {last_day}."
        )


def share_rows(table: str, index: EquityDefinition, end: date | None, context: Context) -> Rows:
    """The rows of the shares that the index can hold, under any of their ids."""
    lists = [version.rules.universe.ids for version in index.rule_versions()]
    if not all(lists):
        return Rows(table, end=end)
    successors = [decision.successor for decision in context.decisions(index.id) if decision.successor]
    announced = context.read(Rows(announcements.TABLE, ids=(index.id,)))["member"].to_pylist()
    every_rename = context.shared(Rename, lambda: renames_in(context.read(Rows("corporate_actions"))))
    renames = [rename for rename in every_rename if rename.day <= (end or date.max)]
    rows = holdings_rows(index, context)
    adopted = AdoptedHoldings.of(context.read(rows), index.id).ids.to_pylist() if rows else []
    ids = with_other_ids([*chain(*lists), *successors, *announced, *adopted], renames)
    return Rows(table, end=end, ids=tuple(sorted(ids)))


def _market_inputs(
    index: EquityDefinition,
    end: date,
    rules_until: date,
    context: Context,
    checkpoint: Checkpoint | None = None,
) -> dict[str, Input]:
    """Taxes and FX are read whole: a dividend that cuts an old carried price needs those of its own day."""
    known = known_until(index, max(end, rules_until))
    tables = {
        name: share_rows(name, known, end, context)
        for name in ("equities", "equity_prices", "corporate_actions")
    }
    tables |= SHARE_FIELDS.inputs(index.field_names(rules_until), end, context)
    start = date.fromisoformat(checkpoint.outline["rows_from"]) if checkpoint else None
    return {
        **{name: replace(rows, start=start) for name, rows in tables.items()},
        "fx": Rows("fx", end=end),
        "withholding_tax": Rows("withholding_tax", end=end),
        **state_inputs(checkpoint),
    }


def _weights_inputs(rebalances: Sequence[Rebalance]) -> dict[str, Rows]:
    days = [rebalance.weights_day for rebalance in rebalances if rebalance.weights_day]
    return {"weights": Rows("weights", days[0], days[-1])} if days else {}


def _market_seconds(inputs: Mapping[str, Input], context: Context) -> float:
    prices = inputs["equity_prices"]
    assert isinstance(prices, Rows)
    return 0.05 + _SECONDS_PER_PRICE * context.count(replace(prices, ids=None))


def _decisions(index: EquityDefinition, end: date, context: Context) -> list[Decision]:
    return checked_decisions(context.decisions(index.id), end, negative_price, member="share")


def _first_day(checkpoint: Checkpoint) -> date:
    return date.fromisoformat(checkpoint.outline["first"])


def _adjustment_days(
    index: EquityDefinition, end: date, context: Context, checkpoint: Checkpoint | None = None
) -> list[date]:
    """Led by what the schedule names before the start, after which older takeovers have lapsed."""
    schedule = schedule_of(index, context)
    if checkpoint:
        return [rebalance.day for rebalance in schedule.between(_first_day(checkpoint) + timedelta(1), end)]
    first, *later = schedule.up_to(end)
    a_year_before = first.selection_day - _A_YEAR
    # The index's own calendar need not cover that year.
    weekdays = context.calendar([WEEKDAYS])
    named = scheduled_days(schedule.rules_on(first.day), weekdays, a_year_before, first.selection_day)
    earlier = [a_year_before, *named[named < as_day(first.selection_day)].tolist()]
    if not schedule.adopted:
        return [earlier[-1], *(rebalance.day for rebalance in (first, *later))]
    # An adoption is no Adjustment Day by itself: a price that was frozen before it stays so.
    named = scheduled_days(schedule.rules_on(first.day), schedule.calendar, first.day, first.day)
    earlier += [day for day in (*named.tolist(), *schedule.weights_days) if day <= first.day]
    return sorted({*earlier, *(rebalance.day for rebalance in later)})


def _selection_steps(
    index: EquityDefinition,
    rebalances: Sequence[Rebalance],
    context: Context,
    checkpoint: Checkpoint | None = None,
) -> Iterator[Step]:
    rebalances = _selected(index, rebalances, context)
    if not rebalances:
        return
    last = rebalances[-1]
    end = max(rebalance.selection_day for rebalance in rebalances)
    params = UniverseParams(
        adjustment_days=_adjustment_days(index, last.day, context, checkpoint),
        decisions=[decision for decision in _decisions(index, end, context) if decision.type == "fix_price"],
        rebalances=list(rebalances),
        announced=list(schedule_of(index, context).announced(rebalances, context)),
        weights_names=weights_of(index, context).names if last.weights_day else [],
    )
    inputs = _market_inputs(index, end, last.day, context, checkpoint) | _weights_inputs(rebalances)
    yield Step(
        _universe_step(index),
        "equity.universe",
        settings=index.dated_settings(last.day),
        params=params.to_json(),
        inputs=inputs,
        queue="screening",
        seconds=_market_seconds(inputs, context),
        span=(rebalances[0].selection_day, end),
    )
    # A step for each day would cost ten times more to store and record than to compute.
    for year, group in groupby(rebalances, lambda rebalance: rebalance.day.year):
        of_year = list(group)
        versions = index.rule_versions(of_year[-1].day)
        yield Step(
            _selection_step(index, year),
            "equity.select",
            settings={str(one.effective): one.rules.selection.model_dump(mode="json") for one in versions},
            inputs={"eligible": Output(_universe_step(index), str(year))},
            queue="screening",
            seconds=0.003 * len(of_year),
            span=(of_year[0].selection_day, of_year[-1].selection_day),
        )


def _basket_params(
    index: EquityDefinition,
    rebalances: list[Rebalance],
    end: date,
    context: Context,
    checkpoint: Checkpoint | None = None,
) -> BasketParams:
    first = _first_day(checkpoint) if checkpoint else rebalances[0].day
    schedule = schedule_of(index, context)
    before = schedule.last_by(first) if checkpoint else None
    return BasketParams(
        first=first,
        adjustment_days=_adjustment_days(index, end, context, checkpoint),
        decisions=_decisions(index, end, context),
        rebalances=rebalances,
        rebalanced_before=before.day if before else date.min,
        selection_days=schedule.selection_days_up_to(end, first),
        end=end,
        calendar=dated_calendar(index, context).to_json(first, end),
    )


def _selection_inputs(
    index: EquityDefinition, rebalances: Sequence[Rebalance], context: Context
) -> dict[str, Input]:
    inputs: dict[str, Input] = {}
    schedule = schedule_of(index, context)
    if rebalances and (rows := schedule.adopted_at(rebalances[0].day)):
        inputs[adopted_input(rebalances[0])] = rows
        rebalances = rebalances[1:]
    if not rebalances:
        return inputs
    announced = schedule.announced(rebalances, context)
    for rebalance in rebalances:
        inputs[members_input(rebalance)] = Output(_selection_step(index, rebalance.day.year), "members")
        if rebalance.day in announced:
            inputs[announcement_input(rebalance)] = announced[rebalance.day]
    inputs["universe notes"] = Output(_universe_step(index), "notes")
    inputs["universe uses"] = Output(_universe_step(index), "uses")
    return inputs


def _universe_step(index: EquityDefinition) -> str:
    return f"universe {index.id}"


def _selection_step(index: EquityDefinition, year: int) -> str:
    return f"select {index.id} {year}"
