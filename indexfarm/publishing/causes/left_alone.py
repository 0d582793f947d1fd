"""Published days that stay as they are, though the input behind them has changed."""

from sqlmodel import col, select

from indexfarm.models.inputs import DataVersion
from indexfarm.models.lifecycle import OutcomeState
from indexfarm.models.outcomes import Cause, Restatement
from indexfarm.models.published import Publication
from indexfarm.models.runs import Outcome, Run
from indexfarm.publishing.causes.impact import restated_span
from indexfarm.publishing.causes.tracing import Causes
from indexfarm.publishing.record.diff import Calculation, Proposal, propose
from indexfarm.workspace import Workspace


def _unpublished_restatements(workspace: Workspace, index_id: str) -> list[tuple[Outcome, Restatement]]:
    runs = select(Publication.run_id).where(Publication.index_id == index_id, col(Publication.forward_only))
    query = select(Outcome).where(Outcome.index_id == index_id, col(Outcome.run_id).in_(runs))
    with workspace.database.reading() as session:
        outcomes = session.exec(query.order_by(col(Outcome.run_id))).all()
    return [
        (outcome, workspace.store.json(outcome.impact_file)) for outcome in outcomes if outcome.impact_file
    ]


def were_only_immaterial(workspace: Workspace, index_id: str) -> bool:
    """Whether the index has left days as published, and only ever because of its threshold."""
    sides = [impact.get("materiality") for _, impact in _unpublished_restatements(workspace, index_id)]
    return bool(sides) and all(side is not None and not side["is_material"] for side in sides)


def add_earlier_causes(workspace: Workspace, proposal: Proposal, causes: Causes) -> None:
    """Name the forward-only corrections whose days the proposal would now publish, and their rows."""
    if not proposal.left_alone:
        return
    for outcome, restatement in _unpublished_restatements(workspace, proposal.index.id):
        first, last = restated_span(restatement)
        if any(first <= day <= last for day in proposal.left_alone):
            key = f"run {outcome.run_id}"
            causes.add([Cause(table="forward-only", key=key, change="left alone", old=None, new=None)])
            causes.add(restatement["causes"], restatement["cause_count"])


def has_days_left_alone(workspace: Workspace, proposal: Proposal) -> bool:
    """Whether `restate` would change anything."""
    previous = proposal.previous
    if previous is None or not _unpublished_restatements(workspace, previous.index_id):
        return False
    start = proposal.index.start_date
    restated = propose(
        workspace, proposal.index, Calculation(previous.outputs), previous.last_day, previous, start
    )
    return restated is not None and bool(restated.restated_days)


def rejection_that_covers(workspace: Workspace, previous: Publication, causes: Causes) -> int | None:
    """The run whose rejection let the history stand, and had to leave these causes in the input."""
    if causes.software or not causes.versions:
        return None
    rejected = (Outcome.index_id == previous.index_id, Outcome.state == OutcomeState.REJECTED)
    query = select(Outcome, Run).join(Run).where(*rejected, Run.last_publication >= previous.id)
    with workspace.database.reading() as session:
        for outcome, run in session.exec(query).all():
            reversals = set(session.exec(select(DataVersion.id).where(DataVersion.run_id == run.id)))
            later = {version for version in causes.versions if version > run.data_version}
            if outcome.summary.history_stands and later <= reversals:
                return run.id
    return None
