"""The values that a day was calculated without: those that were carried forward, and those withdrawn."""

from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import col, select

from indexfarm.conventions.arrays import as_day, days_of
from indexfarm.marketdata.comparing import describe_key
from indexfarm.marketdata.keys import match_rows, plain
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.methods.checks.catalogue import Severity
from indexfarm.methods.notes import WARNING, complete_notes
from indexfarm.methods.steps import Rows, index_step
from indexfarm.models.inputs import StoredSegment
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run
from indexfarm.planning.graph import Outputs
from indexfarm.planning.pins import run_results, run_snapshot, stored_plan
from indexfarm.publishing.causes.usage import ids_of, usage_in
from indexfarm.publishing.review.findings import Found, within
from indexfarm.workspace import Workspace

CARRIED = "carried"
"""With WITHDRAWN, what stands for the check's name. Neither can be made to hold."""

_NAMED = 3


class MissingValues:
    """In one run's calculation. It reads only what the run stored and saw, so the answers never change."""

    def __init__(self, workspace: Workspace, run: Run) -> None:
        self._workspace = workspace
        self._run = run
        self._withdrawn: dict[tuple[date, date], dict[str, pa.Table]] = {}

    def between(self, index_id: str, first: date, last: date, outputs: Outputs | None = None) -> list[Found]:
        """`outputs` are the index's, if they are at hand."""
        outputs = outputs or run_results(self._workspace, self._run)[index_step(index_id)]
        found = self.withdrawn(index_id, first, last)
        if "notes" in outputs:
            notes = complete_notes(
                within(self._workspace.store.table_from(outputs["notes"], first), first, last)
            )
            found += [
                _notice(index_id, row["date"], CARRIED, row["table"] or "", row["id"] or "", row["message"])
                for row in notes.filter(pc.not_equal(notes["kind"], WARNING)).to_pylist()
            ]
        return sorted(found, key=lambda one: one.date)

    def withdrawn(self, index_id: str, first: date, last: date) -> list[Found]:
        """One for each day and table, of the rows that the index or one beneath it would have used."""
        if (first, last) not in self._withdrawn:
            self._withdrawn[first, last] = self._withdrawn_rows(first, last)
        found = []
        for table, rows in self._withdrawn[first, last].items():
            usages = (usage_in(self._workspace, self._run, id) for id in self._with_those_beneath(index_id))
            used = rows.filter(sum(usage.among(table, rows, members_only=True) for usage in usages) > 0)
            for day in sorted(pc.unique(used["date"]).to_pylist()):
                found.append(
                    _of_withdrawn(index_id, table, used.filter(days_of(used["date"]) == as_day(day)))
                )
        return found

    def _with_those_beneath(self, index_id: str) -> set[str]:
        beneath = stored_plan(self._workspace, self._run.plan_file).indices[index_id]
        return {index_id}.union(*map(self._with_those_beneath, beneath))

    def _withdrawn_rows(self, first: date, last: date) -> dict[str, pa.Table]:
        """The keys, by table, of those that have not been given again."""
        overlays = select(StoredSegment.table_name, StoredSegment.file).where(
            StoredSegment.kind == "overlay",
            StoredSegment.version <= self._run.data_version,
            col(StoredSegment.first_day) <= last,
            col(StoredSegment.last_day) >= first,
        )
        with self._workspace.database.reading() as session:
            files = list(session.exec(overlays))
        files += [(one.table, one.file) for one in self._run.correction.segments if one.kind == "overlay"]
        by_table: dict[str, list[pa.Table]] = {}
        for table, file in files:
            spec = TABLES[table]
            rows = spec.completed(self._workspace.store.table(file, [*spec.key, WITHDRAWN]), spec.key)
            rows = within(rows.filter(rows[WITHDRAWN]), first, last)
            if len(rows) and not spec.written_by:
                by_table.setdefault(table, []).append(plain(rows.select(spec.key)))
        return {
            table: self._absent(table, pa.concat_tables(parts)) for table, parts in sorted(by_table.items())
        }

    def _absent(self, table: str, keys: pa.Table) -> pa.Table:
        key = TABLES[table].key
        keys = (
            keys.group_by(key, use_threads=False).aggregate([]).sort_by([(name, "ascending") for name in key])
        )
        snapshot = run_snapshot(self._workspace, self._run)
        days = pc.unique(keys["date"]).to_pylist()
        stored = pa.concat_tables(plain(snapshot.read(Rows(table, day, day), key)) for day in days)
        return keys.filter(match_rows(keys, stored, key) < 0) if len(stored) else keys


def _of_withdrawn(index_id: str, table: str, rows: pa.Table) -> Found:
    day = rows["date"][0].as_py()
    names = [describe_key(TABLES[table], row | {"date": ""}) for row in rows.slice(0, _NAMED).to_pylist()]
    more = f" and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else ""
    message = f"Withdrawn from {table}, so that the day is calculated without: {', '.join(names)}{more}"
    ids = ids_of(table, rows)
    return _notice(index_id, day, WITHDRAWN, table, "" if ids is None else ids[0].as_py(), message)


def _notice(index_id: str, day: date, kind: str, table: str, id: str, message: str) -> Found:
    return Found(
        index_id, day, kind, Severity.WARN.value, table, id, None, None, None, message, day, day, None
    )


def notices_of_day(workspace: Workspace, run: Run, maker: Publication, day: date) -> list[dict[str, str]]:
    """For the files of a published day, given the publication that made it, and its run."""
    found = MissingValues(workspace, run).between(maker.index_id, day, day, maker.outputs)
    return [{"kind": one.check, "table": one.table, "id": one.id, "message": one.message} for one in found]
