"""What methods may ask while they plan: one pinned version of the data, definitions and calendars."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any, cast

import pyarrow as pa

from indexfarm.catalog.definitions import Catalog, shipped
from indexfarm.conventions.calendars import Calendar, Calendars
from indexfarm.errors import InputError
from indexfarm.marketdata.merged import Merged
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.store import digest_of, to_json_bytes
from indexfarm.methods.announcements import move_findings
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.dated import dated_calendar, known_until
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition, end_of, sources_of
from indexfarm.methods.method import Shared
from indexfarm.methods.notes import notes_table
from indexfarm.methods.registry import BUILT_IN, find_method
from indexfarm.methods.sources import stored_name
from indexfarm.methods.steps import Checkpoint, Json, Rows, Step, index_step
from indexfarm.planning.adoptions import as_adopted, last_adopted
from indexfarm.planning.checkpoints import Checkpoints, basis_of, rules_digest
from indexfarm.planning.endings import EndedInput
from indexfarm.planning.orphans import HOME_OF_EVENTS, Orphans
from indexfarm.planning.reach import DataReach
from indexfarm.planning.rebalances import announced_around
from indexfarm.planning.unread import idle_sources, named_sources, unread_tables


class PinnedContext:
    """Implements `indexfarm.methods.method.Context`."""

    def __init__(
        self, snapshot: Snapshot, catalog: Catalog, built_in_holidays: Mapping[str, Any] | None = None
    ) -> None:
        self.snapshot = Merged(snapshot)
        self.adopted = last_adopted(snapshot)
        self.catalog = as_adopted(catalog, self.adopted)
        self.checkpoints: Checkpoints | None = None
        """Without them, every index is planned from its start date."""
        self.published: Mapping[str, date] | None = None
        """For a run that may publish, each index's last published day. Its plan keeps the days after it."""
        self._built_in_holidays = built_in_holidays
        self._shared: dict[Hashable, object] = {}
        self._reach = DataReach(self.snapshot)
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

    def has_shipped_id(self, index_id: str) -> bool:
        return index_id in shipped()

    def checkpoint(self, index_id: str, end: date) -> Checkpoint | None:
        return self.checkpoints.find(index_id, self.rules_of(index_id), end) if self.checkpoints else None

    def rules_of(self, index_id: str) -> str:
        """A digest of all but the input rows that the index's results depend on."""

        def digest() -> str:
            holidays = self.shared("holidays", lambda: digest_of(to_json_bytes(self.calendars.built_in)))
            beneath = [self.rules_of(other) for other in self.dependencies(index_id)]
            return rules_digest(self.catalog.resolved[index_id], holidays, beneath)

        return self.shared((rules_digest, index_id), digest)

    def basis_of(self, index_id: str, steps: Sequence[Step], beneath: Sequence[Json]) -> Json:
        """What the checkpoints of an index rest on, given its steps and the bases of those beneath it."""
        if self.checkpoints and any(step.continues for step in steps if step.name == index_step(index_id)):
            beneath = [*beneath, self.checkpoints.basis(index_id)]
        return basis_of(self.rules_of(index_id), self.catalog[index_id], steps, beneath)

    def last_day(self, index_id: str) -> date | None:
        return self._ending(self.catalog[index_id])[0]

    def _ending(self, index: IndexDefinition) -> tuple[date | None, list[Rows]]:
        """Its last day, and the rows that its method went by."""

        def ask() -> tuple[date | None, list[Rows]]:
            first = len(self._asked)
            last_day = find_method(index.method).last_day(index, self)
            own = self._asked[first:]
            del self._asked[first:]
            return last_day and min(last_day, self._latest_possible(index)), own

        return self.shared((PinnedContext, index.id), ask)

    def _latest_possible(self, index: IndexDefinition) -> date:
        """The built-in methods stop with what they are built on. Another might carry its last level on."""
        ends = [end_of(index) or date.max]
        if index.method not in BUILT_IN:
            ends += [ended.end_date for ended in self.ending_inputs(index)]
        return min(ends)

    def ending_inputs(self, index: IndexDefinition) -> Iterator[EndedInput]:
        """The indices with an end_date that it is built on, directly or not, and names after that day."""
        replaced = {
            self.catalog.id_of(decision.id): decision.date
            for decision in reversed(self.decisions(index.id))
            if decision.type in ("substitute", "remove")
        }
        for id in self.dependencies(index.id):
            other = self.catalog[id]
            own_end = end_of(other)
            ends = [*self.ending_inputs(other), *([EndedInput(own_end, id)] if own_end else [])]
            if ends and min(ends).end_date < replaced.get(id, date.max):
                rules_then = index.rules_on(self._open_day_after(min(ends).end_date, index.calendar))
                if id in self._referenced(rules_then):
                    yield min(ends)

    def _open_day_after(self, day: date, calendars: Sequence[str]) -> date:
        """An end may lie beyond the known holidays."""
        return Calendar(self.calendar(calendars).closed, {}).shift_day(day, 1)

    def ended_input(self, index_id: str) -> EndedInput | None:
        """The index beneath this one whose end keeps it from going on, once it has got that far."""
        index = self.catalog[index_id]
        last_day = self.last_day(index_id)
        for ended in sorted(self.ending_inputs(index)):
            if last_day and last_day <= ended.end_date < (end_of(index) or date.max):
                both = [*index.rules_on(last_day).calendar, *self.catalog[ended.id].calendar]
                if self._open_day_after(last_day, both) > ended.end_date:
                    return ended
        return None

    def last_date(self, rows: Rows) -> date | None:
        self._asked.append(rows)
        return self._reach.last_date(rows)

    def count(self, rows: Rows) -> int:
        return self.snapshot.count(rows)

    def read(self, rows: Rows) -> pa.Table:
        return self.snapshot.read(rows)

    def distinct(self, table: str, columns: Sequence[str]) -> pa.Table:
        def read() -> pa.Table:
            names = [stored_name(table, source) for source in self.snapshot.sources(table)] or [table]
            rows = pa.concat_tables(self.snapshot.apart.read(Rows(name), columns) for name in names)
            each_once = rows.group_by(list(columns), use_threads=False).aggregate([])
            return each_once.sort_by([(name, "ascending") for name in columns])

        return self.shared(("distinct", table, *columns), read)

    def small_pieces(self, table: str, beside: str) -> Sequence[Any]:
        return ()

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        if key not in self._shared:
            self._shared[key] = make()
        return cast(Shared, self._shared[key])

    def data_notes(self, index_id: str, since: date | None = None) -> pa.Table:
        """Findings that belong to an index's data and to none of its steps: stray rows, unknown ids, ends.

        `since` spares the search for the ids of earlier events.
        """
        index = self.catalog[index_id]
        start = since or index.start_date
        unknown = [finding for finding in self._unknown_ids(index, since) if finding.date >= start]
        findings = [*self._stray_rows(index), *unknown, *self._stops(index_id), *self._of_method(index)]
        announced = announced_around(self, index, start, self.last_day(index_id) or start)
        findings += [finding for finding in move_findings(index, announced, self) if finding.date >= start]
        return notes_table(dict.fromkeys(findings))

    def _of_method(self, index: IndexDefinition) -> Iterator[Finding]:
        """On the last business day, so that each close shows them for as long as they are true."""
        last_day = self.last_day(index.id)
        if last_day:
            day = self._open_day_before(last_day + timedelta(1), index.rules_on(last_day).calendar)
            yield from find_method(index.method).data_findings(index, day, self)
            yield from unread_tables(index, day, self)
            named = self.shared(named_sources, lambda: named_sources(self.catalog))
            yield from idle_sources(index, day, self.snapshot, named)

    def _open_day_before(self, day: date, calendars: Sequence[str]) -> date:
        return Calendar(self.calendar(calendars).closed, {}).shift_day(day, -1)

    def _stops(self, index_id: str) -> Iterator[Finding]:
        """On the last business day, since the run that publishes that day shows no later finding."""
        ended = self.ended_input(index_id)
        last_day = self.last_day(index_id)
        if ended and last_day:
            calendar = dated_calendar(self.catalog[index_id], self)
            yield ended.finding(index_id, calendar.shift_day(last_day + timedelta(1), -1))

    def _stray_rows(self, index: IndexDefinition) -> Iterator[Finding]:
        last_day, asked = self._ending(index)
        method = find_method(index.method)
        outside = [id for id in method.references(index, self) if not self.find_index(id)]
        read = [*asked, *(Rows("series", ids=(id,)) for id in outside)]
        if "fx" in method.tables:
            read.append(Rows("fx"))
        if last_day and last_day != end_of(index):
            for rows in dict.fromkeys(rows.taken_from(sources_of(index)) for rows in read):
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

    def dependencies(self, index_id: str, until: date = date.max) -> list[str]:
        """The indices of the farm that this one is built on directly, under its rules up to `until`."""
        index = self.catalog[index_id]
        key = ("dependencies", index.id, len(index.rule_versions(until)))
        return self.shared(key, lambda: self._referenced(known_until(index, until)))

    def _referenced(self, index: IndexDefinition) -> list[str]:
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
