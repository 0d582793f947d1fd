"""Approves or rejects a hold in the name of a login. It never waits for a calculation."""

import logging
import uuid
from dataclasses import dataclass, replace
from typing import Any

from indexfarm.api.arguments import to_reason
from indexfarm.errors import InputError, UnavailableError
from indexfarm.publishing.decisions import deciding
from indexfarm.publishing.decisions.previews import Action, Decision, Preview
from indexfarm.publishing.decisions.rehearsals import rehearse
from indexfarm.scheduler.execute.waves import advance
from indexfarm.tasks.broker import check_broker
from indexfarm.tasks.dispatch import dispatch
from indexfarm.workspace import Workspace

LONGEST_REASON = 2000
CHOICES = ("forward_only", "keep_unpublished")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Form:
    action: str = ""
    """`approve`, `reject` or `preview`."""
    seen: str = ""
    """The token of the preview that the page showed for that action."""
    reason: str = ""
    override: str = ""
    forward_only: bool = False
    keep_unpublished: bool = False

    def decision(self, action: Action, user: str) -> Decision:
        if action == "reject":
            return Decision(action, user, keep_unpublished=self.keep_unpublished, seen=self.seen)
        return Decision(action, user, "", self.override.strip() or None, self.forward_only, seen=self.seen)


@dataclass(frozen=True)
class Previews:
    approve: Preview
    reject: Preview


def previews_of(workspace: Workspace, run_id: int, user: str, form: Form) -> Previews:
    """The form has a field for the override, so the want of one does not bar the approval yet."""
    form = replace(form, override="To be given")
    return Previews(
        approve=deciding.preview(workspace, run_id, form.decision("approve", user)),
        reject=deciding.preview(workspace, run_id, form.decision("reject", user)),
    )


def decide(workspace: Workspace, app: Any, run_id: int, user: str, form: Form) -> None:
    if form.action == "preview":
        _calculate_if_behind(workspace, app, run_id, form.decision("approve", user))
        return
    if form.action not in ("approve", "reject"):
        raise InputError("Choose Approve or Reject.")
    if max(len(form.reason), len(form.override)) > LONGEST_REASON:
        raise InputError(f"A reason may have {LONGEST_REASON:,} characters at most.")
    decision = form.decision("approve" if form.action == "approve" else "reject", user)
    shown, _ = deciding.decide(workspace, run_id, replace(decision, reason=to_reason(form.reason)))
    if shown.is_behind:
        raise InputError(
            f"What run {run_id} would publish has changed since the page showed it. Preview it again."
        )


def _calculate_if_behind(workspace: Workspace, app: Any, run_id: int, decision: Decision) -> None:
    """If the dry run cannot be sent, beat's sweep sends it."""
    shown = deciding.preview(workspace, run_id, decision)
    if not shown.is_behind or shown.calculating:
        return
    dry_run = rehearse(workspace, run_id, decision, str(uuid.uuid4()))
    try:
        check_broker(app)
        if wave := advance(workspace, dry_run):
            dispatch(app, workspace, wave)
    except UnavailableError as error:
        log.warning("a dry run waits for the sweep: %s", error, extra={"run": dry_run})
