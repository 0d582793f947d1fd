"""What an allocation index holds after a close, with all that the next level needs but that day's closes.

The signals and the volatility lag by a day or more, so the next day's trades and costs are known already.
They come from calculating one day further, at unchanged prices.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import Any, cast

import pyarrow as pa

from indexfarm.conventions.arrays import as_day
from indexfarm.methods.allocation.base import calculate_base
from indexfarm.methods.allocation.definition import AllocationDefinition
from indexfarm.methods.allocation.explaining import COSTS, Explainer
from indexfarm.methods.allocation.outputs import calculate_index
from indexfarm.methods.allocation.params import BASE_STATE, DAYS_STATE, LEVELS_STATE, VALUES_STATE
from indexfarm.methods.allocation.planning import components_step, plan_steps
from indexfarm.methods.allocation.schedule import FundedTenure
from indexfarm.methods.allocation.values import calculate_values
from indexfarm.methods.carrying_on import state_of
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.method import Calculated
from indexfarm.methods.plain_work import PlainWork
from indexfarm.methods.results import skipped_days
from indexfarm.methods.steps import (
    STATE,
    Action,
    Checkpoint,
    Input,
    Prepared,
    Rows,
    Step,
    Stored,
    Work,
    index_step,
)
from indexfarm.methods.strategy.tables import CASH

ACTIONS: Mapping[str, Action] = {
    "components": calculate_values,
    "base": calculate_base,
    "index": calculate_index,
}

_OPENING = pa.schema(
    [
        ("id", pa.string()),
        *((name, pa.float64()) for name in ("weight", "base_weight")),
        ("currency", pa.string()),
        *((name, pa.float64()) for name in ("price", "fx", "exposure", "growth")),
        ("rate_id", pa.string()),
        *((name, pa.float64()) for name in ("rate", "spread", "days_per_year", "next_cost")),
        ("next_date", pa.date32()),
    ]
)


def opening(index: AllocationDefinition, day: date, calculated: Calculated) -> pa.Table:
    next_day = _next_day(index, day, calculated)
    further = _OneDayFurther(index, max(next_day, index.base_day), calculated)
    ahead = Explainer(index, next_day, further)
    rows = [
        _component(ahead, tenure, column, day)
        for tenure, column in zip(ahead.tenures, ahead.columns, strict=True)
        if ahead.base.weights_in[ahead.row, column]
    ]
    contributions = ahead.contributions()
    cash = {
        "id": CASH,
        "weight": 1 - sum(row["weight"] for row in rows),
        "currency": index.currency,
        "next_cost": 0 - sum(contributions[name] for name in COSTS),
        "next_date": next_day,
    }
    return pa.Table.from_pylist([*sorted(rows, key=lambda row: row["id"]), cash], _OPENING)


def _next_day(index: AllocationDefinition, day: date, calculated: Calculated) -> date:
    context = calculated.context
    next_day = dated_calendar(index, context).shift_day(day, 1)
    is_skipped = as_day(next_day) in skipped_days(context.decisions(index.id))
    return _next_day(index, next_day, calculated) if is_skipped else next_day


def _component(ahead: Explainer, tenure: FundedTenure, column: int, day: date) -> dict[str, Any]:
    """4.2: `exposure` is W x FX(t) / FX(Reb) as a part of the index, and `growth` is AIC(t) / AIC(Reb)."""
    base = ahead.base
    today = ahead.row - 1
    rebalance = base.since[ahead.row]
    implemented = float(base.weights[rebalance, column])
    held = ahead.path.exposures[ahead.t - 1] * float(base.levels[rebalance] / base.levels[today])
    exposure = held * implemented * float(base.fx[today, column] / base.fx[rebalance, column])
    growth = float(base.values[today, column] / base.values[rebalance, column])
    row = {
        "id": tenure.id,
        "weight": exposure * growth,
        "base_weight": implemented,
        "currency": tenure.currency,
        "price": ahead.values.prices.used(tenure.id, day).value,
        "fx": float(base.fx[today, column]),
        "exposure": exposure,
        "growth": growth,
    }
    for rate in ahead.values.rates if tenure.return_type == "total" else ():
        if rate.currency == tenure.currency and rate.first <= day <= rate.last:
            row |= {"rate_id": rate.id, "rate": ahead.values.prices.used(rate.id, day).value}
            row |= {"spread": rate.spread, "days_per_year": rate.days_per_year}
    return row


def _checkpoint_of(work: Work) -> Checkpoint | None:
    """The one that an index's last step carried on from."""
    state = state_of(work)
    if state is None:
        return None
    files = {name: work.digest(name) for name in (STATE, DAYS_STATE, VALUES_STATE, BASE_STATE, LEVELS_STATE)}
    return Checkpoint(state["date"], files, json.loads(state["outline"]))


class _OneDayFurther:
    """Implements `Calculated` for the index's own steps up to `end`, in memory."""

    def __init__(self, index: AllocationDefinition, end: date, calculated: Calculated) -> None:
        self.context = calculated.context
        self._calculated = calculated
        self._last = calculated.work(index_step(index.id))
        self._components = calculated.work(components_step(index.id))
        steps = list(plan_steps(index, end, self.context, _checkpoint_of(self._last)))
        self._steps = {step.name: step for step in steps}
        self._works = {step.name: _WorkInMemory(step, self) for step in steps}
        self._results: dict[str, Mapping[str, pa.Table]] = {}

    def work(self, step: str) -> "_WorkInMemory":
        return self._works[step]

    def table(self, name: str, source: Input) -> pa.Table:
        """An input of one of the steps."""
        if isinstance(source, Stored):
            return self._last.table(name)
        if isinstance(source, Rows):
            return self.context.read(source)
        if source.step in self._steps:
            return self.output(source.step, source.name)
        if self._components.has(name):
            return self._components.table(name)
        return self._calculated.output(source.step, source.name)

    def output(self, step: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        if step not in self._steps:
            return self._calculated.output(step, name, columns)
        if step not in self._results:
            self._results[step] = ACTIONS[self._steps[step].action.partition(".")[2]](self.work(step))
        table = self._results[step][name]
        return table.select(columns) if columns else table


class _WorkInMemory(PlainWork):
    """Implements `Work`."""

    def __init__(self, step: Step, calculated: _OneDayFurther) -> None:
        self.settings = step.settings
        self.params = step.params
        self._inputs = step.inputs
        self._calculated = calculated
        self._made: dict[object, object] = {}

    def has(self, name: str) -> bool:
        return name in self._inputs

    def table(self, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        rows = self._calculated.table(name, self._inputs[name])
        return rows.select(columns) if columns else rows

    def once(self, make: Callable[[Work], Prepared]) -> Prepared:
        if make not in self._made:
            self._made[make] = make(self)
        return cast(Prepared, self._made[make])

    def prepared(self, name: str, prepare: Callable[[pa.Table], Prepared]) -> Prepared:
        return self._calculated.context.shared(
            (prepare, self._inputs[name]), lambda: prepare(self.table(name))
        )

    def chunks(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        yield self.table(name, columns)

    def digest(self, name: str) -> str:
        raise NotImplementedError("Nothing is stored.")
