"""Who is working on a step. The claim lives in SQL, so it outlasts the broker and the worker."""

import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from sqlalchemy import Integer, bindparam, exists
from sqlmodel import Session, col, or_, select, update

from indexfarm.errors import UnavailableError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import (
    UNFINISHED_STEP,
    RunState,
    StepState,
    move,
    states_before,
)
from indexfarm.models.runs import Run, RunStep
from indexfarm.workspace import Workspace

MAX_ATTEMPTS = 4

log = logging.getLogger(__name__)

_STARTED = secrets.token_hex(3)

# Built once: putting a statement together costs more than a small step does.
_THE_STEP = (
    col(RunStep.run_id) == bindparam("the_run"),
    col(RunStep.name) == bindparam("the_step"),
    exists().where(
        col(Run.id) == bindparam("the_run"),
        col(Run.state) == RunState.RUNNING,
        col(Run.plan_file) == bindparam("the_plan"),
    ),
)
_TAKE_FRESH = (
    update(RunStep)
    .where(*_THE_STEP, col(RunStep.state) == StepState.QUEUED, col(RunStep.attempts) == 0)
    .values(state=StepState.RUNNING, attempts=1)
)
_RELEASE = (
    update(RunStep)
    .where(*_THE_STEP, or_(*(col(RunStep.state) == state for state in UNFINISHED_STEP)))
    .values(attempts=RunStep.attempts - bindparam("refund", type_=Integer))
)


def worker_name() -> str:
    """A restarted container has the same host name and process ids, and must not pass for the old one."""
    return f"{socket.gethostname()}:{os.getpid()}:{_STARTED}"


def locked_step(session: Session, run: Run, name: str) -> RunStep | None:
    """None once the run has stopped or been planned anew."""
    query = select(RunStep).where(*_THE_STEP).with_for_update(of=RunStep)
    return session.exec(query, params=_naming(run, name)).first()


def _naming(run: Run, name: str) -> dict[str, object]:
    return {"the_run": run.id, "the_plan": run.plan_file, "the_step": name}


def release(session: Session, run: Run, name: str, state: StepState, **columns: object) -> None:
    """End an attempt, unless the step has ended already. One that is queued again has used up no attempt."""
    values = {"state": state, "seen_at": now(), "refund": int(state is StepState.QUEUED), **columns}
    session.connection().execute(_RELEASE, _naming(run, name) | values)


def claim(workspace: Workspace, run: Run, name: str) -> RunStep | None:
    """Take the step, and return it as running; or return it ended, if another worker saw to that.

    A message delivered twice waits here for the first, so that its chord does not fire early.
    """
    lease = timedelta(seconds=workspace.config.lease_seconds)
    while True:
        with workspace.database.writing() as session:
            mine = _naming(run, name) | {"worker": worker_name(), "seen_at": now()}
            if session.connection().execute(_TAKE_FRESH, mine).rowcount:
                return RunStep(run_id=run.id, name=name, queue="", state=StepState.RUNNING)
            step = locked_step(session, run, name)
            if step is None or step.state not in UNFINISHED_STEP:
                return step
            if step.state is StepState.RUNNING and step.worker == worker_name():
                step.seen_at = now()  # An outage kept this process from recording its last try.
                return step
            if step.state is StepState.QUEUED or now() - step.seen_at > lease:
                if step.attempts >= MAX_ATTEMPTS:
                    move(step, StepState.FAILED)
                    step.error = (
                        f"The step '{name}' lost its worker {step.attempts} times. It may need more memory."
                    )
                else:
                    move(step, StepState.RUNNING)
                    step.attempts = step.attempts + 1
                    step.worker = worker_name()
                step.seen_at = now()
                return step
        time.sleep(0.1)


def give_up(workspace: Workspace, run_id: int, names: Sequence[str], cause: str) -> None:
    """Fail those of the steps that have not ended, once retrying has gone on long enough."""
    unfinished = (col(RunStep.name).in_(names), col(RunStep.state).in_(states_before(StepState.FAILED)))
    with workspace.database.writing() as session:
        session.exec(
            update(RunStep)
            .where(col(RunStep.run_id) == run_id, *unfinished)
            .values(state=StepState.FAILED, error=cause)
        )


@contextmanager
def heartbeat(workspace: Workspace, run_id: int, step: str | None = None) -> Iterator[None]:
    """Show that this process is alive and working: on a claimed step, or else on the run itself."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(workspace.config.lease_seconds / 4):
            try:
                with workspace.database.writing() as session:
                    _touch(session, run_id, step)
            except UnavailableError as error:
                log.warning("heartbeat missed: %s", error, extra={"run": run_id, "step": step})

    thread = threading.Thread(target=beat, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _touch(session: Session, run_id: int, step: str | None) -> None:
    mine = (
        col(RunStep.run_id) == run_id,
        col(RunStep.name) == step,
        col(RunStep.worker) == worker_name(),
        col(RunStep.state) == StepState.RUNNING,
    )
    rows = update(RunStep).where(*mine) if step else update(Run).where(col(Run.id) == run_id)
    session.exec(rows.values(seen_at=now()))
