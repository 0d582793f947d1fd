"""Finds runs that have stalled, and stops or takes up runs on request. All of it works from SQL alone."""

from dataclasses import dataclass

import sqlalchemy
from sqlmodel import Session, col, delete, func, select, update

from indexfarm.errors import InputError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import UNFINISHED_STEP, OutcomeState, RunState, move
from indexfarm.models.runs import AuditEvent, Run, RunStep, get_run, outcomes_of
from indexfarm.planning.run_end import end_run
from indexfarm.planning.submit import replan, submit_again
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


def cancel(workspace: Workspace, run_id: int) -> None:
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        if run.finished_at is not None:
            hint = " `indexfarm reject` turns down what it holds." if run.state is RunState.HELD else ""
            raise InputError(f"Run {run_id} has ended already: its state is {run.state}.{hint}")
        end_run(session, run, RunState.CANCELLED)
        session.add(AuditEvent(user=workspace.config.user, action="cancel", run_id=run_id))


def resume(workspace: Workspace, run_id: int, token: str | None = None) -> int:
    """Returns the run to carry on with: this one, or a new one with its request if it ended unpublished."""
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        overtaken = any(outcome.state is OutcomeState.SUPERSEDED for outcome in outcomes_of(session, run_id))
        if run.finished_at is None:
            if run.state is RunState.INTERRUPTED:
                move(run, RunState.RUNNING)
            run.seen_at = now()
            unfinished = (col(RunStep.run_id) == run_id, col(RunStep.state).in_(UNFINISHED_STEP))
            session.exec(delete(RunStep).where(*unfinished))
        elif run.state not in (RunState.FAILED, RunState.CANCELLED) and not overtaken:
            return run_id
        session.add(AuditEvent(user=workspace.config.user, action="resume", run_id=run_id))
    if run.finished_at is None:
        if run.software != software():
            replan(workspace, run)
        return run_id
    return submit_again(workspace, run, hold=overtaken, token=token)
