"""Whether a published day is an index's last."""

from datetime import date

from sqlmodel import Session, col, select

from indexfarm.models.published import Publication
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.owed_days import has_ended
from indexfarm.planning.pins import run_catalog, run_context
from indexfarm.workspace import Workspace


def ends_with(workspace: Workspace, run: Run, index_id: str, day: date) -> bool:
    """By the definition and the calendar that the run had."""
    if "end_date" not in run_catalog(workspace, run).resolved[index_id]:
        return False
    context = run_context(workspace, run)
    return has_ended(context, context.catalog[index_id], day)


def is_final(workspace: Workspace, session: Session, publication: Publication) -> bool:
    """Releases before 0.4.0 gave no notice, and their files stay as they were."""
    run = get_run(session, publication.run_id)
    is_recent = publication.checkpoints is not None
    return is_recent and ends_with(workspace, run, publication.index_id, publication.last_day)


def ends_anew(workspace: Workspace, run: Run, previous: Publication | None) -> bool:
    """Whether the last published day is the index's last by this run, and was not so before."""
    if previous is None or not ends_with(workspace, run, previous.index_id, previous.last_day):
        return False
    with workspace.database.reading() as session:
        return not ends_with(
            workspace, get_run(session, previous.run_id), previous.index_id, previous.last_day
        )


def turns_of_ending(
    workspace: Workspace, session: Session, first: Publication, latest: Publication, day: date
) -> list[Publication]:
    """The publications that made a day the last, and those that took this back, in turn.

    `first` is the one that first had the day.
    """
    own = select(Publication).where(Publication.index_id == first.index_id, Publication.id <= latest.id)
    ending_there = own.where(Publication.id >= first.id, Publication.last_day == day)
    turns: list[Publication] = []
    for publication in session.exec(ending_there.order_by(col(Publication.id))).all():
        is_ended = len(turns) % 2 == 1
        if is_final(workspace, session, publication) != is_ended:
            turns.append(publication)
    if len(turns) % 2:
        going_on = own.where(Publication.id > turns[-1].id, Publication.last_day != day)
        turns += session.exec(going_on.order_by(col(Publication.id)).limit(1)).all()
    return turns
