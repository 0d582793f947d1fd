"""The input rows that changed between two runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Floats, floats_of
from indexfarm.marketdata.comparing import CHANGE, OLD, stored_record
from indexfarm.marketdata.store import Store
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.models.inputs import segments_between, versions_between
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class ChangedFile:
    table: str
    file: str
    version: int | None
    """None for the run's own correction."""
    user: str
    loaded_from: date | None = None
    """Set where the file is a plain load's segment, to its first day."""

    def rows(self, store: Store) -> pa.Table:
        """With `change`, and for a correction the `old_` columns."""
        spec = TABLES[self.table]
        if self.loaded_from is None:
            return stored_record(store, spec, self.file)
        rows = spec.completed(store.table(self.file))
        return rows.append_column(CHANGE, pa.repeat("late", len(rows)))

    def withdrawn_rows(self, store: Store) -> pa.Table:
        rows = self.rows(store)
        return rows.filter(pc.equal(rows[CHANGE], WITHDRAWN))


def changed_files(workspace: Workspace, previous: Publication, run: Run) -> Iterator[ChangedFile]:
    with workspace.database.reading() as session:
        versions = versions_between(session, previous.data_version, run.data_version)
        segments = segments_between(session, previous.data_version, run.data_version)
    loads = {version.id: version.user for version in versions if version.kind == "load"}
    for number, segment in segments:
        if number in loads and segment.kind == "added":
            yield ChangedFile(segment.table, segment.file, number, loads[number], segment.first)
    for version in versions:
        if version.run_id != previous.run_id:
            yield from (ChangedFile(table, file, version.id, version.user) for table, file in version.records)
    yield from (ChangedFile(table, file, None, run.user) for table, file in run.correction.records)


def change_sizes(table: str, record: pa.Table) -> Floats:
    """For each row of a correction, its largest relative change of a number. Any other change counts as 1."""
    sizes = np.zeros(len(record))
    for name in TABLES[table].values:
        if pa.types.is_floating(record[name].type) and OLD + name in record.column_names:
            old = floats_of(record[OLD + name])
            new = floats_of(record[name])
            with np.errstate(divide="ignore", invalid="ignore"):
                sizes = np.fmax(sizes, np.abs(new - old) / np.fmax(np.abs(old), np.abs(new)))
    return np.where(sizes > 0, sizes, 1)
