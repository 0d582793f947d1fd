"""Gives a monthly step's function its inputs within another step: for a few bonds, or for them all."""

from collections.abc import Mapping
from datetime import date
from typing import Literal

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_day, days_of, positions_in
from indexfarm.methods.announcements import DROP
from indexfarm.methods.bond.local_work import LocalWork
from indexfarm.methods.bond.marks import announced_input
from indexfarm.methods.bond.params import ReplayParams, Role
from indexfarm.methods.steps import Work

Side = Literal["before", "after"]
SIDES: tuple[Side, Side] = ("before", "after")
Tables = Mapping[str, pa.Table]
Results = Mapping[Role, Tables]


def filed(tables: Tables, side: Side, day: date, role: Role) -> dict[str, pa.Table]:
    """A replayed step's results, under names that set them apart in a bundle."""
    return {f"{side} {day} {role}: {name}": table for name, table in tables.items()}


def results_in(bundle: Tables, side: Side, day: date, role: Role) -> dict[str, pa.Table]:
    prefix = f"{side} {day} {role}: "
    return {name.removeprefix(prefix): table for name, table in bundle.items() if name.startswith(prefix)}


def of_ids(table: pa.Table, ids: pa.Array | pa.ChunkedArray, column: str = "id") -> pa.Table:
    return table.filter(positions_in(table[column], ids) >= 0)


def with_rows_replaced(table: pa.Table, ids: pa.ChunkedArray, rows: pa.Table) -> pa.Table:
    """Those of these ids, by `rows`. In id order."""
    others = table.filter(positions_in(table["id"], ids) < 0)
    return pa.concat_tables([others, of_ids(rows, ids).cast(table.schema)]).sort_by("id")


class Replay:
    def __init__(self, work: Work) -> None:
        self.work = work
        self.params = ReplayParams.of(work)
        self.ids = work.table("ids")["id"]

    def has(self, day: date, role: Role) -> bool:
        return role in self.params.months[day]

    def of_all_bonds(self, day: date, role: Role, results: Results, more: Tables | None = None) -> LocalWork:
        """`results` are those of the month's earlier steps."""
        step = self.params.months[day][role]
        tables = {name: results[source][output] for name, (source, output) in step.local.items()}
        settings = self.work.settings["steps"][step.settings]
        return LocalWork(settings, step.params, tables | dict(more or {}), self.work, step.outer)

    def of_the_few(
        self, day: date, role: Role, results: Results, rows: Tables, more: Tables | None = None
    ) -> LocalWork:
        """`rows` has all their rows of each input that goes by bond."""
        step = self.params.months[day][role]
        tables = {name: _between(rows[name], *span) for name, span in step.spans.items()} | dict(more or {})
        for name, outer in step.outer.items():
            if name.startswith(announced_input("")):
                tables[name] = self._announced(self.work.table(outer))
        return self.of_all_bonds(day, role, results, tables)

    def _announced(self, rows: pa.Table) -> pa.Table:
        """A row that announces no member stays, so that the month still counts as announced."""
        place = rows.column_names.index("decision")
        nobody = rows[:1].set_column(place, "decision", pa.repeat(DROP, len(rows[:1])))
        return pa.concat_tables([nobody, of_ids(rows, self.ids, "member")])


def rows_of_side(rows: Tables, side: Side) -> dict[str, pa.Table]:
    """From the `rows` of a corrected screens step, by the monthly steps' names for them."""
    own = {name: rows[f"{side} {name}"] for name in ("bonds", "later terms") if f"{side} {name}" in rows}
    return own | {"events": rows["events"], "prices": rows["prices"], "earlier prices": rows["prices"]}


def _between(rows: pa.Table, start: date | None, end: date | None) -> pa.Table:
    days = days_of(rows["date"])
    inside = (days >= as_day(start or date.min)) & (days <= as_day(end or date.max))
    return rows if inside.all() else rows.take(np.flatnonzero(inside))
