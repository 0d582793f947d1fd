"""A decrement index: an underlying, less a fixed percentage a year."""

from collections.abc import Iterator
from datetime import date
from typing import ClassVar

import numpy as np
import pyarrow as pa
from pydantic import Field

from indexfarm import CalculationError
from indexfarm.plugin import (
    Calculated,
    Context,
    Explanation,
    IndexDefinition,
    InputUsed,
    Method,
    Output,
    Rows,
    Step,
    Term,
    Work,
    index_step,
    levels_table,
)

FORMULA = "level(t) = level(t-1) x (U(t) / U(t-1) - decrement x days / 365)"


class Decrement(IndexDefinition):
    underlying: str = Field(description="An index of the farm, or else an id in `series`.")
    decrement: float = Field(ge=0, description="Percent a year.")


def _underlying(index: Decrement, work: Work) -> tuple[np.ndarray, np.ndarray]:
    """Its days and values, from the start date to the end of the run."""
    rows = work.table("underlying").sort_by("date")
    days = rows["date"].to_numpy()
    values = rows["value" if "value" in rows.column_names else "unrounded"].to_numpy()
    wanted = (days >= np.datetime64(index.start_date)) & (days <= np.datetime64(work.params["end"]))
    return days[wanted], values[wanted]


def _charges(index: Decrement, days: np.ndarray) -> np.ndarray:
    return index.decrement / 100 * np.diff(days).astype(int) / 365


def calculate(work: Work) -> dict[str, pa.Table]:
    index = Decrement.model_validate(work.settings)
    days, values = _underlying(index, work)
    growth = values[1:] / values[:-1] - _charges(index, days)
    return {"levels": levels_table(index, days, np.cumprod([1, *growth])[: len(days)])}


class DecrementMethod(Method[Decrement]):
    name = "decrement"
    version = 1
    definition = Decrement
    actions: ClassVar = {"calculate": calculate}
    tables = ("series",)

    def references(self, index: Decrement, context: Context) -> list[str]:
        return [index.underlying]

    def last_day(self, index: Decrement, context: Context) -> date | None:
        if beneath := context.find_index(index.underlying):
            return context.last_day(beneath.id)
        return context.last_date(Rows("series", ids=(index.underlying,)))

    def plan(self, index: Decrement, end: date, context: Context) -> Iterator[Step]:
        if context.decisions(index.id):
            raise CalculationError(f"{index.id} has a decision, and the decrement method takes none.")
        beneath = context.find_index(index.underlying)
        rows = Rows("series", index.start_date, end, ids=(index.underlying,))
        yield Step(
            index_step(index.id),
            "decrement.calculate",
            settings=index.calculation_settings(),
            params={"end": end.isoformat()},
            inputs={"underlying": Output(index_step(beneath.id), "levels") if beneath else rows},
        )

    def explain(self, index: Decrement, day: date, calculated: Calculated) -> Explanation:
        days, values = _underlying(index, calculated.work(index_step(index.id)))
        days, values = (column[days <= np.datetime64(day)][-2:] for column in (days, values))
        table = "levels" if calculated.context.find_index(index.underlying) else "series"
        return Explanation(
            FORMULA,
            terms=[Term("decrement", index.decrement, "Percent a year")],
            inputs=[
                InputUsed(table, index.underlying, value, dated, dated)
                for dated, value in zip(days.tolist(), values.tolist(), strict=True)
            ],
            contributions={
                index.underlying: float(values[-1] / values[0] - 1),
                "decrement": -float(_charges(index, days).sum()),
            },
        )


METHOD = DecrementMethod()
