"""What waits for a person."""

from dataclasses import dataclass
from datetime import datetime

from sqlmodel import Session, col, func, select

from indexfarm.errors import InputError
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState, move
from indexfarm.models.outcomes import Summary
from indexfarm.models.runs import Outcome, Run, get_run, outcomes_of


@dataclass(frozen=True)
class OpenHold:
    run: int
    kind: RunKind
    since: datetime
    user: str
    indices: list[str]
    by_checks: list[str]
    """Those of `indices` that wait only because of a finding, in them or beneath them."""
    message: str
    """Why the first of them is held."""


def open_holds(session: Session) -> list[OpenHold]:
    """The oldest first."""
    held = select(Run, Outcome).join(Outcome).where(Outcome.state == OutcomeState.HELD)
    by_run: dict[int, tuple[Run, list[Outcome]]] = {}
    for run, outcome in session.exec(held.order_by(col(Run.id), col(Outcome.index_id))):
        by_run.setdefault(run.id, (run, []))[1].append(outcome)
    return [
        OpenHold(
            run=run.id,
            kind=run.kind,
            since=run.finished_at or run.created_at,
            user=run.user,
            indices=[outcome.index_id for outcome in outcomes],
            by_checks=[outcome.index_id for outcome in outcomes if outcome.summary.held_by_checks],
            message=min(outcomes, key=_is_held_for_another).message,
        )
        for run, outcomes in by_run.values()
    ]


def _is_held_for_another(outcome: Outcome) -> bool:
    return not (outcome.summary.findings or outcome.impact_file)


def latest_summaries(session: Session) -> dict[str, Summary]:
    """For each index, that of its last close with new days: it has the close's warnings and findings."""
    closes = select(Outcome.index_id, func.max(Outcome.run_id).label("run_id")).join(Run)
    last = (
        closes.where(col(Run.kind).in_((RunKind.RUN, RunKind.CORRECTION)), Outcome.new_days > 0)
        .group_by(Outcome.index_id)
        .subquery()
    )
    is_last = (col(Outcome.index_id) == last.c.index_id) & (col(Outcome.run_id) == last.c.run_id)
    return {
        outcome.index_id: outcome.summary for outcome in session.exec(select(Outcome).join(last, is_last))
    }


def held_outcomes(session: Session, run_id: int) -> tuple[Run, list[Outcome]]:
    """Refuses a run that holds nothing."""
    run = get_run(session, run_id)
    outcomes = outcomes_of(session, run_id)
    held = [outcome for outcome in outcomes if outcome.state is OutcomeState.HELD]
    if held:
        return run, held
    for outcome in outcomes:
        if outcome.state is OutcomeState.SUPERSEDED:
            way_on = _way_on(session, run, outcome)
            raise InputError(f"Run {run_id} can no longer be decided on. {outcome.message} {way_on}")
    raise InputError(f"Run {run_id} holds nothing for approval: its state is {run.state}.")


def _way_on(session: Session, run: Run, superseded: Outcome) -> str:
    for hold in open_holds(session):
        if not run.is_all_or_nothing and hold.kind is RunKind.RUN and superseded.index_id in hold.indices:
            return f"Run {hold.run} holds {superseded.index_id} now."
    return f"`indexfarm resume {run.id}` works it out again on the data as it is now."


def decide(run: Run, held: list[Outcome], state: OutcomeState, message: str) -> None:
    """A run in which some other index failed stays failed."""
    for outcome in held:
        move(outcome, state)
        outcome.message = message
    if run.state is RunState.HELD:
        move(run, RunState(state))
