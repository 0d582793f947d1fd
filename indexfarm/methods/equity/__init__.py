"""A basket of shares, selected by rank and region, with dividends reinvested in the share that pays them."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import ClassVar

import pyarrow as pa

from indexfarm.errors import CalculationError
from indexfarm.methods.decisions import checked_decisions, decisions_to_json, negative_price
from indexfarm.methods.equity import planning
from indexfarm.methods.equity.basket import Basket
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.equity.explain import explain
from indexfarm.methods.equity.outputs import calculate, holding_table, period_after
from indexfarm.methods.equity.screening import screen
from indexfarm.methods.equity.selection import select
from indexfarm.methods.equity.universe import find_eligible
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.method import Calculated, Context, Method, Screening
from indexfarm.methods.schedule import Schedule
from indexfarm.methods.steps import Action, Rows, Step, index_step


class EquityMethod(Method[EquityDefinition]):
    name = "equity"
    definition = EquityDefinition
    actions: ClassVar[Mapping[str, Action]] = {
        "universe": find_eligible,
        "select": select,
        "index": calculate,
        "screen": screen,
    }
    tables = ("equities", "equity_prices", "corporate_actions", "withholding_tax", "fx")
    member_tables = ("equities", "equity_prices", "corporate_actions")

    def last_day(self, index: EquityDefinition, context: Context) -> date | None:
        return context.last_date(planning.share_rows("equity_prices", index, None, context))

    def closing_inputs(self, index: EquityDefinition, day: date, context: Context) -> Iterable[Rows]:
        currencies = context.read(planning.share_rows("equities", index, day, context))["currency"].unique()
        return [Rows("fx")] if set(currencies.to_pylist()) - {index.currency} else []

    def plan(self, index: EquityDefinition, end: date, context: Context) -> Iterator[Step]:
        schedule = _schedule(index, context).up_to(end)
        yield from planning.selection_steps(index, schedule, context)
        yield Step(
            index_step(index.id),
            "equity.index",
            index.calculation_settings(),
            planning.basket_params(index, schedule, end, context) | _decisions(index, end, context),
            planning.market_inputs(index, end, context) | planning.selection_inputs(index, schedule),
            seconds=2 * planning.market_seconds(end, context),
            span=(index.start_date, end),
        )

    def explain(self, index: EquityDefinition, day: date, calculated: Calculated) -> Explanation:
        step = index_step(index.id)
        levels = {row["date"]: row["unrounded"] for row in calculated.output(step, "levels").to_pylist()}
        previous = max((published for published in levels if published < day), default=None)
        return explain(Basket(calculated.work(step)), day, previous, levels[day])

    def holdings(self, index: EquityDefinition, day: date, calculated: Calculated) -> pa.Table:
        basket = Basket(calculated.work(index_step(index.id)))
        position = basket.position(day)
        return holding_table(basket, period_after(basket, position), position)

    def selection_day(self, index: EquityDefinition, month: date, context: Context) -> date | None:
        return _schedule(index, context).selection_day_of(month)

    def plan_screening(
        self, index: EquityDefinition, month: date, on: date | None, context: Context
    ) -> Iterator[Step]:
        rebalance = _schedule(index, context).to_screen(month)[-1]
        day = on or rebalance.selection_day
        last_day = context.last_day(index.id)
        if on is None and (last_day is None or last_day < day):
            ending = (
                f"They end on {last_day}: project the selection with --on {last_day}."
                if last_day
                else "Load them."
            )
            raise CalculationError(f"There are no equity_prices for the Selection Day {day}. {ending}")
        params = {"day": str(day), "selection_day": str(rebalance.selection_day)} | _decisions(
            index, day, context
        )
        inputs = planning.market_inputs(index, day, context)
        # The members to compare with follow from the last rebalance alone.
        held_until = min(day, date.fromordinal(rebalance.day.toordinal() - 1))
        if held_until >= index.start_date:
            last = _schedule(index, context).up_to(held_until)[-1:]
            yield from planning.selection_steps(index, last, context)
            params |= planning.basket_params(index, last, held_until, context)
            inputs |= planning.selection_inputs(index, last)
        settings = index.calculation_settings()
        seconds = planning.market_seconds(day, context)
        yield Step(
            f"screen {index.id}", "equity.screen", settings, params, inputs, "screening", seconds, (day, day)
        )

    def screening(
        self, index: EquityDefinition, month: date, on: date | None, calculated: Calculated
    ) -> Screening:
        rebalance = _schedule(index, calculated.context).to_screen(month)[-1]
        step = f"screen {index.id}"
        notes = calculated.output(step, "notes").to_pylist()
        return Screening(
            on or rebalance.selection_day,
            rebalance.day,
            calculated.output(step, "decisions"),
            calculated.output(step, "summary"),
            [note["message"] for note in notes if note["kind"] == "warning"],
        )

    def assumptions(self, index: EquityDefinition) -> Iterator[str]:
        yield "Levels are carried unrounded."
        if index.selection.regions and index.selection.seats != "all":
            yield (
                "Domicile gives the region. Seats that a region cannot fill join the extra seats. Each of "
                "these goes in turn to the region with the most quota left: the extra seats times its share "
                "of eligible capitalisation (`selection.seats`, `selection.seats_per_region`)."
            )
        yield "Ties in the ranking go to the larger company, then the id. A share with no value ranks last."
        yield "The first members are selected as far ahead as any others (`schedule.selection_lag`)."
        yield "Weights use the Adjustment Day's capitalisation, and the cap repeats (`weighting.cap`)."
        yield "Prices are rounded in their own currency, and share counts after each change (`rounding`)."
        yield "Actions use the last close before the ex date, dividends first, and adjust a carried price."
        yield (
            "A share with an extraordinary event up to the Selection Day is never selected again. One whose "
            "event comes later still joins, unless it is worth zero on the Adjustment Day."
        )
        yield "A removed share's value goes to its successor, or else to the other members pro rata."

    def warnings(self, index: EquityDefinition) -> Iterator[str]:
        regions = index.selection.regions
        countries = set(index.universe.countries)
        in_a_region = {country for members in regions.values() for country in members}
        if regions and countries and countries != in_a_region:
            yield (
                f"{', '.join(sorted(countries ^ in_a_region))} can never be selected: a domicile must be "
                "both in universe.countries and in one of selection.regions."
            )
        if index.weighting.cap < 1:
            yield f"weighting.cap is in percent: {index.weighting.cap:g} needs over 100 members."


def _decisions(index: EquityDefinition, end: date, context: Context) -> dict[str, object]:
    decisions = checked_decisions(context.decisions(index.id), end, negative_price, member="share")
    return {"decisions": decisions_to_json(decisions, end)}


def _schedule(index: EquityDefinition, context: Context) -> Schedule:
    return Schedule(index, index.schedule, context.calendar(index.calendar))


METHOD = EquityMethod()
