"""Ends a run, or plans it again on the newest input."""

import logging
from collections.abc import Iterable

from sqlmodel import Session

from indexfarm.errors import InputError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import RunState, StepState, move
from indexfarm.models.published import last_publication_id
from indexfarm.models.runs import Outcome, Run, get_run, steps_of
from indexfarm.planning.submit import replan
from indexfarm.workspace import Workspace

log = logging.getLogger(__name__)


def plan_again(workspace: Workspace, run: Run) -> None:
    try:
        replan(workspace, run)
    except InputError as error:
        fail(workspace, run.id, str(error))


def fail(workspace: Workspace, run_id: int, cause: str) -> None:
    with workspace.database.exclusive() as session:
        run = get_run(session, run_id)
        if run.state is RunState.RUNNING:
            end_run(session, run, RunState.FAILED, note=cause)


def end_run(
    session: Session, run: Run, state: RunState, outcomes: Iterable[Outcome] = (), note: str = ""
) -> None:
    move(run, state)
    run.finished_at = now()
    run.replace_note(note)
    computed = sum(step.state is StepState.COMPUTED for step in steps_of(session, run.id))
    run.computed += computed
    run.reused += max(0, run.resolved - computed)
    run.last_publication = last_publication_id(session)
    session.add_all(outcomes)
    log.info("run %s", state, extra={"run": run.id})
