"""Chooses the workers for a calculating call, and sees its run through."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING

from indexfarm.errors import InputError, UnavailableError
from indexfarm.runtime.config import Config
from indexfarm.runtime.patience import patiently
from indexfarm.workers.broker_address import find_broker
from indexfarm.workers.processes.embedded import EmbeddedFarm

if TYPE_CHECKING:
    from indexfarm.scheduler.recovery import Progress
    from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)

Start = Callable[[Callable[["Workspace", str], int]], int]
"""Given a function that submits a run under a token, starts that run, and returns its number."""
ProgressCallback = Callable[[int, int, str], None]
"""Called with the steps done, the steps in all, and what the run is waiting for, if anything."""


def calculate(
    config: Config,
    submit: Callable[[], tuple[Workspace, int]],
    *,
    inline: bool,
    workers: int | None,
    progress: ProgressCallback | None,
) -> int:
    """An embedded farm is started before `submit`, so that it gets ready while the run is being planned."""
    if workers is not None and workers < 1:
        raise InputError("The number of workers must be 1 or more.")
    url = None if inline else find_broker(config)
    with nullcontext() if inline or url else EmbeddedFarm(config, workers) as embedded:

        def tell(cause: str) -> None:
            if progress:
                progress(0, 0, cause)

        # Before the run is recorded, so that a Ctrl-C during this import leaves none behind.
        from indexfarm.workers.driving import FarmDriver, drive_inline

        workspace, run_id = patiently(submit, config.connect_seconds, tell)

        def watch(state: Progress) -> None:
            if progress:
                progress(state.done, state.steps, state.note)

        if url := embedded.url if embedded else url:
            FarmDriver(workspace, url, embedded).drive(run_id, watch)
        else:
            drive_inline(workspace, run_id, watch if progress else None)
    return run_id


def hand_over(config: Config, submit: Callable[[], tuple[Workspace, int]]) -> int:
    """Records the run, and leaves it to the workers. If it cannot be sent now, beat's sweep sends it."""
    from indexfarm.workers.driving import FarmDriver

    url = find_broker(config)
    if url is None:
        raise InputError(
            "A run that is not waited for needs a farm to carry it: start `indexfarm up`, "
            "or set INDEXFARM_BROKER_URL."
        )
    workspace, run_id = patiently(submit, config.connect_seconds)
    try:
        FarmDriver(workspace, url, None).hand_over(run_id)
    except UnavailableError as error:
        log.warning("a run waits for the sweep: %s", error, extra={"run": run_id})
    return run_id
