"""Who is working on a step. The claim lives in SQL, so it outlasts the broker and the worker."""

import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import bindparam, exists
from sqlmodel import Session, col, or_, select, update

from indexfarm.errors import UnavailableError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import UNFINISHED_STEP, RunState, StepState, move, states_before
from indexfarm.models.runs import Run, RunStep
from indexfarm.scheduler.execute.stopping import Lease, stoppable
from indexfarm.workspace import Workspace

MAX_ATTEMPTS = 4
RENEWALS_PER_LEASE = 4

_SHORTEST_WAIT_SECONDS = 0.25
_STARTED = secrets.token_hex(3)

log = logging.getLogger(__name__)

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
_END = update(RunStep).where(*_THE_STEP, or_(*(col(RunStep.state) == state for state in UNFINISHED_STEP)))
_UPDATE_HELD = update(RunStep).where(
    *_THE_STEP, col(RunStep.state) == StepState.RUNNING, col(RunStep.worker) == bindparam("the_worker")
)


class StepTakenError(Exception):
    """Another process holds the step. It is worth asking again after `wait_seconds`."""

    def __init__(self, wait_seconds: float) -> None:
        super().__init__(wait_seconds)
        self.wait_seconds = wait_seconds


@dataclass(frozen=True)
class HeldStep:
    run_id: int
    name: str
    worker: str
    age_seconds: float
    """Since this attempt began."""
    silent_seconds: float
    """Since its lease was last renewed."""

    @classmethod
    def of(cls, step: RunStep) -> "HeldStep":
        silent = (now() - step.seen_at).total_seconds()
        return cls(step.run_id, step.name, step.worker, step.seconds + silent, silent)


def worker_name() -> str:
    """A restarted container has the same host name and process ids, and must not pass for the old one."""
    return f"{socket.gethostname()}:{os.getpid()}:{_STARTED}"


def held_steps(session: Session) -> list[HeldStep]:
    """Those of the runs under way, oldest first."""
    query = select(RunStep).join(Run).where(Run.state == RunState.RUNNING, RunStep.state == StepState.RUNNING)
    return sorted(map(HeldStep.of, session.exec(query)), key=lambda step: -step.age_seconds)


def locked_step(session: Session, run: Run, name: str) -> RunStep | None:
    """None once the run has stopped or been planned anew."""
    query = select(RunStep).where(*_THE_STEP).with_for_update(of=RunStep)
    return session.exec(query, params=_naming(run, name)).first()


def _naming(run: Run, name: str) -> dict[str, object]:
    return {"the_run": run.id, "the_plan": run.plan_file, "the_step": name}


def claim(session: Session, run: Run, name: str, lease_seconds: float) -> RunStep | None:
    """Take the step, and return it as running; or return it ended, if another worker saw to that.

    None once the run has stopped or been planned anew. Raises StepTakenError while another's lease holds.
    """
    mine = _naming(run, name) | {"worker": worker_name(), "seen_at": now()}
    if session.connection().execute(_TAKE_FRESH, mine).rowcount:
        return RunStep(run_id=run.id, name=name, queue="", state=StepState.RUNNING)
    step = locked_step(session, run, name)
    if step is None or step.state not in UNFINISHED_STEP:
        return step
    if step.state is StepState.QUEUED:
        _begin_attempt(step)
    elif step.worker != worker_name():  # If it is ours, an outage kept us from recording the last try.
        _require_lapsed(HeldStep.of(step), lease_seconds)
        _begin_attempt(step)
    step.seconds = 0
    step.seen_at = now()
    return step


def _require_lapsed(held: HeldStep, lease_seconds: float) -> None:
    seconds_left = lease_seconds - held.silent_seconds
    if seconds_left > 0:
        # Most steps are short, so a young one is asked after sooner.
        raise StepTakenError(max(_SHORTEST_WAIT_SECONDS, min(held.age_seconds, seconds_left)))


def _begin_attempt(step: RunStep) -> None:
    if step.attempts >= MAX_ATTEMPTS:
        move(step, StepState.FAILED)
        step.error = f"The step '{step.name}' lost its worker {step.attempts} times. It may need more memory."
    else:
        move(step, StepState.RUNNING)
        step.attempts += 1
        step.worker = worker_name()


def end_step(session: Session, run: Run, name: str, state: StepState, **columns: object) -> None:
    """The first to end a step decides, even if its lease had run out: all would find the same."""
    values = {"state": state, "seen_at": now(), **columns}
    session.connection().execute(_END, _naming(run, name) | values)


def hand_back(session: Session, run: Run, name: str, cause: str) -> None:
    """Queue a step again after an outage, which uses up no attempt. It stays with whoever took it over."""
    queued = _UPDATE_HELD.values(state=StepState.QUEUED, attempts=RunStep.attempts - 1)
    values = {"the_worker": worker_name(), "error": cause, "seconds": 0, "seen_at": now()}
    session.connection().execute(queued, _naming(run, name) | values)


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
def heartbeat(
    workspace: Workspace, run_id: int, step: str | None = None, plan_file: str = ""
) -> Iterator[None]:
    """Show that this process is working: on a claimed step of that plan, or else on the run itself.

    Work that passes the time limit, or that nobody wants any more, is stopped.
    """
    lease = Lease(run_id, step, plan_file, worker_name(), time.monotonic())
    pause = workspace.config.lease_seconds / RENEWALS_PER_LEASE
    is_over = threading.Event()

    def beat(stop_work: Callable[[], None]) -> None:
        while not is_over.wait(pause):
            if not review(workspace, lease, is_working=True):
                stop_work()
                return

    with stoppable(lease) as stop_work:
        thread = threading.Thread(target=beat, args=[stop_work], name="heartbeat", daemon=True)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
    thread.join(pause)  # No longer, as it may be waiting on a silent connection.


def review(workspace: Workspace, lease: Lease, *, is_working: bool) -> bool:
    """Returns whether the work may go on. If so, and its process `is_working`, the lease is renewed."""
    fields = {"run": lease.run_id, "step": lease.step}
    try:
        cause = _why_unwanted(workspace, lease) or _enforce_time_limit(workspace, lease)
        if cause:
            log.warning("stopping the work: %s", cause, extra=fields)
            return False
        if is_working:
            _renew(workspace, lease)
    except UnavailableError as error:
        log.warning("heartbeat missed: %s", error, extra=fields)
    return True


def _why_unwanted(workspace: Workspace, lease: Lease) -> str | None:
    with workspace.database.reading() as session:
        run = session.get(Run, lease.run_id)
        step = session.get(RunStep, (lease.run_id, lease.step)) if lease.step else None
    if run is None or run.state is RunState.CANCELLED:
        return "The run was cancelled."
    if lease.step is None:
        return None  # Whoever publishes ends the run, or plans it anew, under its own lease.
    if run.state is not RunState.RUNNING or run.plan_file != lease.plan_file:
        return "The run has stopped, or been planned anew."
    if step is not None and step.state not in UNFINISHED_STEP:
        return "Another process has ended the step."
    return None


def _enforce_time_limit(workspace: Workspace, lease: Lease) -> str | None:
    """Fails a step that is overdue, and returns the cause. Publishing is tried again instead."""
    limit = workspace.config.step_limit_seconds
    if lease.age_seconds <= limit:
        return None
    work = f"The step '{lease.step}'" if lease.step else "Publishing"
    cause = f"{work} passed its time limit of {limit:g} seconds, which INDEXFARM_STEP_LIMIT_SECONDS sets."
    if lease.step:
        _update_held(workspace, lease, state=StepState.FAILED, error=cause)
    return cause


def _renew(workspace: Workspace, lease: Lease) -> None:
    if lease.step:
        _update_held(workspace, lease)
        return
    with workspace.database.writing() as session:
        session.exec(update(Run).where(col(Run.id) == lease.run_id).values(seen_at=now()))


def _update_held(workspace: Workspace, lease: Lease, **columns: object) -> None:
    """Changes nothing if the step has passed to another process."""
    which = {
        "the_run": lease.run_id,
        "the_plan": lease.plan_file,
        "the_step": lease.step,
        "the_worker": lease.worker,
    }
    with workspace.database.writing() as session:
        values = {"seen_at": now(), "seconds": lease.age_seconds, **columns}
        session.connection().execute(_UPDATE_HELD, which | values)
