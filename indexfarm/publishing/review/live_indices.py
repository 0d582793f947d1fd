"""Whether a published index has yet to judge a row. A first history's finding on it then holds."""

from datetime import date

import pyarrow as pa

from indexfarm.methods.definition import end_of
from indexfarm.models.lifecycle import RunKind
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.pins import run_catalog
from indexfarm.publishing.causes.usage import Usage, usage_in
from indexfarm.workspace import Workspace


class LiveIndices:
    """Those that are published and go on. Their next closes will judge the rows of the days to come."""

    def __init__(self, workspace: Workspace, run: Run) -> None:
        self._workspace = workspace
        catalog = run_catalog(workspace, run)
        with workspace.database.reading() as session:
            published = {} if run.acts_as is RunKind.BACKTEST else latest_publications(session)
        self._live = {
            id: (publication, end_of(catalog[id]) or date.max)
            for id, publication in published.items()
            if id in catalog.resolved and catalog[id].active
        }
        self._usages: dict[str, Usage] = {}

    def still_to_publish(self, day: date) -> list[Publication]:
        return [publication for publication, end in self._live.values() if publication.last_day < day <= end]

    def will_read(self, day: date, table: str, rows: pa.Table) -> bool:
        usages = map(self._usage, self.still_to_publish(day))
        return any(usage.among(table, rows, members_only=True).any() for usage in usages)

    def _usage(self, publication: Publication) -> Usage:
        id = publication.index_id
        if id not in self._usages:
            with self._workspace.database.reading() as session:
                self._usages[id] = usage_in(self._workspace, get_run(session, publication.run_id), id)
        return self._usages[id]
