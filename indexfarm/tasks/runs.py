"""The tasks that a run is made of. Each can be delivered twice, or late, without harm."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from indexfarm.errors import CalculationError, UnavailableError
from indexfarm.redaction import without_passwords
from indexfarm.scheduler.conclusion import conclude, fail
from indexfarm.scheduler.execution import execute
from indexfarm.scheduler.leases import give_up
from indexfarm.scheduler.recovery import set_note
from indexfarm.scheduler.waves import advance
from indexfarm.tasks.base import require_software, retrying, task, workspace
from indexfarm.tasks.dispatch import dispatch


def _steps(
    self: Any, *, run: int, indices: str, dates: str, steps: list[str], plan: str, software: str
) -> str:
    with retrying(self, lambda cause: give_up(workspace(), run, steps, cause)):
        require_software(self, run, software)
        result = execute(workspace(), run, plan, steps)
    if result.errors:
        raise CalculationError(" ".join(dict.fromkeys(result.errors)))
    return f"{result.computed} computed, {result.reused} reused"


screen = task("screen", throws=(CalculationError,))(_steps)
calculate = task("calculate", throws=(CalculationError,))(_steps)


@task("advance")
def advance_run(self: Any, *, run: int, wave: int, software: str) -> str:
    with _steering(self, run, software):
        # After a failed try the wave may be recorded but not sent, so a retry starts from SQL.
        return _send_next(self.app, run, None if self.request.retries else wave)


@task("publish")
def publish_run(self: Any, *, run: int, indices: str, wave: int, software: str) -> str:
    with _steering(self, run, software):
        state = conclude(workspace(), run, wave)
        return _send_next(self.app, run, wave + 1) if state == "running" else state


def _send_next(app: Any, run: int, after_wave: int | None) -> str:
    wave = advance(workspace(), run, after_wave)
    if wave is None:
        return "nothing to do"
    dispatch(app, workspace(), wave)
    return (
        f"{sum(len(batch.steps) for batch in wave.batches)} steps sent"
        if wave.batches
        else "ready to publish"
    )


@contextmanager
def _steering(celery_task: Any, run: int, software: str) -> Iterator[None]:
    """A fault that is no outage would come back at every try, so it ends the run."""
    with retrying(celery_task, lambda cause: fail(workspace(), run, cause)):
        require_software(celery_task, run, software)
        try:
            yield
        except UnavailableError as error:
            set_note(workspace(), run, str(error))
            raise
        except Exception as error:
            fail(workspace(), run, without_passwords(f"{type(error).__name__}: {error}"))
            raise
