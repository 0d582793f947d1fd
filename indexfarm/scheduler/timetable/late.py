"""Finds the indices that have input for published days which no run has looked at."""

from collections.abc import Collection, Mapping
from datetime import date

from sqlmodel import Session, col, select

from indexfarm.marketdata.snapshot import Segment
from indexfarm.models.inputs import DataVersion, head_version, segments_between
from indexfarm.models.lifecycle import RunKind, RunState
from indexfarm.models.published import Publication
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.pins import stored_plan
from indexfarm.publishing.causes.usage import last_row_date, may_matter, reads_of_any_date
from indexfarm.workspace import Workspace


def with_late_data(
    workspace: Workspace, context: PinnedContext, published: Mapping[str, Publication], ids: Collection[str]
) -> list[str]:
    """Of these indices. A run then holds them, or finds that nothing moves. Those built on them go along."""
    newest: dict[str, int] = {}
    with workspace.database.reading() as session:
        for id in sorted(published.keys() & set(ids)):
            beneath = (published[other] for other in context.with_dependencies([id]) if other in published)
            versions = [_newest_late_load(workspace, session, context, own, published[id]) for own in beneath]
            if any(versions):
                newest[id] = max(versions)
        if newest:
            since = (
                Run.kind == RunKind.RUN,
                Run.state != RunState.INTERRUPTED,
                Run.data_version >= min(newest.values()),
            )
            for version, until in session.exec(select(Run.data_version, Run.until).where(*since)):
                newest = {id: own for id, own in newest.items() if own > version or id not in until}
    return list(newest)


def _newest_late_load(
    workspace: Workspace, session: Session, context: PinnedContext, reader: Publication, since: Publication
) -> int:
    """The version of the last load after `since`, of rows that `reader` reads for its days, or 0."""

    def find() -> int:
        key = (with_late_data, since.data_version, since.last_day)
        late = context.shared(key, lambda: _late_loads(session, since.data_version, since.last_day))
        if not late:
            return 0
        reads = reads_of_any_date(
            stored_plan(workspace, get_run(session, reader.run_id).plan_file), reader.index_id
        )
        return max((version for version, one in late if may_matter(reads, [one], since.last_day)), default=0)

    return context.shared((with_late_data, reader.id, since.id), find)


def _late_loads(session: Session, after: int, last_day: date) -> list[tuple[int, Segment]]:
    loads = set(
        session.exec(select(DataVersion.id).where(DataVersion.kind == "load", col(DataVersion.id) > after))
    )
    return [
        (version, segment)
        for version, segment in segments_between(session, after, head_version(session))
        if version in loads and segment.first <= last_row_date(segment.table, last_day)
    ]
