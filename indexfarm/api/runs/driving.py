"""Chooses the workers for a calculating call, and sees its run through."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from typing import TYPE_CHECKING

from indexfarm.config import Config
from indexfarm.errors import InputError
from indexfarm.patience import patiently
from indexfarm.workers.broker_address import find_broker
from indexfarm.workers.processes.embedded import EmbeddedFarm

if TYPE_CHECKING:
    from indexfarm.scheduler.recovery import Progress
    from indexfarm.workspace import Workspace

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
