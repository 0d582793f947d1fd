"""Sends stalled runs again, from SQL. This is what makes a lost message, worker or broker harmless."""

import logging
from typing import Any

from indexfarm.errors import DamagedFileError
from indexfarm.models.lifecycle import (
    RunState,
)
from indexfarm.models.runs import get_run
from indexfarm.planning.run_end import fail
from indexfarm.scheduler.execute.waves import advance
from indexfarm.scheduler.recovery import Progress, progress_of, running_runs, set_note
from indexfarm.tasks.broker import has_message_waiting, listening_workers, why_unheard
from indexfarm.tasks.dispatch import dispatch
from indexfarm.version import software
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


def _is_stalled(workspace: Workspace, progress: Progress) -> bool:
    return progress.state is RunState.RUNNING and progress.idle_seconds >= workspace.config.stall_seconds


def revive(app: Any, workspace: Workspace, progress: Progress) -> None:
    """Send the run's remaining work again if nobody is on it, and it is not merely waiting its turn."""
    id = progress.run_id
    if not _is_stalled(workspace, progress) or has_message_waiting(app, id):
        return
    with workspace.database.reading() as session:
        planned_by = get_run(session, id).software
        progress = progress_of(session, id)
    if not _is_stalled(workspace, progress):
        return
    if planned_by != software():
        set_note(workspace, id, f"Version {planned_by} planned it. `indexfarm resume {id}` plans it anew.")
    elif wave := advance(workspace, id):
        log.warning("run stalled: sending it again", extra={"run": id})
        dispatch(app, workspace, wave)


def sweep(app: Any, workspace: Workspace) -> None:
    """Revive the stalled runs, and note on those that no worker can take why they wait."""
    with workspace.database.reading() as session:
        runs = [progress_of(session, id) for id in running_runs(session)]
    stalled = [run for run in runs if _is_stalled(workspace, run)]
    workers = listening_workers(app) if stalled else {}
    for run in stalled:
        if unheard := why_unheard(workers, workspace.config, run.queues):
            set_note(workspace, run.run_id, unheard)
        try:
            revive(app, workspace, run)
        except DamagedFileError as error:
            fail(workspace, run.run_id, str(error))
