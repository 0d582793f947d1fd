"""What a run's publication does to the holds of other runs. The caller holds the farm's lock."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from datetime import date

from sqlmodel import Session, col, select

from indexfarm.methods.steps import index_step
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState, move
from indexfarm.models.published import last_publication_id
from indexfarm.models.runs import Outcome, Run, outcomes_of
from indexfarm.planning.pins import run_results, stored_plan
from indexfarm.planning.request import Request, request_of
from indexfarm.publishing.record.diff import Proposal
from indexfarm.workspace import Workspace


def supersede_where(
    workspace: Workspace,
    session: Session,
    by: Run,
    index_ids: Iterable[str],
    is_stale: Callable[[Outcome, Run], bool],
) -> None:
    """End the holds of other runs on these indices that can no longer be approved."""
    held = select(Outcome, Run).join(Run).where(Outcome.state == OutcomeState.HELD, Run.id != by.id)
    stale: dict[int, set[str]] = defaultdict(set)
    runs = {}
    for outcome, other in session.exec(held.where(col(Outcome.index_id).in_(list(index_ids)))).all():
        if is_stale(outcome, other):
            stale[other.id].add(outcome.index_id)
            runs[other.id] = other
    for number, ids in sorted(stale.items()):
        _supersede(workspace, session, runs[number], ids, by)


def _supersede(workspace: Workspace, session: Session, run: Run, stale: set[str], by: Run) -> None:
    """A close's hold on other indices stands, unless they are built on these."""
    for id, built_on in stored_plan(workspace, run.plan_file).indices.items():
        if run.is_all_or_nothing or not stale.isdisjoint(built_on):
            stale.add(id)
    held = [outcome for outcome in outcomes_of(session, run.id) if outcome.state is OutcomeState.HELD]
    for outcome in held:
        if outcome.index_id in stale:
            move(outcome, OutcomeState.SUPERSEDED)
            outcome.message = f"Overtaken by run {by.id}."
    if run.state is RunState.HELD and all(outcome.index_id in stale for outcome in held):
        move(run, RunState.SUPERSEDED)
    if run.is_all_or_nothing:
        by.remark(
            f"This supersedes the {run.kind} of run {run.id}, which was not approved yet. "
            f"`indexfarm resume {run.id}` works it out again."
        )


def supersede_by_publication(
    workspace: Workspace, session: Session, run: Run, proposals: Sequence[Proposal], version: int
) -> None:
    by_index = {proposal.index.id: proposal for proposal in proposals}

    def is_stale(outcome: Outcome, other: Run) -> bool:
        proposal = by_index[outcome.index_id]
        if other.is_all_or_nothing:
            # New days leave its old and new levels as they were shown. `approve` adds those days.
            return bool(proposal.restated_days)
        if version > other.data_version or proposal.restated_days:
            return True
        held_from = outcome.summary.held_from
        if outcome.summary.held_by_checks and held_from is not None:
            return proposal.last_day >= date.fromisoformat(held_from)
        is_recalculated = proposal.previous is not None and proposal.previous.outputs != proposal.outputs
        return proposal.changes_anything or is_recalculated

    supersede_where(workspace, session, run, by_index, is_stale)


def supersede_by_hold(workspace: Workspace, session: Session, run: Run, held: Collection[str]) -> None:
    """An earlier close's hold on the same index stands only while it would publish the same."""

    def is_stale(outcome: Outcome, other: Run) -> bool:
        if other.is_all_or_nothing or other.data_version > run.data_version:
            return False
        step = index_step(outcome.index_id)
        return run_results(workspace, other)[step] != run_results(workspace, run)[step]

    supersede_where(workspace, session, run, held, is_stale)


def hand_on_doubts(workspace: Workspace, session: Session, correction: Run, version: int) -> None:
    """Days that a published correction leaves in doubt get a hold of their own, on the corrected input.

    Call it after `supersede_by_publication`, which would end that hold too.
    """
    doubtful = [outcome for outcome in outcomes_of(session, correction.id) if outcome.summary.held_from]
    if not doubtful:
        return
    ids = [outcome.index_id for outcome in doubtful]
    pinned = {
        "software",
        "until",
        "catalog_file",
        "holidays_file",
        "plan_file",
        "results_file",
        "steps",
        "resolved",
    }
    request = Request(indices=ids, second_approver=request_of(correction).second_approver)
    hold = Run(
        kind=RunKind.RUN,
        state=RunState.HELD,
        user=correction.user,
        reason=f"Still in doubt after run {correction.id}",
        request=request.model_dump(mode="json"),
        data_version=version,
        finished_at=now(),
        last_publication=last_publication_id(session),
        **correction.model_dump(include=pinned),
    )
    session.add(hold)
    session.flush()
    session.add_all(_still_held(outcome, hold.id) for outcome in doubtful)
    supersede_where(workspace, session, hold, ids, lambda outcome, other: not other.is_all_or_nothing)
    for outcome in doubtful:
        summary = outcome.summary
        correction.remark(
            f"{outcome.index_id} stays held from {summary.held_from}, as run {hold.id}. {summary.doubt}"
        )


def _still_held(outcome: Outcome, run_id: int) -> Outcome:
    summary = outcome.summary
    findings = [finding for finding in summary.findings if finding["date"] >= str(summary.held_from)]
    return Outcome(
        run_id=run_id,
        index_id=outcome.index_id,
        state=OutcomeState.HELD,
        message=summary.doubt,
        new_days=summary.held_days - outcome.new_days,
        summary=replace(
            summary,
            last_day=summary.held_until,
            findings=findings,
            held_by_checks=True,
            forward_only=False,
            carried=0,
            warning_count=0,
            warnings=[],
        ),
    )
