"""Days that a rejection keeps unpublished until new input comes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import col, select

from indexfarm.marketdata.snapshot import Segment, Snapshot
from indexfarm.methods.definition import sources_of
from indexfarm.methods.sources import is_read, stored_name, table_of
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import segments_between
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.outcomes import Awaited
from indexfarm.models.published import Publication
from indexfarm.models.runs import Outcome, Run
from indexfarm.planning.pins import run_catalog
from indexfarm.publishing.causes.usage import ids_of, usage_in
from indexfarm.workspace import Workspace

_NAMED_IDS = 3


@dataclass(frozen=True)
class KeptDays:
    first: date
    waits_for: str


def kept_days(
    workspace: Workspace, published: Mapping[str, Publication], version: int, staged: Sequence[Segment] = ()
) -> dict[str, KeptDays]:
    """By index, on the input of a data version with some `staged` rows. Its last rejection counts."""
    rejected = select(Outcome, Run).join(Run).where(Outcome.state == OutcomeState.REJECTED)
    with workspace.database.reading() as session:
        found = session.exec(rejected.where(Run.kind == RunKind.RUN).order_by(col(Run.id))).all()
    days = {}
    for id, (kept, run) in {outcome.index_id: (outcome.summary.kept, run) for outcome, run in found}.items():
        if kept is None or (id in published and str(published[id].last_day) > kept["after"]):
            continue
        with workspace.database.reading() as session:
            later = [segment for _, segment in segments_between(session, kept["version"], version)]
        news = Snapshot(workspace.store, [*later, *staged])
        if not any(_has_come(workspace, run, id, awaited, news) for awaited in kept["awaited"]):
            first = date.fromisoformat(kept["after"]) + timedelta(1)
            days[id] = KeptDays(first, f"{_named(kept['awaited'][0])}, since run {run.id} was rejected")
    return days


def _has_come(workspace: Workspace, run: Run, index_id: str, awaited: Awaited, news: Snapshot) -> bool:
    """From any source that the index reads, or as an override."""
    table = table_of(awaited["table"])
    sources = sources_of(run_catalog(workspace, run)[index_id])
    first, last = date.fromisoformat(awaited["first"]), date.fromisoformat(awaited["last"])

    def is_in(stored: str) -> bool:
        rows = news.read(Rows(stored, first, last))
        if not len(rows) or not is_read(stored, table, sources):
            return False
        if awaited["ids"] is None:
            return bool(usage_in(workspace, run, index_id).among(stored, rows, members_only=True).any())
        return bool(pc.any(pc.is_in(ids_of(table, rows), pa.array(awaited["ids"]))).as_py())

    return any(is_in(stored_name(table, source)) for source in news.sources(table))


def _named(awaited: Awaited) -> str:
    ids = awaited["ids"]
    if ids is None:
        return "new input"
    more = f" and {len(ids) - _NAMED_IDS:,} more" if ids[_NAMED_IDS:] else ""
    return f"new {awaited['table']} of {', '.join(ids[:_NAMED_IDS])}{more} on {awaited['first']}"
