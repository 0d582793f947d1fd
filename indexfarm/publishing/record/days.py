"""A day as one calculation gives it: its figures, constituents and explanation, and the file that keeps them.

The file is a stored table with a row for each part. `summary` is JSON, and the others are Arrow streams.
"""

import json
import logging
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_day, days_of, floats_of, positions_in
from indexfarm.errors import UnavailableError
from indexfarm.marketdata.continued import dated_rows
from indexfarm.marketdata.store import Store, to_json_bytes
from indexfarm.marketdata.table_files import from_stream, to_stream
from indexfarm.methods.adopted import LEVELS
from indexfarm.methods.explanation import InputUsed, inputs_table
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import Step, index_step
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import Outputs
from indexfarm.publishing.record.compositions import Holdings, in_force, rebalances_of
from indexfarm.publishing.record.price_sources import PriceSources
from indexfarm.publishing.record.tolerance import first_difference

KEPT_BY_A_CLOSE = 5
"""A run with more new days is a backfill. Its earlier ones are worked out when they are first asked for."""
ADOPTED = "adopted levels"
"""Stands for the constituents behind a former agent's returns."""

_HELD = pa.schema([("id", pa.string()), ("weight", pa.float64())])
_TABLES = ("close", "open", "inputs")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Day:
    unrounded: float
    previous: float | None
    """The level before it, by the same calculation."""
    figures: dict[str, Any]
    """The index's currency, name and ISIN, and the day's analytics and indicators."""
    formula: str
    terms: list[tuple[str, float | str, str]]
    """Each with its symbol, value and meaning."""
    inputs: pa.Table
    close: pa.Table
    """What made the level. It starts id, weight, contribution: null where the explanation names none."""
    open: pa.Table
    """What is held after the close, with all that the next level needs."""
    held: pa.Table | None
    """The same as `composition` shows it. None: the last rebalance's."""

    def packed(self) -> pa.Table:
        tables = {name: getattr(self, name) for name in _TABLES}
        summary = {name: value for name, value in vars(self).items() if name not in (*tables, "held")}
        if self.held is not None and _is_part_of(self.held, self.open):
            summary["held_columns"] = self.held.column_names
        elif self.held is not None:
            tables["held"] = self.held
        parts = {"summary": to_json_bytes(summary)} | {name: to_stream(rows) for name, rows in tables.items()}
        return pa.table(
            [pa.array(parts, pa.string()), pa.array(parts.values(), pa.binary())], ["part", "data"]
        )

    @classmethod
    def read(cls, store: Store, file: str) -> Self:
        stored = store.table_once(file)
        parts = dict(zip(stored["part"].to_pylist(), stored["data"].to_pylist(), strict=True))
        summary = json.loads(parts.pop("summary"))
        tables: dict[str, Any] = {"held": None} | {name: from_stream(data) for name, data in parts.items()}
        if "held_columns" in summary:
            tables["held"] = tables["open"].select(summary.pop("held_columns"))
        return cls(**summary, **tables)

    def differs_from(self, earlier: "Day", tolerance: float) -> bool:
        pairs = zip(earlier._compared(), self._compared(), strict=False)
        return any(first_difference(old, new, tolerance) is not None for old, new in pairs)

    def _compared(self) -> list[pa.Table]:
        named = self.figures | {f"term {symbol}": value for symbol, value, _ in self.terms}
        # The order in which an explanation lists its inputs is no part of the day.
        inputs = self.inputs.sort_by([(name, "ascending") for name in ("table", "id", "needed_on", "dated")])
        tables = [pa.Table.from_pylist([named]), self.close, self.open, inputs]
        return tables if self.held is None else [*tables, self.held]


def _is_part_of(part: pa.Table, whole: pa.Table) -> bool:
    return set(part.column_names) <= set(whole.column_names) and part.equals(whole.select(part.column_names))


def keep_days(step: Step, evaluation: Evaluation) -> dict[str, str]:
    """The action KEEP_DAYS. Of a first history it keeps the last day."""
    id = step.params["index"]
    after = step.params["after"]
    outputs = evaluation.outputs(index_step(id))
    days = days_of(evaluation.output(index_step(id), "levels")["date"])
    days = days[(days > as_day(after or date.min)) & (days <= as_day(step.params["until"] or date.max))]
    packed = {}
    for day in days[-KEPT_BY_A_CLOSE if after else -1 :].tolist():
        try:
            packed[day.isoformat()] = work_out(id, day, evaluation, outputs).packed()
        except UnavailableError:
            raise
        except Exception as error:  # The level stands without it, and whoever asks for the day is told.
            log.warning("%s is not kept: %s", day, error, extra={"index": id})
    return dict(zip(packed, evaluation.context.snapshot.store.put_tables(packed.values()), strict=True))


def work_out(index_id: str, day: date, evaluation: Evaluation, recorded: Outputs) -> Day:
    """Of a day with a level. The analytics are read from `recorded`, the results as they were published."""
    maker = _DayMaker(index_id, day, evaluation, recorded)
    adopted = evaluation.context.adopted.get(index_id)
    return maker.adopted_day(adopted["date"]) if adopted and day <= adopted["date"] else maker.day()


class _DayMaker:
    def __init__(self, index_id: str, day: date, evaluation: Evaluation, recorded: Outputs) -> None:
        self._day = day
        self._evaluation = evaluation
        self._recorded = recorded
        self._store = evaluation.context.snapshot.store
        self._index = evaluation.context.catalog[index_id]
        self._method = find_method(self._index.method)
        levels = evaluation.output(index_step(index_id), "levels")
        days = days_of(levels["date"])
        count = int(days.searchsorted(as_day(day), side="right"))
        self._days = days[:count][-2:].tolist()
        self._levels = floats_of(levels["unrounded"])[:count][-2:].tolist()

    def day(self) -> Day:
        question = (self._index, self._day, self._evaluation)
        explanation = self._method.explain(*question)
        held = self._method.holdings(*question)
        opening = self._method.opening(*question)
        inputs, close, opening = PriceSources(
            self._evaluation.context.snapshot, self._index, self._day
        ).added_to(
            inputs_table(explanation.inputs),
            [
                self._close(dict(explanation.contributions)),
                self._held_after(self._day) if opening is None else opening,
            ],
        )
        return Day(
            unrounded=self._levels[-1],
            previous=self._levels[0] if len(self._levels) > 1 else None,
            figures=self._figures(),
            formula=explanation.formula,
            terms=[
                (
                    term.symbol,
                    term.value if isinstance(term.value, int | float) else str(term.value),
                    term.meaning,
                )
                for term in explanation.terms
            ],
            inputs=inputs,
            close=close,
            open=opening,
            held=held,
        )

    def adopted_day(self, last_adopted: date) -> Day:
        """The former agent's constituents are not known. After its last day, those that go on are."""
        rows = dated_rows(self._store.table_from(self._recorded["levels"], self._day, 1), until=self._day)
        *earlier, level = floats_of(rows["unrounded"])[-2:].tolist()
        parts = [{"id": ADOPTED, "weight": 1.0, "contribution": level / earlier[0] - 1 if earlier else 0.0}]
        question = (self._index, self._day, self._evaluation)
        held = opening = None
        if self._day == last_adopted:
            held = self._held_after(self._day)
            opening = self._method.opening(*question) or held
        return Day(
            unrounded=level,
            previous=earlier[0] if earlier else None,
            figures=self._figures(),
            formula="level(t) = the level that was adopted from the former agent",
            terms=[("level(t)", level, "As it was given")],
            inputs=inputs_table([InputUsed(LEVELS, self._index.id, level, self._day, self._day)]),
            close=pa.Table.from_pylist(parts),
            open=_HELD.empty_table() if opening is None else opening,
            held=held,
        )

    def _figures(self) -> dict[str, Any]:
        index = self._index
        figures: dict[str, Any] = {"currency": index.currency, "name": index.name, "isin": index.isin}
        for name in ("analytics", "indicators"):
            if name in self._recorded:
                rows = self._store.table_from(self._recorded[name], self._day)
                places = np.flatnonzero(days_of(rows["date"]) == as_day(self._day))
                if len(places) == 1:
                    [row] = rows.slice(int(places[0]), 1).drop_columns("date").to_pylist()
                    figures |= {name: value for name, value in row.items() if name not in figures}
        return figures

    def _close(self, contributions: dict[str, float]) -> pa.Table:
        """A contribution that is no member's, such as a fee, has a row of its own with no weight."""
        held = self._method.closing(self._index, self._day, self._evaluation)
        held = with_rows_for(self._drifted(contributions) if held is None else held, list(contributions))
        parts = pa.array(map(contributions.get, held["id"].to_pylist()), pa.float64(), size=len(held))
        first = {"id": held["id"], "weight": held["weight"], "contribution": parts}
        return pa.table(first | {name: held[name] for name in held.column_names if name not in first})

    def _drifted(self, contributions: dict[str, float]) -> pa.Table:
        """Unless the method says what it held before a rebalance: the last weights, with their gains."""
        rebalance = self._rebalance_by(self._day)
        if rebalance is None or rebalance.date != self._day or len(self._days) < 2:
            return self._held_after(self._day)
        before = self._held_after(self._days[0]).select(["id", "weight"])
        before = with_rows_for(before, list(contributions))
        gains = np.array([contributions.get(id, 0.0) for id in before["id"].to_pylist()])
        weights = (floats_of(before["weight"]) + gains) / (1 + sum(contributions.values()))
        return before.set_column(1, "weight", pa.array(weights))

    def _held_after(self, day: date) -> pa.Table:
        held = self._method.holdings(self._index, day, self._evaluation)
        if held is not None:
            return held
        rebalance = self._rebalance_by(day)
        return _HELD.empty_table() if rebalance is None else rebalance.table(self._store)

    def _rebalance_by(self, day: date) -> Holdings | None:
        """The latest days are searched first, as an index may have a composition for each of thousands."""
        for after in (day - timedelta(7), day - timedelta(400), date.min):
            if found := in_force(rebalances_of(self._store, self._recorded, day, after=after), day):
                return found
        return None


def with_rows_for(held: pa.Table, ids: list[str]) -> pa.Table:
    places = positions_in(pa.array(ids, pa.string()), held["id"])
    missing = [{"id": ids[place], "weight": 0.0} for place in np.flatnonzero(places < 0).tolist()]
    return pa.concat_tables([held, pa.Table.from_pylist(missing, held.schema)]) if missing else held
