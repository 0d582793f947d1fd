"""What all tasks share: the worker's workspace, retries, and the check of the software version."""

import logging
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

from celery import shared_task

from indexfarm.errors import IndexFarmError, UnavailableError
from indexfarm.runtime.config import Config
from indexfarm.runtime.patience import backoff, longest_delay
from indexfarm.scheduler.execute.leases import worker_name
from indexfarm.scheduler.recovery import set_note
from indexfarm.version import software
from indexfarm.workspace import Workspace

Function = TypeVar("Function", bound=Callable[..., Any])

_REFUSALS = 30

log = logging.getLogger(__name__)


class OtherVersionError(IndexFarmError):
    """The worker runs other software than the one that planned the run."""


def task(name: str) -> Callable[[Function], Function]:
    """Registers a function, which takes the Celery task as its first argument, as `indexfarm.NAME`."""
    register = shared_task(name=f"indexfarm.{name}", bind=True, max_retries=None, throws=(IndexFarmError,))
    return cast(Callable[[Function], Function], register)


@cache
def workspace() -> Workspace:
    return Workspace(Config.load())


@contextmanager
def retrying(celery_task: Any, run: int, give_up: Callable[[str], None]) -> Iterator[None]:
    """Retry an outage with backoff. Once it has lasted too long, tell `give_up` the cause, and fail."""
    try:
        yield
    except UnavailableError as error:
        retries = celery_task.request.retries
        if sum(map(longest_delay, range(retries))) >= Config.load().outage_seconds:
            with suppress(UnavailableError):
                give_up(f"{error} Gave up after {retries} retries.")
            raise
        log.warning("trying again: %s", error)
        with suppress(UnavailableError):
            set_note(workspace(), run, f"{error} Trying again.", is_sign_of_life=True)
        raise celery_task.retry(exc=error, countdown=backoff(retries)) from None


def require_software(celery_task: Any, run: int, wanted: str) -> None:
    """Pass the task on to another worker if this one could calculate differently."""
    if wanted == software():
        return
    refusal = OtherVersionError(
        f"Worker {worker_name()} has version {software()}, and refuses steps of {wanted}."
    )
    log.warning("%s", refusal)
    set_note(workspace(), run, str(refusal))
    if celery_task.request.retries < _REFUSALS:
        raise celery_task.retry(exc=refusal, countdown=random.uniform(0.1, 1))
    raise refusal
