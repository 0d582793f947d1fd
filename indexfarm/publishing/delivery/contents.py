"""The tables of a day's files, from the record and from the stored steps behind it."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import as_date, as_day, days_of, floats_of, positions_in
from indexfarm.errors import CalculationError
from indexfarm.methods.registry import find_method
from indexfarm.methods.results import ANALYTICS
from indexfarm.methods.steps import index_step
from indexfarm.planning.evaluation import Evaluation
from indexfarm.publishing.delivery.notices import notice_table
from indexfarm.publishing.delivery.revisions import Revision
from indexfarm.publishing.record.compositions import in_force
from indexfarm.publishing.record.replay import CATCH_UP, catch_up

_INDEX_AND_DATE = [("index", pa.string()), ("date", pa.date32())]
_HELD = [("id", pa.string()), ("weight", pa.float64())]
_LEVELS = pa.schema(
    [
        *_INDEX_AND_DATE,
        ("level", pa.string()),
        ("unrounded", pa.float64()),
        *((name, pa.string()) for name in ("currency", "name", "isin")),
        ("previous_date", pa.date32()),
        *((name, pa.float64()) for name in ("previous_level", "return")),
        *((name, pa.int64() if name == "count" else pa.float64()) for name in ANALYTICS),
    ]
)
_CLOSE = pa.schema([*_INDEX_AND_DATE, *_HELD, ("contribution", pa.float64())])
_OPEN = pa.schema([*_INDEX_AND_DATE, *_HELD])
_PROFORMA = pa.schema(
    [
        *_OPEN,
        ("decision", pa.string()),
        ("face", pa.float64()),
        *((name, pa.date32()) for name in ("selection_day", "rebalance_day")),
        ("reasons", pa.string()),
    ]
)


@dataclass(frozen=True)
class DayFiles:
    """One index's part of a delivery."""

    revision: Revision
    tables: dict[str, pa.Table]
    """levels, close, open and proforma, and for a day that has changed, notice."""


def day_files(revision: Revision, evaluation: Evaluation) -> DayFiles:
    """`evaluation` is that of `revision.run`."""
    if revision.level is None:
        schemas = {"levels": _LEVELS, "close": _CLOSE, "open": _OPEN, "proforma": _PROFORMA}
        tables = {name: schema.empty_table() for name, schema in schemas.items()}
    else:
        day = _PublishedDay(revision, revision.level, evaluation)
        tables = {
            "levels": day.levels(),
            "close": day.close(),
            "open": day.open(),
            "proforma": day.proforma(),
        }
    if revision.changes:
        tables["notice"] = notice_table(revision.changes)
    return DayFiles(revision, tables)


class _PublishedDay:
    def __init__(self, revision: Revision, level: Any, evaluation: Evaluation) -> None:
        if revision.index_id in evaluation.plan.failures:
            raise CalculationError(evaluation.plan.failures[revision.index_id])
        self._revision = revision
        self._day = revision.day
        self._level = level
        self._evaluation = evaluation
        self._store = evaluation.context.snapshot.store
        self._index = evaluation.context.catalog[revision.index_id]
        self._method = find_method(self._index.method)
        previous = revision.previous_level
        self._return = level.unrounded / previous.unrounded - 1 if previous else 0.0

    def levels(self) -> pa.Table:
        index = self._index
        revision = self._revision
        row = {
            "index": index.id,
            "date": self._day,
            "level": f"{self._level.level:.{revision.publication.decimals}f}",
            "unrounded": self._level.unrounded,
            "currency": index.currency,
            "name": index.name,
            "isin": index.isin,
        }
        previous = revision.previous_level
        if previous is not None:
            row |= {"previous_date": previous.date, "previous_level": previous.level, "return": self._return}
        if revision.analytics is not None:
            row |= dict(zip(ANALYTICS, revision.analytics[3:], strict=False))
        return self._with_indicators(pa.Table.from_pylist([row], _LEVELS))

    def _with_indicators(self, table: pa.Table) -> pa.Table:
        step = index_step(self._index.id)
        if "indicators" not in self._evaluation.outputs(step):
            return table
        indicators = self._evaluation.output(step, "indicators")
        of_day = indicators.filter(pc.equal(indicators["date"], self._day))
        for name in of_day.column_names if len(of_day) == 1 else ():
            if name not in table.column_names:
                table = table.append_column(name, of_day[name])
        return table

    def close(self) -> pa.Table:
        """A contribution that is no member's, such as a fee, has a row of its own with no weight."""
        contributions = dict(self._method.explain(self._index, self._day, self._evaluation).contributions)
        held = self._method.closing(self._index, self._day, self._evaluation)
        held = self._drifted(contributions) if held is None else held
        gap = catch_up(self._evaluation, self._index.id, self._day, self._return)
        if gap:
            contributions[CATCH_UP] = gap
        held = _with_rows_for(held, list(contributions))
        parts = pa.array([contributions.get(id, 0.0) for id in held["id"].to_pylist()], pa.float64())
        return self._headed(held).add_column(len(_OPEN), "contribution", parts)

    def _drifted(self, contributions: dict[str, float]) -> pa.Table:
        """Unless the method says what it held before a rebalance: the last weights, with their gains."""
        days = days_of(self._evaluation.output(index_step(self._index.id), "levels")["date"])
        earlier = days[days < as_day(self._day)]
        is_rebalanced = any(rebalance.date == self._day for rebalance in self._revision.rebalances)
        if not is_rebalanced or not len(earlier):
            return self._held_after(self._day)
        before = self._held_after(as_date(earlier[-1])).select(["id", "weight"])
        before = _with_rows_for(before, list(contributions))
        gains = np.array([contributions.get(id, 0.0) for id in before["id"].to_pylist()])
        weights = (floats_of(before["weight"]) + gains) / (1 + sum(contributions.values()))
        return before.set_column(1, "weight", pa.array(weights))

    def open(self) -> pa.Table:
        held = self._method.opening(self._index, self._day, self._evaluation)
        return self._headed(self._held_after(self._day) if held is None else held)

    def _held_after(self, day: date) -> pa.Table:
        held = self._method.holdings(self._index, day, self._evaluation)
        if held is not None:
            return held
        rebalance = in_force(self._revision.rebalances, day)
        return pa.schema(_HELD).empty_table() if rebalance is None else rebalance.table(self._store)

    def proforma(self) -> pa.Table:
        rows = self._revision.announced
        if rows is None:
            return _PROFORMA.empty_table()
        named = {"id": rows["member"], "rebalance_day": rows["date"]}
        columns = {name: named[name] if name in named else rows[name] for name in _PROFORMA.names[2:]}
        return self._headed(pa.table(columns))

    def _headed(self, held: pa.Table) -> pa.Table:
        """Columns start index, date, id, weight."""
        count = len(held)
        first = {"index": pa.repeat(self._index.id, count), "date": pa.repeat(self._day, count)}
        first |= {"id": held["id"], "weight": held["weight"]}
        return pa.table(first | {name: held[name] for name in held.column_names if name not in first})


def _with_rows_for(held: pa.Table, ids: list[str]) -> pa.Table:
    places = positions_in(pa.array(ids, pa.string()), held["id"])
    missing = [{"id": id, "weight": 0.0} for id, place in zip(ids, places.tolist(), strict=True) if place < 0]
    return pa.concat_tables([held, pa.Table.from_pylist(missing, held.schema)]) if missing else held
