"""Finds runs that have stalled, and stops or takes up runs on request. All of it works from SQL alone."""

from dataclasses import dataclass

import sqlalchemy
from sqlmodel import Session, col, delete, func, select, update

from indexfarm.errors import InputError
from indexfarm.marketdata.staging import Staged, stage_rows
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import UNFINISHED_STEP, OutcomeState, RunState, move
from indexfarm.models.runs import AuditEvent, Run, RunStep, get_run, outcomes_of
from indexfarm.planning.pins import head_snapshot
from indexfarm.planning.request import request_of
from indexfarm.planning.run_end import end_run
from indexfarm.planning.submit import replan, submit
from indexfarm.publishing.decisions.overtaking import Remainder, remainder
from indexfarm.scheduler.execute.packing import PUBLISHING
from indexfarm.version import software
from indexfarm.workspace import Workspace

_STATE = select(Run.state).where(Run.id == sqlalchemy.bindparam("run"))


@dataclass(frozen=True)
class Progress:
    run_id: int
    state: RunState
    steps: int
    done: int
    queues: frozenset[str]
    """Those that the run is waiting on."""
    idle_seconds: float
    """Since anyone last worked on the run."""
    note: str


def progress_of(session: Session, run_id: int) -> Progress:
    columns = (col(Run.state), col(Run.steps), col(Run.resolved), col(Run.seen_at), col(Run.note))
    run = session.connection().execute(sqlalchemy.select(*columns).where(col(Run.id) == run_id)).one()
    groups = (RunStep.state, RunStep.queue)
    counted = select(*groups, func.count(), func.max(RunStep.seen_at)).where(RunStep.run_id == run_id)
    queues = set()
    ended = 0
    last_seen = run.seen_at
    for state, queue, count, seen_at in session.exec(counted.group_by(*groups)):
        if state in UNFINISHED_STEP:
            queues.add(queue)
        else:
            ended += count
        last_seen = max(last_seen, seen_at)
    return Progress(
        run_id,
        run.state,
        run.steps,
        done=max(run.resolved, ended),
        queues=frozenset(queues or [PUBLISHING]),
        idle_seconds=(now() - last_seen).total_seconds(),
        note=run.note,
    )


def is_running(workspace: Workspace, run_id: int) -> bool:
    with workspace.database.reading() as session:
        return session.connection().scalar(_STATE, {"run": run_id}) is RunState.RUNNING


def running_runs(session: Session) -> list[int]:
    return list(session.exec(select(Run.id).where(Run.state == RunState.RUNNING).order_by(col(Run.id))))


def set_note(workspace: Workspace, run_id: int, note: str, *, is_sign_of_life: bool = False) -> None:
    """Say what a run is waiting for. A sign of life keeps the sweep from sending it again."""
    values: dict[str, object] = {"note": note, "seen_at": now()} if is_sign_of_life else {"note": note}
    with workspace.database.writing() as session:
        session.exec(
            update(Run).where(col(Run.id) == run_id, col(Run.state) == RunState.RUNNING).values(values)
        )


def interrupt(workspace: Workspace, run_id: int) -> None:
    """The run's only workers are going away. It waits for `resume`."""
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        if run.state is RunState.RUNNING:
            move(run, RunState.INTERRUPTED)


def cancel(workspace: Workspace, run_id: int, reason: str = "") -> None:
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        if run.finished_at is not None:
            hint = " `indexfarm reject` turns down what it holds." if run.state is RunState.HELD else ""
            raise InputError(f"Run {run_id} has ended already: its state is {run.state}.{hint}")
        end_run(session, run, RunState.CANCELLED)
        session.add(AuditEvent(user=workspace.config.user, action="cancel", run_id=run_id, reason=reason))


def resume(workspace: Workspace, run_id: int, token: str | None = None) -> int:
    """Returns the run to carry on with: this one, or a new one with its request if it ended unpublished."""
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        states = {run.state, *(outcome.state for outcome in outcomes_of(session, run_id))}
        is_superseded = OutcomeState.SUPERSEDED in states
        if run.finished_at is None:
            if run.state is RunState.INTERRUPTED:
                move(run, RunState.RUNNING)
            run.seen_at = now()
            unfinished = (col(RunStep.run_id) == run_id, col(RunStep.state).in_(UNFINISHED_STEP))
            session.exec(delete(RunStep).where(*unfinished))
        elif run.state not in (RunState.FAILED, RunState.CANCELLED) and not is_superseded:
            return run_id
        left = remainder(workspace, session, run) if run.finished_at else None
        if left is not None and not (left.rows or left.definitions):
            raise InputError(
                f"Nothing is left of run {run_id}: all of it was given again by {left.overruled_by}, "
                "and the later word wins. To go back to its values, give them to `indexfarm correct` anew."
            )
        session.add(AuditEvent(user=workspace.config.user, action="resume", run_id=run_id))
    if run.finished_at is None:
        if run.software != software():
            replan(workspace, run)
        return run_id
    return _submit_again(workspace, run, left, hold=is_superseded or left is not None, token=token)


def _submit_again(
    workspace: Workspace, ended: Run, left: Remainder | None, *, hold: bool, token: str | None
) -> int:
    """A new run with the request, and in the name, of one that ended unpublished."""
    request = request_of(ended)
    version = ended.data_version
    staged = None if request.verifies or ended.staged is None else Staged.from_json(ended.staged)
    reason = ended.reason
    if left is not None:
        version, snapshot = head_snapshot(workspace)
        staged = stage_rows(snapshot, left.rows)
        staged.definitions = left.definitions
        staged.readings = ended.correction.readings
        reason += f" (less what {left.overruled_by} gave again)"
    asked = {"hold": request.hold or hold, "first_run": request.first_run or ended.id}
    return submit(
        workspace,
        ended.kind,
        request.model_copy(update=asked),
        reason=reason,
        staged=staged,
        staged_on=version,
        token=token,
        user=ended.user,
    )
