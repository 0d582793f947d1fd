"""Appends proposals to the published record. The caller holds the farm's lock, and commits all or nothing."""

from collections.abc import Iterable, Sequence

from sqlmodel import Session, col, select

from indexfarm.models.columns import now
from indexfarm.models.database import insert_many
from indexfarm.models.lifecycle import (
    OutcomeState,
    RunState,
    move,
)
from indexfarm.models.published import Analytics, Level, Publication, Rebalance, latest_publications
from indexfarm.models.runs import Outcome, Run, outcomes_of
from indexfarm.scheduler.publish.diff import Proposal


def still_current(session: Session, proposals: Sequence[Proposal]) -> bool:
    """Whether nothing was published for these indices since they were compared."""
    latest = latest_publications(session, (proposal.index.id for proposal in proposals))
    return {id: found.id for id, found in latest.items()} == {
        p.index.id: p.previous.id for p in proposals if p.previous
    }


def publish(
    session: Session, run: Run, proposals: Sequence[Proposal], version: int, *, forward_only: bool
) -> None:
    moment = now()
    for proposal in proposals:
        if forward_only:
            proposal.leave_published_days()
        id = proposal.index.id
        publication = Publication(
            index_id=id,
            run_id=run.id,
            published_at=moment,
            data_version=version,
            last_day=proposal.last_day,
            decimals=proposal.index.decimals,
            forward_only=forward_only,
            outputs=dict(proposal.outputs),
        )
        session.add(publication)
        session.flush()
        number = publication.id
        insert_many(session, Level, [(id, day, number, *values, run.id) for day, *values in proposal.levels])
        insert_many(session, Analytics, [(id, day, number, *values) for day, *values in proposal.analytics])
        insert_many(session, Rebalance, [(id, day, number, *values) for day, *values in proposal.rebalances])
    differing = {
        p.index.id
        for p in proposals
        if p.changes_anything or (p.previous and p.previous.outputs != p.outputs)
    }
    for outcome, other in other_holds(session, run, (proposal.index.id for proposal in proposals)):
        if outcome.index_id in differing or version > other.data_version:
            supersede(session, other, run)


def other_holds(session: Session, run: Run, index_ids: Iterable[str]) -> Sequence[tuple[Outcome, Run]]:
    held = select(Outcome, Run).join(Run).where(Outcome.state == OutcomeState.HELD, Run.id != run.id)
    return session.exec(held.where(col(Outcome.index_id).in_(list(index_ids)))).all()


def supersede(session: Session, held: Run, by: Run) -> None:
    """What the held run would publish is out of date, so it can no longer be approved."""
    for outcome in outcomes_of(session, held.id):
        if outcome.state is OutcomeState.HELD:
            move(outcome, OutcomeState.SUPERSEDED)
            outcome.message = f"Overtaken by run {by.id}."
    if held.state is RunState.HELD:
        move(held, RunState.SUPERSEDED)
