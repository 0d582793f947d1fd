"""Ends a run whose steps are done: publishes in one transaction, holds, or if overtaken plans it anew."""

import logging
from collections.abc import Iterable

from sqlmodel import Session

from indexfarm.errors import InputError
from indexfarm.methods.steps import index_step
from indexfarm.models.columns import now
from indexfarm.models.inputs import DataVersion, add_version, versions_between
from indexfarm.models.lifecycle import (
    OutcomeState,
    RunKind,
    RunState,
    StepState,
    move,
)
from indexfarm.models.published import Publication, last_publication_id, latest_publications
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run, steps_of
from indexfarm.scheduler.execute.leases import heartbeat
from indexfarm.scheduler.plan.pins import run_results
from indexfarm.scheduler.plan.request import request_of
from indexfarm.scheduler.plan.submit import replan, until_of
from indexfarm.scheduler.publish.append import other_holds, publish, still_current, supersede
from indexfarm.scheduler.publish.hold_rules import Assessment, assess
from indexfarm.scheduler.publish.verification import compare_with_record
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


def conclude(workspace: Workspace, run_id: int, wave: int) -> RunState:
    """Returns the run's state. If that is still "running", advance it again. Safe to call twice."""
    with heartbeat(workspace, run_id):
        while True:
            with workspace.database.reading() as session:
                run = get_run(session, run_id)
                published = latest_publications(session, run.until)
                overtaken = run.kind.publishes and _is_overtaken(session, run, published)
            if run.state is not RunState.RUNNING or run.wave != wave:
                return run.state
            if overtaken:
                _start_again(workspace, run)
            elif run.kind in (RunKind.SCREEN, RunKind.VERIFY):
                _end_enquiry(workspace, run)
            else:
                _commit(workspace, run, assess(workspace, run, published))


def fail(workspace: Workspace, run_id: int, cause: str) -> None:
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        if run.state is RunState.RUNNING:
            end_run(session, run, RunState.FAILED, note=cause)


def end_run(
    session: Session, run: Run, state: RunState, outcomes: Iterable[Outcome] = (), note: str = ""
) -> None:
    move(run, state)
    run.finished_at = now()
    run.replace_note(note)
    run.computed += sum(step.state is StepState.COMPUTED for step in steps_of(session, run.id))
    run.last_publication = last_publication_id(session)
    session.add_all(outcomes)
    log.info("run %s", state, extra={"run": run.id})


def _is_overtaken(session: Session, run: Run, published: dict[str, Publication]) -> bool:
    """Whether publishing now would undo newer work, or miss a correction made meanwhile."""
    later = versions_between(session, run.data_version, 2**31 - 1)
    if any(run.is_correction or version.kind in ("correction", "reversal") for version in later):
        return True
    until = until_of(run)
    return any(
        found.data_version > run.data_version or found.last_day > (until[id] or found.last_day)
        for id, found in published.items()
    )


def _start_again(workspace: Workspace, run: Run) -> None:
    log.info("run overtaken: planning it on the newest data", extra={"run": run.id})
    try:
        replan(workspace, run)
    except InputError as error:
        fail(workspace, run.id, str(error))


def _end_enquiry(workspace: Workspace, stale: Run) -> None:
    outcomes = compare_with_record(workspace, stale) if stale.kind is RunKind.VERIFY else []
    with workspace.database.exclusive() as session:
        run = get_run(session, stale.id)
        if run.state is RunState.RUNNING:
            errors = [step.error for step in steps_of(session, run.id) if step.state is StepState.FAILED]
            note = " ".join(
                request_of(run).damaged_files or (errors[:1] if run.kind is RunKind.SCREEN else [])
            )
            failed = note or any(outcome.state is OutcomeState.FAILED for outcome in outcomes)
            end_run(session, run, RunState.FAILED if failed else RunState.DONE, outcomes, note)


def _commit(workspace: Workspace, stale: Run, assessment: Assessment) -> None:
    """Does nothing if the record moved since the assessment, which is then made again."""
    failed = assessment.with_state("failed")
    held = assessment.with_state("held")
    state = RunState.FAILED if failed else RunState.HELD if held else RunState.PUBLISHED
    with workspace.database.exclusive() as session:
        run = get_run(session, stale.id)
        if run.state is not RunState.RUNNING or run.wave != stale.wave:
            return
        if run.kind is RunKind.DRY_RUN:
            for id in assessment.with_state("published", "held"):
                assessment.outcomes[id].state = OutcomeState.PREVIEWED
            end_run(
                session, run, RunState.FAILED if failed else RunState.PREVIEWED, assessment.outcomes.values()
            )
            return
        if _is_overtaken(session, run, latest_publications(session, run.until)):
            return
        if not still_current(session, list(assessment.proposals.values())):
            return
        if not run.is_correction or state is RunState.PUBLISHED:
            _publish(session, run, assessment)
        if not run.is_correction:
            _supersede_differing_holds(workspace, session, run, held)
        note = "The correction was not applied." if run.is_correction and failed else ""
        end_run(session, run, state, assessment.outcomes.values(), note)


def _publish(session: Session, run: Run, assessment: Assessment) -> None:
    request = request_of(run)
    version = run.data_version
    if staged := run.correction:
        version = add_version(session, correction_version(run), staged)
    if request.override:
        session.add(AuditEvent(user=run.user, action="override", reason=request.override, run_id=run.id))
    free = set(assessment.with_state("published", "unchanged"))
    proposals = [proposal for id, proposal in assessment.proposals.items() if id in free]
    publish(session, run, proposals, version, forward_only=request.forward_only)


def correction_version(run: Run) -> DataVersion:
    return DataVersion(kind="correction", user=run.user, reason=run.reason, run_id=run.id)


def _supersede_differing_holds(workspace: Workspace, session: Session, run: Run, held: list[str]) -> None:
    """An earlier hold on the same index stands only while it would publish the same."""
    for outcome, other in other_holds(session, run, held):
        step = index_step(outcome.index_id)
        is_earlier = not other.is_correction and other.data_version <= run.data_version
        if is_earlier and run_results(workspace, other)[step] != run_results(workspace, run)[step]:
            supersede(session, other, run)
