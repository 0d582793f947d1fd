"""What methods may ask while they plan: one pinned version of the data, definitions and calendars."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any, cast

import pyarrow as pa

from indexfarm.catalog.definitions import Catalog
from indexfarm.conventions.calendars import Calendar, Calendars
from indexfarm.errors import InputError
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.method import Shared
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import Rows


class PinnedContext:
    """Implements `indexfarm.methods.method.Context`."""

    def __init__(
        self, snapshot: Snapshot, catalog: Catalog, built_in_holidays: Mapping[str, Any] | None = None
    ) -> None:
        self.snapshot = snapshot
        self.catalog = catalog
        self._built_in_holidays = built_in_holidays
        self._shared: dict[Hashable, object] = {}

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
        index = self.catalog[index_id]
        return self.shared((PinnedContext, index.id), lambda: find_method(index.method).last_day(index, self))

    def last_date(self, rows: Rows) -> date | None:
        return self.shared(rows, lambda: self.snapshot.last_date(rows))

    def count(self, rows: Rows) -> int:
        return self.snapshot.count(rows)

    def read(self, rows: Rows) -> pa.Table:
        return self.snapshot.read(rows)

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        if key not in self._shared:
            self._shared[key] = make()
        return cast(Shared, self._shared[key])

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
