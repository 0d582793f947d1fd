"""The steps of an equity index: the universe, each year's selections, the basket, and a screening."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import chain, groupby

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.conventions.calendars import WEEKDAYS
from indexfarm.errors import CalculationError
from indexfarm.methods import announcements
from indexfarm.methods.dated import dated_calendar, known_until
from indexfarm.methods.dated_weights import DatedWeights
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.level.targets import announcement_input, members_input
from indexfarm.methods.equity.market.identities import Rename, renames_in, with_other_ids
from indexfarm.methods.equity.market.share_fields import SHARE_FIELDS
from indexfarm.methods.equity.params import BasketParams, ScreenParams, UniverseParams
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule, scheduled_days
from indexfarm.methods.steps import Output, Rows, Step, index_step

_SECONDS_PER_PRICE = 2e-7
_A_YEAR = timedelta(days=366)


def weights_of(index: EquityDefinition, context: Context) -> DatedWeights:
    return DatedWeights.of(index.weights_of or index.id, context)


def schedule_of(index: EquityDefinition, context: Context) -> Schedule:
    """2.2."""
    calendar = dated_calendar(index, context)
    days = weights_of(index, context).days
    return Schedule.of(index, lambda rules: rules.schedule, calendar, days, context.decisions(index.id))


def screen_step(index_id: str) -> str:
    return f"screen {index_id}"


def plan(index: EquityDefinition, end: date, context: Context) -> Iterator[Step]:
    rebalances = schedule_of(index, context).up_to(end)
    _require_inputs(index, rebalances, context)
    yield from _selection_steps(index, rebalances, context)
    yield Step(
        index_step(index.id),
        "equity.index",
        settings=index.dated_settings(end),
        params=_basket_params(index, rebalances, end, context).to_json(),
        inputs=_market_inputs(index, end, rebalances[-1], context)
        | _selection_inputs(index, rebalances, context),
        seconds=2 * _market_seconds(end, context),
        span=(index.start_date, end),
    )


def plan_screening(index: EquityDefinition, month: date, on: date | None, context: Context) -> Iterator[Step]:
    *earlier, rebalance = schedule_of(index, context).to_screen(month)
    _require_inputs(index, [rebalance], context)
    if on is None:
        _require_prices(index, rebalance.selection_day, context)
    day = on or rebalance.selection_day
    screened = replace(rebalance, selection_day=day)
    inputs = _market_inputs(index, day, screened, context) | _weights_inputs([rebalance])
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
        seconds=_market_seconds(day, context),
        span=(day, day),
    )


def _require_inputs(index: EquityDefinition, rebalances: Sequence[Rebalance], context: Context) -> None:
    """The fields that its rules name, and the weights that it has no other way to get."""
    SHARE_FIELDS.require(index.field_names(rebalances[-1].day), f"the rules and caps of {index.id}", context)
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
    ids = with_other_ids([*chain(*lists), *successors, *announced], renames)
    return Rows(table, end=end, ids=tuple(sorted(ids)))


def _market_inputs(
    index: EquityDefinition, end: date, last: Rebalance, context: Context
) -> dict[str, Rows | Output]:
    """`last` is the latest rebalance that the step selects or weights for."""
    known = known_until(index, max(end, last.day))
    return {
        "equities": share_rows("equities", known, end, context),
        "equity_prices": share_rows("equity_prices", known, end, context),
        "corporate_actions": share_rows("corporate_actions", known, end, context),
        "fx": Rows("fx", end=end),
        "withholding_tax": Rows("withholding_tax", end=end),
        **SHARE_FIELDS.inputs(index.field_names(last.day), last.selection_day, context),
    }


def _weights_inputs(rebalances: Sequence[Rebalance]) -> dict[str, Rows]:
    days = [rebalance.weights_day for rebalance in rebalances if rebalance.weights_day]
    return {"weights": Rows("weights", days[0], days[-1])} if days else {}


def _market_seconds(end: date, context: Context) -> float:
    return 0.05 + _SECONDS_PER_PRICE * context.count(Rows("equity_prices", end=end))


def _decisions(index: EquityDefinition, end: date, context: Context) -> list[Decision]:
    return checked_decisions(context.decisions(index.id), end, negative_price, member="share")


def _adjustment_days(index: EquityDefinition, end: date, context: Context) -> list[date]:
    """Led by the last that the schedule names before the start, after which older takeovers have lapsed."""
    rebalances = schedule_of(index, context).up_to(end)
    first_selection = rebalances[0].selection_day
    a_year_before = first_selection - _A_YEAR
    # The index's own calendar need not cover that year.
    earlier = scheduled_days(index.schedule, context.calendar([WEEKDAYS]), a_year_before, first_selection)
    earlier = earlier[earlier < as_day(first_selection)]
    before_start = as_date(earlier[-1]) if len(earlier) else a_year_before
    return [before_start, *(rebalance.day for rebalance in rebalances)]


def _selection_steps(
    index: EquityDefinition, rebalances: Sequence[Rebalance], context: Context
) -> Iterator[Step]:
    last = rebalances[-1]
    end = max(rebalance.selection_day for rebalance in rebalances)
    params = UniverseParams(
        adjustment_days=_adjustment_days(index, last.day, context),
        decisions=[decision for decision in _decisions(index, end, context) if decision.type == "fix_price"],
        rebalances=list(rebalances),
        announced=list(schedule_of(index, context).announced(rebalances, context)),
        weights_names=weights_of(index, context).names if last.weights_day else [],
    )
    yield Step(
        _universe_step(index),
        "equity.universe",
        settings=index.dated_settings(last.day),
        params=params.to_json(),
        inputs=_market_inputs(index, end, last, context) | _weights_inputs(rebalances),
        queue="screening",
        seconds=_market_seconds(end, context),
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
    index: EquityDefinition, rebalances: list[Rebalance], end: date, context: Context
) -> BasketParams:
    return BasketParams(
        adjustment_days=_adjustment_days(index, end, context),
        decisions=_decisions(index, end, context),
        rebalances=rebalances,
        selection_days=schedule_of(index, context).selection_days_up_to(end),
        end=end,
        calendar=dated_calendar(index, context).to_json(rebalances[0].day, end),
    )


def _selection_inputs(
    index: EquityDefinition, rebalances: Sequence[Rebalance], context: Context
) -> dict[str, Rows | Output]:
    inputs: dict[str, Rows | Output] = {}
    announced = schedule_of(index, context).announced(rebalances, context)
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
