"""Sends stalled runs again, from SQL. This is what makes a lost message, worker or broker harmless."""

import logging
from typing import Any

from indexfarm.models.runs import get_run
from indexfarm.scheduler.recovery import Progress, progress_of, running_runs
from indexfarm.scheduler.waves import advance
from indexfarm.tasks.base import task, workspace
from indexfarm.tasks.dispatch import dispatch, queue_lengths
from indexfarm.version import software
from indexfarm.workspace import Workspace

_PATIENCE_BEHIND_A_QUEUE = 25

log = logging.getLogger(__name__)


def revive(app: Any, space: Workspace, progress: Progress) -> bool:
    """Send the run's remaining work again if nobody is on it, and it is not merely waiting its turn."""
    stall = space.config.stall_seconds
    if progress.state != "running" or progress.idle_seconds < stall:
        return False
    lengths = queue_lengths(app)
    if (
        any(lengths[queue] for queue in progress.queues)
        and progress.idle_seconds < _PATIENCE_BEHIND_A_QUEUE * stall
    ):
        return False
    with space.database.reading() as session:
        if get_run(session, progress.run_id).software != software():
            return False
    wave = advance(space, progress.run_id)
    if wave is not None:
        log.warning("run stalled: sending it again", extra={"run": progress.run_id})
        dispatch(app, space, wave)
    return wave is not None


@task("sweep", ignore_result=True)
def sweep(self: Any) -> str:
    with workspace().database.reading() as session:
        runs = [progress_of(session, id) for id in running_runs(session)]
    return f"{sum(revive(self.app, workspace(), run) for run in runs)} of {len(runs)} running runs sent again"
