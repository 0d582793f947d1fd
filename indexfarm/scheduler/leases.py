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

from sqlmodel import Session, col, select, update

from indexfarm.errors import UnavailableError
from indexfarm.models.columns import now
from indexfarm.models.runs import UNFINISHED_STEP, Run, RunStep
from indexfarm.workspace import Workspace

MAX_ATTEMPTS = 4

log = logging.getLogger(__name__)


_STARTED = secrets.token_hex(3)


def worker_name() -> str:
    """A restarted container has the same host name and process ids, and must not pass for the old one."""
    return f"{socket.gethostname()}:{os.getpid()}:{_STARTED}"


def locked_step(session: Session, run: Run, name: str) -> RunStep | None:
    """None once the run has stopped or been planned anew."""
    still_wanted = (Run.id == run.id, Run.state == "running", Run.plan_file == run.plan_file)
    query = select(RunStep).join(Run).where(RunStep.name == name, *still_wanted)
    return session.exec(query.with_for_update(of=RunStep)).first()


def claim(workspace: Workspace, run: Run, name: str) -> RunStep | None:
    """Take the step, and return it as running; or return it ended, if another worker saw to that.

    A message delivered twice waits here for the first, so that its chord does not fire early.
    """
    lease = timedelta(seconds=workspace.config.lease_seconds)
    while True:
        with workspace.database.writing() as session:
            step = locked_step(session, run, name)
            if step is None or step.state not in UNFINISHED_STEP:
                return step
            if step.state == "running" and step.worker == worker_name():
                step.seen_at = now()  # An outage kept this process from recording its last try.
                return step
            if step.state == "queued" or now() - step.seen_at > lease:
                if step.attempts >= MAX_ATTEMPTS:
                    step.state = "failed"
                    step.error = (
                        f"The step '{name}' lost its worker {step.attempts} times. It may need more memory."
                    )
                else:
                    step.state, step.attempts, step.worker = "running", step.attempts + 1, worker_name()
                step.seen_at = now()
                return step
        time.sleep(0.1)


def give_up(workspace: Workspace, run_id: int, names: Sequence[str], cause: str) -> None:
    """Fail those of the steps that have not ended, once retrying has gone on long enough."""
    unfinished = (col(RunStep.name).in_(names), col(RunStep.state).in_(UNFINISHED_STEP))
    with workspace.database.writing() as session:
        session.exec(
            update(RunStep)
            .where(col(RunStep.run_id) == run_id, *unfinished)
            .values(state="failed", error=cause)
        )


@contextmanager
def heartbeat(workspace: Workspace, run_id: int, step: str | None = None) -> Iterator[None]:
    """Show that this process is alive and working: on a claimed step, or else on the run itself."""
    mine = (
        col(RunStep.run_id) == run_id,
        col(RunStep.name) == step,
        col(RunStep.worker) == worker_name(),
        col(RunStep.state) == "running",
    )
    touch = update(RunStep).where(*mine) if step else update(Run).where(col(Run.id) == run_id)
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(workspace.config.lease_seconds / 4):
            try:
                with workspace.database.writing() as session:
                    session.exec(touch.values(seen_at=now()))
            except UnavailableError as error:
                log.warning("heartbeat missed: %s", error, extra={"run": run_id, "step": step})

    thread = threading.Thread(target=beat, name="heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
