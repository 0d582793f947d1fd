"""Appends proposals to the published record. The caller holds the farm's lock, and commits all or nothing."""

from collections.abc import Sequence

from sqlmodel import Session

from indexfarm.marketdata.staging import Staged
from indexfarm.models.columns import now
from indexfarm.models.database import insert_many
from indexfarm.models.inputs import DataVersion, add_version
from indexfarm.models.published import Analytics, Level, Publication, Rebalance, latest_publications
from indexfarm.models.runs import Run
from indexfarm.scheduler.publish.diff import Proposal


def still_current(session: Session, proposals: Sequence[Proposal]) -> bool:
    """Whether nothing was published for these indices since they were compared."""
    latest = latest_publications(session, (proposal.index.id for proposal in proposals))
    compared = {proposal.index.id: proposal.previous.id for proposal in proposals if proposal.previous}
    return {id: publication.id for id, publication in latest.items()} == compared


def append_correction(session: Session, run: Run, staged: Staged) -> int:
    """Make a correction's input the newest data version."""
    version = DataVersion(kind="correction", user=run.user, reason=run.reason, run_id=run.id)
    return add_version(session, version, staged)


def append_proposals(session: Session, run: Run, proposals: Sequence[Proposal], version: int) -> None:
    moment = now()
    for proposal in proposals:
        id = proposal.index.id
        publication = Publication(
            index_id=id,
            run_id=run.id,
            published_at=moment,
            data_version=version,
            last_day=proposal.last_day,
            decimals=proposal.index.decimals,
            forward_only=proposal.forward_only,
            outputs=dict(proposal.outputs),
        )
        session.add(publication)
        session.flush()
        number = publication.id
        insert_many(
            session, Level, [(id, day, number, *values, run.id) for day, *values in proposal.levels.rows()]
        )
        insert_many(
            session, Analytics, [(id, day, number, *values) for day, *values in proposal.analytics.rows()]
        )
        insert_many(session, Rebalance, [(id, day, number, *values) for day, *values in proposal.rebalances])
