"""Ends a run whose steps are done: publishes in one transaction, holds, or if overtaken plans it anew."""

import logging
from collections.abc import Sequence

from sqlmodel import Session

from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState, StepState
from indexfarm.models.published import latest_publications
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run, steps_of
from indexfarm.planning.request import request_of
from indexfarm.planning.run_end import end_run, plan_again
from indexfarm.publishing.decisions.holds import hand_on_doubts
from indexfarm.publishing.decisions.overtaking import Overtaken, end_superseded, overtaken, supersede
from indexfarm.publishing.record.append import append_correction, append_proposals, still_current
from indexfarm.publishing.record.verification import compare_with_record
from indexfarm.publishing.review.assessment import assess
from indexfarm.publishing.review.verdicts import Assessment
from indexfarm.scheduler.execute.leases import heartbeat
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


def conclude(workspace: Workspace, run_id: int, wave: int) -> RunState:
    """Returns the run's state. If that is still RUNNING, advance it again. Safe to call twice."""
    with heartbeat(workspace, run_id):
        while True:
            with workspace.database.reading() as session:
                run = get_run(session, run_id)
                published = latest_publications(session, run.until)
                if not _is_at(run, wave):
                    return run.state
                found = _overtaken(workspace, session, run)
            if found and found.is_superseded:
                _end_superseded(workspace, run, found)
            elif found:
                log.info("run overtaken: planning it on the newest data", extra={"run": run.id})
                plan_again(workspace, run)
            elif run.kind in (RunKind.SCREEN, RunKind.VERIFY):
                _end_enquiry(workspace, run)
            else:
                _commit(workspace, run, assess(workspace, run, published))


def _is_at(run: Run, wave: int) -> bool:
    return run.state is RunState.RUNNING and run.wave == wave


def _overtaken(workspace: Workspace, session: Session, run: Run) -> Overtaken | None:
    """An enquiry answers for the input that it was asked on."""
    may_publish = run.kind.publishes or request_of(run).stands_in_for is not None
    return overtaken(workspace, session, run) if may_publish else None


def _end_superseded(workspace: Workspace, stale: Run, found: Overtaken) -> None:
    with workspace.database.exclusive() as session:
        run = get_run(session, stale.id)
        if run.state is RunState.RUNNING:
            supersede(session, run, found)


def _end_enquiry(workspace: Workspace, stale: Run) -> None:
    outcomes = compare_with_record(workspace, stale) if stale.kind is RunKind.VERIFY else []
    with workspace.database.exclusive() as session:
        run = get_run(session, stale.id)
        if run.state is not RunState.RUNNING:
            return
        problems = request_of(run).damaged_files
        if run.kind is RunKind.SCREEN:
            problems = [step.error for step in steps_of(session, run.id) if step.state is StepState.FAILED][
                :1
            ]
        failed = problems or any(outcome.state is OutcomeState.FAILED for outcome in outcomes)
        end_run(session, run, RunState.FAILED if failed else RunState.DONE, outcomes, " ".join(problems))


def _commit(workspace: Workspace, stale: Run, assessment: Assessment) -> None:
    """Does nothing if the record moved since the assessment, which is then made again."""
    outcomes = assessment.outcomes(workspace.store, stale.id)
    state = assessment.state
    with workspace.database.exclusive() as session:
        run = get_run(session, stale.id)
        if not _is_at(run, stale.wave) or _overtaken(workspace, session, run):
            return
        if run.kind is RunKind.DRY_RUN:
            end_run(session, run, state if state is RunState.FAILED else RunState.PREVIEWED, outcomes)
            return
        if not still_current(session, assessment.proposals):
            return
        if run.is_all_or_nothing and state is not RunState.PUBLISHED:
            note = f"The {run.kind} was not applied." if state is RunState.FAILED else ""
            end_run(session, run, state, outcomes, note)
        else:
            _publish(workspace, session, run, assessment, outcomes)


def _publish(
    workspace: Workspace, session: Session, run: Run, assessment: Assessment, outcomes: Sequence[Outcome]
) -> None:
    correction = run.correction
    version = append_correction(session, run, correction) if correction else run.data_version
    override = request_of(run).override
    if override:
        session.add(AuditEvent(user=run.user, action="override", reason=override, run_id=run.id))
    proposals = assessment.to_publish()
    append_proposals(session, run, proposals, version)
    end_run(session, run, assessment.state, outcomes)
    end_superseded(workspace, session, run)
    if run.is_all_or_nothing:
        hand_on_doubts(workspace, session, run, version)
