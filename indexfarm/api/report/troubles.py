"""The indices that are failed or held now, which their published levels alone would not show."""

from collections.abc import Mapping

from sqlmodel import Session, col, func, or_, select

from indexfarm.catalog.definitions import Catalog
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.published import Publication
from indexfarm.models.runs import Outcome, Run
from indexfarm.reports.contents import Trouble


def troubles(session: Session, catalog: Catalog, published: Mapping[str, Publication]) -> list[Trouble]:
    """The failed ones first. An index that is no longer defined needs nobody."""
    failed = [outcome for outcome in _last_outcomes(session) if outcome.state is OutcomeState.FAILED]
    held = select(Outcome).where(Outcome.state == OutcomeState.HELD).order_by(col(Outcome.index_id))
    found = []
    for outcome in (*failed, *session.exec(held)):
        index = catalog.find(outcome.index_id)
        if index is None:
            continue
        publication = published.get(index.id)
        trouble = Trouble(
            index=index.id,
            name=index.name,
            state=outcome.state.value,
            run=outcome.run_id,
            message=outcome.message,
            published_to=publication.last_day if publication else None,
        )
        found.append(trouble)
    return found


def _last_outcomes(session: Session) -> list[Outcome]:
    """Of each index's last close. A correction counts only if it is published: else it changed nothing."""
    counts = or_(Run.kind == RunKind.RUN, Outcome.state == OutcomeState.PUBLISHED)
    runs = select(Outcome.index_id, func.max(Outcome.run_id).label("run_id")).join(Run)
    last = runs.where(counts).group_by(Outcome.index_id).subquery()
    is_last = (col(Outcome.index_id) == last.c.index_id) & (col(Outcome.run_id) == last.c.run_id)
    return list(session.exec(select(Outcome).join(last, is_last).order_by(col(Outcome.index_id))))
