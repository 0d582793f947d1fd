"""The input rows that changed between two runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from indexfarm.marketdata.comparing import CHANGE
from indexfarm.marketdata.store import Store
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
        rows = store.table(self.file)
        return rows.append_column(CHANGE, pa.repeat("late", len(rows))) if self.loaded_from else rows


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
