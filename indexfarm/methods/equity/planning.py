"""The steps of an equity index: the universe, each year's selections, the basket, and a screening."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import groupby

from indexfarm.conventions.arrays import as_date, as_day
from indexfarm.conventions.calendars import WEEKDAYS
from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import Decision, checked_decisions, negative_price
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.market.identities import Rename, renames_in, with_other_ids
from indexfarm.methods.equity.params import BasketParams, ScreenParams, UniverseParams
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance, Schedule, scheduled_days
from indexfarm.methods.steps import Output, Rows, Step, index_step

_SECONDS_PER_PRICE = 2e-7
_A_YEAR = timedelta(days=366)


def schedule_of(index: EquityDefinition, context: Context) -> Schedule:
    """2.2."""
    return Schedule(index, index.schedule, context.calendar(index.calendar))


def screen_step(index_id: str) -> str:
    return f"screen {index_id}"


def plan(index: EquityDefinition, end: date, context: Context) -> Iterator[Step]:
    rebalances = schedule_of(index, context).up_to(end)
    yield from _selection_steps(index, rebalances, context)
    yield Step(
        index_step(index.id),
        "equity.index",
        settings=index.calculation_settings(),
        params=_basket_params(index, rebalances, end, context).to_json(),
        inputs=_market_inputs(index, end, context) | _selection_inputs(index, rebalances),
        seconds=2 * _market_seconds(end, context),
        span=(index.start_date, end),
    )


def plan_screening(index: EquityDefinition, month: date, on: date | None, context: Context) -> Iterator[Step]:
    schedule = schedule_of(index, context)
    rebalance = schedule.to_screen(month)[-1]
    if on is None:
        _require_prices(index, rebalance.selection_day, context)
    day = on or rebalance.selection_day
    inputs = _market_inputs(index, day, context)
    basket = None
    held_until = min(day, rebalance.day - timedelta(days=1))
    if held_until >= index.start_date:
        # The members to compare with follow from the last rebalance alone.
        last = schedule.up_to(held_until)[-1:]
        yield from _selection_steps(index, last, context)
        basket = _basket_params(index, last, held_until, context)
        inputs |= _selection_inputs(index, last)
    params = ScreenParams(
        adjustment_days=_adjustment_days(index, rebalance.day, context),
        decisions=_decisions(index, day, context),
        day=day,
        selection_day=rebalance.selection_day,
        basket=basket,
    )
    yield Step(
        screen_step(index.id),
        "equity.screen",
        settings=index.calculation_settings(),
        params=params.to_json(),
        inputs=inputs,
        queue="screening",
        seconds=_market_seconds(day, context),
        span=(day, day),
    )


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
    if not index.universe.ids:
        return Rows(table, end=end)
    successors = [decision.successor for decision in context.decisions(index.id) if decision.successor]
    every_rename = context.shared(Rename, lambda: renames_in(context.read(Rows("corporate_actions"))))
    renames = [rename for rename in every_rename if rename.day <= (end or date.max)]
    ids = with_other_ids([*index.universe.ids, *successors], renames)
    return Rows(table, end=end, ids=tuple(sorted(ids)))


def _market_inputs(index: EquityDefinition, end: date, context: Context) -> dict[str, Rows | Output]:
    return {
        "equities": share_rows("equities", index, end, context),
        "equity_prices": share_rows("equity_prices", index, end, context),
        "corporate_actions": share_rows("corporate_actions", index, end, context),
        "fx": Rows("fx", end=end),
        "withholding_tax": Rows("withholding_tax", end=end),
    }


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
    days = [rebalance.selection_day for rebalance in rebalances]
    settings = index.calculation_settings()
    params = UniverseParams(
        adjustment_days=_adjustment_days(index, rebalances[-1].day, context),
        decisions=[
            decision for decision in _decisions(index, days[-1], context) if decision.type == "fix_price"
        ],
        selection_days=days,
    )
    yield Step(
        _universe_step(index),
        "equity.universe",
        settings=settings,
        params=params.to_json(),
        inputs=_market_inputs(index, days[-1], context),
        queue="screening",
        seconds=_market_seconds(days[-1], context),
        span=(days[0], days[-1]),
    )
    # A step for each day would cost ten times more to store and record than to compute.
    for year, group in groupby(days, lambda day: day.year):
        of_year = list(group)
        yield Step(
            _selection_step(index, year),
            "equity.select",
            settings=settings["selection"],
            inputs={"eligible": Output(_universe_step(index), str(year))},
            queue="screening",
            seconds=0.003 * len(of_year),
            span=(of_year[0], of_year[-1]),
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
        calendar=context.calendar(index.calendar).to_json(rebalances[0].day, end),
    )


def _selection_inputs(index: EquityDefinition, rebalances: Sequence[Rebalance]) -> dict[str, Rows | Output]:
    inputs: dict[str, Rows | Output] = {}
    for rebalance in rebalances:
        year = rebalance.selection_day.year
        inputs[f"members {year}"] = Output(_selection_step(index, year), "members")
    inputs["universe notes"] = Output(_universe_step(index), "notes")
    inputs["universe uses"] = Output(_universe_step(index), "uses")
    return inputs


def _universe_step(index: EquityDefinition) -> str:
    return f"universe {index.id}"


def _selection_step(index: EquityDefinition, year: int) -> str:
    return f"select {index.id} {year}"
