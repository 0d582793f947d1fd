"""One view of an index's rebalances: rows of one table, or parts of tables that several indices share."""

import json
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlalchemy import Row

from indexfarm.conventions.arrays import Flags, as_day, days_of, floats_of, is_among, positions_in, whole
from indexfarm.conventions.memory import Memory
from indexfarm.marketdata.keys import day_numbers
from indexfarm.marketdata.store import Store
from indexfarm.methods.results import SCALED, members_digest, one_row_each
from indexfarm.planning.graph import Outputs
from indexfarm.publishing.record import older_compositions as older

_MEMBERS = Memory(32)
_MEMBER_CHANGES = Memory(1_000)
"""Both go by `members_digest`, which many indices share."""


@dataclass(frozen=True)
class _Part:
    """A row of PARTS."""

    file: str
    steps: pa.Array
    scales: pa.Array = field(compare=False)

    def rows(self, store: Store, columns: Sequence[str] | None = None) -> pa.Table:
        rows = store.table(self.file, columns).take(pc.cumulative_sum(self.steps))
        for name in (name for name in SCALED if name in rows.column_names):
            rows = rows.set_column(rows.column_names.index(name), name, pc.multiply(rows[name], self.scales))
        return rows

    def ids_among(self, store: Store, wanted: pa.ChunkedArray) -> pa.Array:
        ids = whole(store.table(self.file, ["id"], ["id"])["id"].take(pc.cumulative_sum(self.steps)))
        return ids.filter(is_among(ids, wanted)).cast(pa.string())


@dataclass(frozen=True)
class Holdings:
    """What is held after one rebalance. Equal when every column is."""

    date: date
    count: int
    members: str
    file: str = field(compare=False)
    column: str | None
    """With `factors`, as in REBALANCES. None: `file` is a whole `composition` table."""
    factors: str | None
    details: object = None
    """Stands for the weights and other columns in comparisons."""

    def ids(self, store: Store) -> pa.ChunkedArray:
        if self.column is None:
            return self.table(store)["id"]
        if older.is_of_that_form(self.column):
            return _MEMBERS.recall(self.members, lambda: older.ids(store, self.file, self.column or ""))
        return _MEMBERS.recall(self.members, lambda: _ids(store, self.parts(store)))

    def holds(self, store: Store, ids: pa.ChunkedArray) -> Flags:
        """For a few ids, this is far quicker than listing all the members."""
        if self.column is None or older.is_of_that_form(self.column):
            return is_among(ids, self.ids(store))
        held = [part.ids_among(store, ids.cast(pa.string())) for part in self.parts(store)]
        return is_among(ids, pa.chunked_array(held, pa.string()))

    def parts(self, store: Store) -> list[_Part]:
        rows = store.table(self.file)
        mine = np.flatnonzero(days_of(rows["date"]) == as_day(self.date)).tolist()
        return [
            _Part(rows["file"][row].as_py(), rows["steps"][row].values, rows["scales"][row].values)
            for row in mine
        ]

    def table(self, store: Store) -> pa.Table:
        """Columns start date, id, weight."""
        if self.column is None:
            rows = store.table(self.file)
            start, stop = np.searchsorted(
                day_numbers(rows), np.array([0, 1]) + (self.date - date(1970, 1, 1)).days
            )
            return rows.slice(start, stop - start)
        if older.is_of_that_form(self.column):
            rows, values = older.rows(store, self.file, self.column)
        else:
            rows = pa.concat_tables(part.rows(store) for part in self.parts(store))
            values = np.multiply.reduce([floats_of(rows[name]) for name in self.column.split("*")])
            rows = rows.drop_columns("value")
        factors = json.loads(self.factors or "{}")
        weights = (
            values * np.array(list(factors.values()), float)[positions_in(rows["currency"], list(factors))]
        )
        rows = rows.add_column(1, "weight", pa.array(weights)).add_column(
            0, "date", pa.repeat(self.date, len(rows))
        )
        return one_row_each(rows.sort_by([("id", "ascending"), ("face", "descending")]), ["weight", "face"])


def _ids(store: Store, parts: Sequence[_Part]) -> pa.ChunkedArray:
    ids = pa.chunked_array([whole(part.rows(store, ["id"])["id"]) for part in parts], pa.string())
    return pa.chunked_array([ids.unique().sort()])


def members_between(store: Store, old: Holdings | None, new: Holdings | None) -> tuple[list[str], list[str]]:
    """The ids that are gained, and those that are lost."""
    key = (old and old.members, new and new.members)
    gained, lost = _MEMBER_CHANGES.recall(key, lambda: _members_between(store, old, new))
    return list(gained), list(lost)


def _members_between(store: Store, old: Holdings | None, new: Holdings | None) -> tuple[list[str], list[str]]:
    if old and new and all(held.column and not older.is_of_that_form(held.column) for held in (old, new)):
        # A correction leaves most parts alone. The counts tell if one of those holds the same bond too.
        before, after = old.parts(store), new.parts(store)
        gained, lost = _differences(
            _ids(store, [part for part in before if part not in after]),
            _ids(store, [part for part in after if part not in before]),
        )
        if len(gained) - len(lost) == new.count - old.count and (gained or lost):
            return gained, lost
    nobody = pa.array([], pa.string())
    return _differences(old.ids(store) if old else nobody, new.ids(store) if new else nobody)


def _differences(old: pa.ChunkedArray, new: pa.ChunkedArray) -> tuple[list[str], list[str]]:
    old_rows = positions_in(new, old)
    is_kept = np.zeros(len(old), np.bool_)
    is_kept[old_rows[old_rows >= 0]] = True
    return new.filter(old_rows < 0).to_pylist(), old.filter(~is_kept).to_pylist()


def rebalances_of(
    store: Store, outputs: Outputs, last_day: date, *, after: date = date.min
) -> list[Holdings]:
    if "rebalances" in outputs:
        rows = _between(
            store.table_from(outputs["rebalances"], after + timedelta(1)), after, last_day
        ).to_pylist()
        return [
            Holdings(
                r["date"],
                r["count"],
                r["members"],
                r["holdings"],
                r["column"],
                r["factors"],
                r.get("digest") or r["holdings"],
            )
            for r in rows
        ]
    if "composition" not in outputs:
        return []
    file = outputs["composition"]
    return list(_split_by_date(_between(store.table_from(file, after + timedelta(1)), after, last_day), file))


def _between(table: pa.Table, after: date, last_day: date) -> pa.Table:
    """Of a table in date order."""
    start, stop = np.searchsorted(days_of(table["date"]), [as_day(after), as_day(last_day)], side="right")
    return table.slice(start, max(stop - start, 0))


def _split_by_date(table: pa.Table, file: str) -> Iterator[Holdings]:
    if not len(table):
        return
    days, starts = np.unique(day_numbers(table), return_index=True)
    ids = table["id"].combine_chunks()
    others = table.drop_columns(["date", "id"]).columns
    numbers = np.column_stack([floats_of(column) for column in others if pa.types.is_floating(column.type)])
    labels = [column.to_pylist() for column in others if not pa.types.is_floating(column.type)]
    bounds = pairwise([*starts.tolist(), len(table)])
    for day, (start, stop) in zip(days.astype("datetime64[D]").tolist(), bounds, strict=True):
        details = numbers[start:stop].tobytes(), [column[start:stop] for column in labels]
        yield Holdings(day, stop - start, members_digest(ids[start:stop]), file, None, None, details)


def holdings_of(rows: Sequence[Row[Any]]) -> list[Holdings]:
    """From the published rows of `Rebalance`."""
    return [
        Holdings(row.date, row._mapping["count"], row.members, row.holdings, row.value_column, row.factors)
        for row in rows
    ]


def in_force(rebalances: Sequence[Holdings], day: date) -> Holdings | None:
    """The last rebalance on or before the day."""
    count = bisect_right(rebalances, day, key=lambda holdings: holdings.date)
    return rebalances[count - 1] if count else None
