"""What waits for a person."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

from sqlmodel import Session, col, func, select

from indexfarm.errors import InputError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState, move
from indexfarm.models.outcomes import Summary
from indexfarm.models.published import last_publication_id, latest_publications
from indexfarm.models.runs import Outcome, Run, get_run, outcomes_of
from indexfarm.planning.request import Request, request_of
from indexfarm.planning.submit import CALCULATION
from indexfarm.publishing.causes.impact import restated_span
from indexfarm.publishing.decisions.overtaking import end_superseded
from indexfarm.publishing.decisions.previews import OtherHold
from indexfarm.workspace import Workspace


class NothingHeldError(InputError):
    """The run exists, but there is nothing to decide."""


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
            message=why_held(outcomes),
        )
        for run, outcomes in by_run.values()
    ]


def why_held(held: Sequence[Outcome]) -> str:
    """Of an index that has a cause of its own, if any has."""

    def is_for_another(outcome: Outcome) -> bool:
        return outcome.message.startswith(("Held together with", "It is built on"))

    return min(
        held, key=lambda one: (is_for_another(one), not (one.summary.findings or one.impact_file))
    ).message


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
            raise NothingHeldError(f"Run {run_id} can no longer be decided on. {outcome.message} {way_on}")
    raise NothingHeldError(f"Run {run_id} holds nothing for approval: its state is {run.state}.")


def _way_on(session: Session, run: Run, superseded: Outcome) -> str:
    for hold in open_holds(session):
        if not run.is_all_or_nothing and hold.kind is RunKind.RUN and superseded.index_id in hold.indices:
            return f"Run {hold.run} holds {superseded.index_id} now."
    return f"`indexfarm resume {run.id}` works it out again on the data as it is now."


def settle(run: Run, held: Sequence[Outcome], state: OutcomeState, message: str) -> None:
    """A run in which some other index failed stays failed."""
    for outcome in held:
        move(outcome, state)
        outcome.message = message
    if run.state is RunState.HELD:
        move(run, RunState(state))


def others_on_the_same_days(workspace: Workspace, run: Run, held: Sequence[Outcome]) -> list[OtherHold]:
    """The other holds, and the corrections that have not ended, for the days that a run holds."""
    own = {outcome.index_id: outcome for outcome in held}
    holding = select(Run, Outcome).join(Outcome).where(Outcome.state == OutcomeState.HELD, Run.id != run.id)
    unfinished = select(Run).where(Run.kind == RunKind.CORRECTION, col(Run.finished_at).is_(None))
    with workspace.database.reading() as session:
        holds = [(other, outcome) for other, outcome in session.exec(holding) if outcome.index_id in own]
        corrections = session.exec(unfinished).all()
        published = {id: found.last_day for id, found in latest_publications(session, own).items()}

    def span(outcome: Outcome) -> tuple[date, date]:
        days = list(restated_span(workspace.store.json(outcome.impact_file))) if outcome.impact_file else []
        if outcome.new_days and outcome.summary.last_day:
            first_new = published.get(outcome.index_id, date.min) + timedelta(1)
            days += [first_new, date.fromisoformat(outcome.summary.last_day)]
        return min(days, default=date.max), max(days, default=date.min)

    spans = [(other, outcome.index_id, span(outcome)) for other, outcome in holds]
    for other in corrections:
        dated = [(segment.first, segment.last) for segment in other.correction.segments]
        spans += [
            (other, id, days) for id in own.keys() & other.until for days in dated or [(date.min, date.max)]
        ]
    found: dict[int, OtherHold] = {}
    for other, id, (first, last) in sorted(spans, key=lambda entry: (entry[0].id, entry[1])):
        own_first, own_last = span(own[id])
        if first <= own_last and last >= own_first:
            state = RunState.HELD if other.finished_at else other.state
            about = OtherHold(
                run=other.id, kind=other.kind.value, state=state.value, user=other.user, indices=[]
            )
            indices = found.setdefault(other.id, about)["indices"]
            indices += [] if id in indices[-1:] else [id]
    return list(found.values())


def hand_on_doubts(workspace: Workspace, session: Session, correction: Run, version: int) -> None:
    """Days that a published correction leaves in doubt get a hold of their own, on the corrected input."""
    doubtful = [outcome for outcome in outcomes_of(session, correction.id) if outcome.summary.held_from]
    if not doubtful:
        return
    asked = request_of(correction)
    request = Request(
        indices=[outcome.index_id for outcome in doubtful],
        second_approver=asked.second_approver,
        checks_hold=asked.checks_hold,
    )
    hold = Run(
        kind=RunKind.RUN,
        state=RunState.HELD,
        user=correction.user,
        reason=f"Still in doubt after run {correction.id}",
        request=request.model_dump(mode="json"),
        finished_at=now(),
        last_publication=last_publication_id(session),
        data_version=version,
        **correction.model_dump(include={*CALCULATION} - {"data_version"}),
    )
    session.add(hold)
    session.flush()
    session.add_all(_still_held(outcome, hold.id) for outcome in doubtful)
    end_superseded(workspace, session, hold)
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
