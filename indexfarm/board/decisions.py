"""Approves or rejects a hold in the name of a login. It never waits for a calculation."""

import logging
from dataclasses import dataclass
from typing import Any

from indexfarm.api.arguments import to_reason
from indexfarm.board.reading.run_record import hold_version
from indexfarm.errors import InputError, UnavailableError
from indexfarm.models.lifecycle import RunState
from indexfarm.publishing.decisions.approval import Consent, approve
from indexfarm.publishing.decisions.holds import held_outcomes
from indexfarm.publishing.decisions.rejection import reject
from indexfarm.scheduler.execute.waves import advance
from indexfarm.tasks.broker import check_broker
from indexfarm.tasks.dispatch import dispatch
from indexfarm.workspace import Workspace

LONGEST_REASON = 2000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Decision:
    """As the form has it."""

    action: str = ""
    seen: str = ""
    """The version of the hold that the page showed."""
    reason: str = ""
    override: str = ""
    forward_only: bool = False


def decide(workspace: Workspace, app: Any, run_id: int, user: str, decision: Decision) -> None:
    if decision.action not in ("approve", "reject"):
        raise InputError("Choose Approve or Reject.")
    if max(len(decision.reason), len(decision.override)) > LONGEST_REASON:
        raise InputError(f"A reason may have {LONGEST_REASON:,} characters at most.")
    reason = to_reason(decision.reason)
    with workspace.database.reading() as session:
        run, held = held_outcomes(session, run_id)
    if decision.seen != hold_version(run, held):
        raise InputError(f"What run {run_id} holds has changed since the page showed it. Read it again.")
    if decision.action == "reject":
        reject(workspace, run_id, user, reason)
        return
    consent = Consent(user, reason, decision.override.strip() or None, decision.forward_only)
    if approve(workspace, run_id, consent) is RunState.RUNNING:
        _send_to_farm(workspace, app, run_id)


def _send_to_farm(workspace: Workspace, app: Any, run_id: int) -> None:
    """The approval is recorded by now. If the run cannot be sent, beat's sweep sends it."""
    try:
        check_broker(app)
        wave = advance(workspace, run_id)
        if wave:
            dispatch(app, workspace, wave)
    except UnavailableError as error:
        log.warning("an approved run waits for the sweep: %s", error, extra={"run": run_id})
