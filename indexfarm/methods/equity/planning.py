"""The steps of an equity index: the universe, each year's selections, and the basket."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from typing import Any

from indexfarm.methods.decisions import decisions_to_json
from indexfarm.methods.equity import committee
from indexfarm.methods.equity.definition import EquityDefinition
from indexfarm.methods.method import Context
from indexfarm.methods.schedule import Rebalance
from indexfarm.methods.steps import Output, Rows, Step

_SECONDS_PER_PRICE = 2e-7


def share_rows(table: str, index: EquityDefinition, end: date | None, context: Context) -> Rows:
    """The rows of the shares that the index can hold."""
    successors = filter(None, map(committee.successor_of, context.decisions(index.id)))
    return Rows(
        table, end=end, ids=tuple(sorted({*index.universe.ids, *successors})) if index.universe.ids else None
    )


def market_inputs(index: EquityDefinition, end: date, context: Context) -> dict[str, Rows | Output]:
    inputs: dict[str, Rows | Output] = {
        table: share_rows(table, index, end, context)
        for table in ("equities", "equity_prices", "corporate_actions")
    }
    return inputs | {table: Rows(table, end=end) for table in ("fx", "withholding_tax")}


def market_seconds(end: date, context: Context) -> float:
    return 0.05 + _SECONDS_PER_PRICE * context.count(Rows("equity_prices", end=end))


def selection_steps(index: EquityDefinition, rebalances: Sequence[Rebalance], context: Context) -> list[Step]:
    days = [rebalance.selection_day for rebalance in rebalances]
    settings = index.calculation_settings()
    fixes = [decision for decision in context.decisions(index.id) if decision.type == "fix_price"]
    universe = Step(
        _universe_step(index),
        "equity.universe",
        settings,
        {"days": [str(day) for day in days], "decisions": decisions_to_json(fixes, days[-1])},
        market_inputs(index, days[-1], context),
        "screening",
        market_seconds(days[-1], context),
        (days[0], days[-1]),
    )
    # A step for each day would cost ten times more to store and record than to compute.
    years = {year: list(of_year) for year, of_year in groupby(days, lambda day: day.year)}
    selections = [
        Step(
            _selection_step(index, year),
            "equity.select",
            settings["selection"],
            inputs={"eligible": Output(universe.name, str(year))},
            queue="screening",
            seconds=0.003 * len(of_year),
            span=(of_year[0], of_year[-1]),
        )
        for year, of_year in years.items()
    ]
    return [universe, *selections]


def basket_params(
    index: EquityDefinition, rebalances: Sequence[Rebalance], end: date, context: Context
) -> dict[str, Any]:
    return {
        "rebalances": [[str(rebalance.selection_day), str(rebalance.day)] for rebalance in rebalances],
        "end": str(end),
        "calendar": context.calendar(index.calendar).to_json(rebalances[0].day, end),
    }


def selection_inputs(index: EquityDefinition, rebalances: Sequence[Rebalance]) -> dict[str, Rows | Output]:
    years = (rebalance.selection_day.year for rebalance in rebalances)
    inputs: dict[str, Rows | Output] = {
        f"members {year}": Output(_selection_step(index, year), "members") for year in years
    }
    return inputs | {f"universe {name}": Output(_universe_step(index), name) for name in ("notes", "uses")}


def _universe_step(index: EquityDefinition) -> str:
    return f"universe {index.id}"


def _selection_step(index: EquityDefinition, year: int) -> str:
    return f"select {index.id} {year}"
