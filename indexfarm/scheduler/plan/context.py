"""What methods may ask while they plan: one pinned version of the data, definitions and calendars."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from datetime import date
from functools import cached_property, partial
from typing import Any, cast

import pyarrow as pa

from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions.calendars import Calendar, Calendars
from indexfarm.errors import InputError
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition, end_of
from indexfarm.methods.method import Shared
from indexfarm.methods.notes import notes_table
from indexfarm.methods.registry import BUILT_IN, find_method
from indexfarm.methods.steps import Rows
from indexfarm.scheduler.plan.orphans import HOME_OF_EVENTS, Orphans
from indexfarm.scheduler.plan.reach import DataReach


class PinnedContext:
    """Implements `indexfarm.methods.method.Context`."""

    def __init__(
        self, snapshot: Snapshot, catalog: Catalog, built_in_holidays: Mapping[str, Any] | None = None
    ) -> None:
        self.snapshot = snapshot
        self.catalog = catalog
        self._built_in_holidays = built_in_holidays
        self._shared: dict[Hashable, object] = {}
        self._reach = DataReach(snapshot)
        self._asked: list[Rows] = []
        """Every question put to `last_date`, from which to tell the rows that an index ends with."""

    @cached_property
    def calendars(self) -> Calendars:
        rows = self.read(Rows("holidays")).to_pylist()
        return Calendars(((r["date"], r["calendar"], bool(r["open"])) for r in rows), self._built_in_holidays)

    @cached_property
    def _decisions(self) -> dict[str, list[Decision]]:
        by_index: dict[str, list[Decision]] = {}
        order = [(name, "ascending") for name in ("date", "type", "id")]
        for row in self.read(Rows("decisions")).sort_by(order).to_pylist():
            index = self.catalog.id_of(row.pop("index"))
            by_index.setdefault(index or "", []).append(Decision(**row))
        return by_index

    def calendar(self, names: Sequence[str]) -> Calendar:
        return self.calendars.joint(names)

    def decisions(self, index_id: str) -> Sequence[Decision]:
        return self._decisions.get(index_id, ())

    def find_index(self, name: str) -> IndexDefinition | None:
        return self.catalog.find(name)

    def indices(self) -> Sequence[IndexDefinition]:
        return list(self.catalog)

    def is_shipped(self, index_id: str) -> bool:
        return not self.catalog.lineages[index_id]

    def last_day(self, index_id: str) -> date | None:
        return self._ending(self.catalog[index_id])[0]

    def _ending(self, index: IndexDefinition) -> tuple[date | None, list[Rows]]:
        """Its last day, and the rows that its method went by."""

        def ask() -> tuple[date | None, list[Rows]]:
            first = len(self._asked)
            last_day = find_method(index.method).last_day(index, self)
            own = self._asked[first:]
            del self._asked[first:]
            return last_day and min(last_day, end_of(index) or date.max), own

        return self.shared((PinnedContext, index.id), ask)

    def last_date(self, rows: Rows) -> date | None:
        self._asked.append(rows)
        return self._reach.last_date(rows)

    def count(self, rows: Rows) -> int:
        return self.snapshot.count(rows)

    def read(self, rows: Rows) -> pa.Table:
        return self.snapshot.read(rows)

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        if key not in self._shared:
            self._shared[key] = make()
        return cast(Shared, self._shared[key])

    def data_notes(self, index_id: str, since: date | None = None) -> pa.Table:
        """Findings that belong to an index's data and to none of its steps: stray rows, and unknown ids.

        `since` spares the search for the ids of earlier events.
        """
        index = self.catalog[index_id]
        start = since or index.start_date
        unknown = [finding for finding in self._unknown_ids(index, since) if finding.date >= start]
        return notes_table(dict.fromkeys([*self._stray_rows(index), *unknown]))

    def _stray_rows(self, index: IndexDefinition) -> Iterator[Finding]:
        last_day, asked = self._ending(index)
        method = find_method(index.method)
        outside = [id for id in method.references(index, self) if not self.find_index(id)]
        read = [*asked, *(Rows("series", ids=(id,)) for id in outside)]
        if "fx" in method.tables:
            read.append(Rows("fx"))
        if last_day:
            for rows in dict.fromkeys(read):
                yield from self._reach.stray_findings(rows, last_day)

    def _unknown_ids(self, index: IndexDefinition, since: date | None) -> Iterator[Finding]:
        orphans = Orphans(self.snapshot, self.catalog)
        for table in find_method(index.method).tables:
            if table in HOME_OF_EVENTS:
                search = partial(orphans.events, table, self.snapshot, since)
                yield from self.shared((Orphans, table, since), search)
        unheard = self.shared(Orphans, lambda: list(orphans.unheard_decisions(self.snapshot)))
        yield from (finding for meant, finding in unheard if meant in ("", index.id))
        # The built-in methods know their members, and so say more of such decisions themselves.
        if index.method not in BUILT_IN:
            yield from orphans.decided_ids(self.snapshot, index.id)

    def dependencies(self, index_id: str) -> list[str]:
        """The indices of the farm that this one is built on directly."""
        index = self.catalog[index_id]
        found = (self.find_index(name) for name in find_method(index.method).references(index, self))
        return sorted({other.id for other in found if other})

    def with_dependencies(self, index_ids: Sequence[str]) -> list[str]:
        """The indices and all they are built on, each after its own dependencies."""
        ordered: dict[str, None] = {}

        def visit(id: str, path: tuple[str, ...]) -> None:
            if id in path:
                cycle = " -> ".join((*path[path.index(id) :], id))
                raise InputError(f"Indices depend on each other in a cycle: {cycle}.")
            if id not in ordered:
                for other in self.dependencies(id):
                    visit(other, (*path, id))
                ordered[id] = None

        for id in index_ids:
            visit(id, ())
        return list(ordered)
