"""The tasks that a run is made of. Each can be delivered twice, or late, without harm."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from celery.exceptions import Ignore

from indexfarm.errors import CalculationError, DamagedFileError, IndexFarmError, UnavailableError
from indexfarm.models.lifecycle import OutcomeState, RunState
from indexfarm.models.runs import get_run, outcomes_of
from indexfarm.planning.run_end import fail
from indexfarm.runtime.redaction import without_passwords
from indexfarm.scheduler.execute.batch import execute
from indexfarm.scheduler.execute.leases import MAX_ATTEMPTS, StepTakenError, give_up
from indexfarm.scheduler.execute.waves import advance
from indexfarm.scheduler.finish import conclude
from indexfarm.tasks.base import require_software, retrying, task, workspace
from indexfarm.tasks.broker import reaching_broker
from indexfarm.tasks.dispatch import dispatch

_MAX_STEERING_ATTEMPTS = 2 * MAX_ATTEMPTS
"""More than a step has, since messages delivered twice at once count too."""


def _steps(
    self: Any,
    *,
    run: int,
    indices: str,
    dates: str,
    steps: list[str],
    plan: str,
    software: str,
    part: str | None = None,
) -> str:
    with retrying(self, run, lambda cause: give_up(workspace(), run, steps, cause)):
        require_software(self, run, software)
        try:
            result = execute(workspace(), run, plan, steps, part)
        except StepTakenError as taken:
            _come_back_later(self, taken.wait_seconds)
        except DamagedFileError as error:
            fail(workspace(), run, f"{error} Do all workers use the same store?")
            raise
    if result.errors:
        raise CalculationError(" ".join(dict.fromkeys(result.errors)))
    return f"{result.computed} computed, {result.reused} reused"


def _come_back_later(celery_task: Any, seconds: float) -> NoReturn:
    """A copy of a message must not end before the original, or its chord would fire early. Nor may it wait.

    It is sent again with a delay, which takes no process. That is no retry: those count an outage's length.
    """
    with reaching_broker():
        celery_task.signature_from_request(countdown=seconds).apply_async()
    raise Ignore


screen = task("screen")(_steps)
calculate = task("calculate")(_steps)


@task("advance")
def advance_run(self: Any, *, run: int, indices: str, dates: str, wave: int, software: str) -> str:
    with _steering(self, run, software):
        # After a failed try the wave may be recorded but not sent, so a retry starts from SQL.
        return _send_next(self.app, run, None if self.request.retries else wave)


@task("publish")
def publish_run(self: Any, *, run: int, indices: str, dates: str, wave: int, software: str) -> str:
    with _steering(self, run, software):
        state = conclude(workspace(), run, wave)
        if state is RunState.RUNNING:
            return _send_next(self.app, run, None if self.request.retries else wave + 1)
        if state is not RunState.FAILED:
            return state.value
        cause = _why_failed(run)
    # This task is in no chord and is not retried, so failing it only shows the run as what it is.
    raise CalculationError(cause)


def _why_failed(run: int) -> str:
    with workspace().database.reading() as session:
        note = get_run(session, run).note
        outcomes = outcomes_of(session, run)
    failed = [outcome for outcome in outcomes if outcome.state is OutcomeState.FAILED]
    if not failed:
        return f"Run {run} failed. {note}"
    first = failed[0]
    return f"Run {run} failed for {len(failed)} of {len(outcomes)} indices. {first.index_id}: {first.message}"


def _send_next(app: Any, run: int, after_wave: int | None) -> str:
    wave = advance(workspace(), run, after_wave)
    if wave is None:
        return "nothing to do"
    dispatch(app, workspace(), wave)
    steps = sum(len(batch.steps) for batch in wave.batches)
    return f"{steps} steps sent" if steps else "ready to publish"


@contextmanager
def _steering(celery_task: Any, run: int, software: str) -> Iterator[None]:
    """A fault that is no outage would come back at every try, so it ends the run."""
    with retrying(celery_task, run, lambda cause: fail(workspace(), run, cause)):
        require_software(celery_task, run, software)
        try:
            with _counting_deaths(celery_task, run):
                yield
        except UnavailableError:
            raise
        except Exception as error:
            kind = "" if isinstance(error, IndexFarmError) else f"{type(error).__name__}: "
            fail(workspace(), run, without_passwords(f"{kind}{error}"))
            raise


@contextmanager
def _counting_deaths(celery_task: Any, run: int) -> Iterator[None]:
    """Counts the tries that never ended. A stale message that ends well takes back only its own."""
    redis = celery_task.backend.client
    key = f"{celery_task.name}.unfinished.{run}"
    memory = 3600 + int(workspace().config.step_limit_seconds)
    with reaching_broker():
        started, _ = redis.pipeline().incr(key).expire(key, memory).execute()
    try:
        if started > _MAX_STEERING_ATTEMPTS:
            raise IndexFarmError(
                f"The task {celery_task.name} lost its worker {started - 1} times. "
                "It may need more memory, or more time than INDEXFARM_STEP_LIMIT_SECONDS."
            )
        yield
    finally:
        with suppress(UnavailableError), reaching_broker():
            redis.pipeline().decr(key).expire(key, memory).execute()
