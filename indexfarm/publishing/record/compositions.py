"""One view of an index's rebalances, in whichever of the two forms its method gave them."""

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

from indexfarm.conventions.arrays import as_day, days_of, flags_of, floats_of, positions_in
from indexfarm.conventions.memory import Memory
from indexfarm.marketdata.keys import day_numbers
from indexfarm.marketdata.store import Store
from indexfarm.methods.results import BESIDE, OVER, WAS, factors_of_column, members_digest
from indexfarm.planning.graph import Outputs

_MEMBERS = Memory(32)
_MEMBER_CHANGES = Memory(1_000)
"""Both go by `members_digest`, which many indices share."""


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
        name = self.membership
        return _MEMBERS.recall(
            self.members, lambda: _inside(_layered(store, self.file, ["id", name]), name)["id"]
        )

    @property
    def membership(self) -> str:
        """The column of a shared table that is null or false outside the index."""
        return factors_of_column(self.column or "")[1][-1]

    def table(self, store: Store) -> pa.Table:
        """Columns start date, id, weight."""
        if self.column is None:
            rows = store.table(self.file)
            start, stop = np.searchsorted(
                day_numbers(rows), np.array([0, 1]) + (self.date - date(1970, 1, 1)).days
            )
            return rows.slice(start, stop - start)
        owner, names = factors_of_column(self.column)
        rows = _with_shared_values(_inside(_layered(store, self.file, None), self.membership), owner)
        factors = json.loads(self.factors or "{}")
        factor = np.array(list(factors.values()), float)[positions_in(rows["currency"], list(factors))]
        columns = {"date": pa.repeat(self.date, len(rows)), "id": rows["id"]}
        columns["weight"] = np.multiply.reduce([floats_of(rows[name]) for name in names]) * factor
        shown = {name.removeprefix(f"{owner}_"): rows[name] for name in rows.column_names}
        return pa.table(
            columns | {n: v for n, v in shown.items() if not n.startswith("_") and n not in columns}
        )


def _layered(store: Store, address: str, columns: Sequence[str] | None) -> pa.Table:
    """The table that `holdings` in REBALANCES stands for."""
    files, _, patch = address.partition(OVER)
    tables = [store.table(file, columns) for file in files.split(BESIDE)]
    rows = pa.table({name: table[name] for table in tables for name in table.column_names})
    if not patch:
        return rows
    over = store.table(patch, columns).select(rows.column_names)
    return pa.concat_tables([rows.filter(positions_in(rows["id"], over["id"]) < 0), over]).sort_by("id")


def _inside(rows: pa.Table, name: str) -> pa.Table:
    column = rows[name]
    return rows.filter(flags_of(column if pa.types.is_boolean(column.type) else column.is_valid()))


def _with_shared_values(rows: pa.Table, owner: str) -> pa.Table:
    for place, name in enumerate(rows.column_names):
        shared = name.removeprefix(f"{owner}_")
        if shared != name and shared in rows.column_names:
            rows = rows.set_column(place, name, pc.coalesce(rows[place], rows[shared]))
    return rows


def members_between(store: Store, old: Holdings | None, new: Holdings | None) -> tuple[list[str], list[str]]:
    """The ids that are gained, and those that are lost."""
    key = (old and old.members, new and new.members)
    gained, lost = _MEMBER_CHANGES.recall(key, lambda: _members_between(store, old, new))
    return list(gained), list(lost)


def _members_between(store: Store, old: Holdings | None, new: Holdings | None) -> tuple[list[str], list[str]]:
    patched = old and new and _patched_members(store, old, new)
    if patched:
        return sorted(patched[1] - patched[0]), sorted(patched[0] - patched[1])
    nobody = pa.array([], pa.string())
    old_ids = old.ids(store) if old else nobody
    new_ids = new.ids(store) if new else nobody
    old_rows = positions_in(new_ids, old_ids)
    is_kept = np.zeros(len(old_ids), np.bool_)
    is_kept[old_rows[old_rows >= 0]] = True
    return new_ids.filter(old_rows < 0).to_pylist(), old_ids.filter(~is_kept).to_pylist()


def _patched_members(store: Store, old: Holdings, new: Holdings) -> list[set[str]] | None:
    """Of two patches over one table: the members that each has among the ids of both. It reads no more."""
    old_files, _, old_patch = old.file.partition(OVER)
    new_files, _, new_patch = new.file.partition(OVER)
    if old.column is None or (old_files, old.column) != (new_files, new.column):
        return None
    name = old.membership
    columns = ["id", name, WAS + name]
    patches: list[list[dict[str, Any]]] = [
        store.table(file, columns).to_pylist() if file else [] for file in (old_patch, new_patch)
    ]
    if not all(WAS + name in row for rows in patches for row in rows):
        return None
    beneath = {row["id"]: row[WAS + name] for rows in patches for row in rows}
    insides = (beneath | {row["id"]: row[name] for row in rows} for rows in patches)
    return [{id for id, is_inside in inside.items() if is_inside} for inside in insides]


def rebalances_of(
    store: Store, outputs: Outputs, last_day: date, *, after: date = date.min
) -> list[Holdings]:
    if "rebalances" in outputs:
        rows = _between(
            store.table_from(outputs["rebalances"], after + timedelta(1)), after, last_day
        ).to_pylist()
        return [
            Holdings(
                r["date"], r["count"], r["members"], r["holdings"], r["column"], r["factors"], r["holdings"]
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
