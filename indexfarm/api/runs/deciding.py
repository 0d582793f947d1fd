"""Decides on a hold from a form, which shows both previews. It never waits for a calculation."""

from dataclasses import dataclass, replace

from indexfarm.api.arguments import to_reason
from indexfarm.api.runs.driving import Start
from indexfarm.errors import InputError
from indexfarm.publishing.decisions import deciding
from indexfarm.publishing.decisions.holds import NothingHeldError
from indexfarm.publishing.decisions.previews import Action, Decision, Preview
from indexfarm.publishing.decisions.rehearsals import rehearse
from indexfarm.workspace import Workspace

CHOICES = ("forward_only", "within_windows", "keep_unpublished")


@dataclass(frozen=True)
class Form:
    action: str = ""
    """`approve`, `reject` or `preview`."""
    seen: str = ""
    """The token of the preview that the page showed for that action."""
    reason: str = ""
    override: str = ""
    forward_only: bool = False
    within_windows: bool = False
    keep_unpublished: bool = False

    def decision(self, action: Action, user: str) -> Decision:
        if action == "reject":
            return Decision(action, user, keep_unpublished=self.keep_unpublished, seen=self.seen)
        override = to_reason(self.override) if self.override.strip() else None
        return Decision(
            action, user, "", override, self.forward_only, within_windows=self.within_windows, seen=self.seen
        )


@dataclass(frozen=True)
class Previews:
    approve: Preview
    reject: Preview


def previews_of(workspace: Workspace, run_id: int, user: str, form: Form) -> Previews | None:
    """None if the run holds nothing. The form asks for an override, so the want of one bars nothing."""
    form = replace(form, override="" if form.within_windows else "To be given")
    try:
        return Previews(
            approve=deciding.preview(workspace, run_id, form.decision("approve", user)),
            reject=deciding.preview(workspace, run_id, form.decision("reject", user)),
        )
    except NothingHeldError:
        return None


def decide(workspace: Workspace, start: Start, run_id: int, form: Form) -> None:
    user = workspace.config.user
    if form.action == "preview":
        _calculate_if_behind(workspace, start, run_id, form.decision("approve", user))
        return
    if form.action not in ("approve", "reject"):
        raise InputError("Choose Approve or Reject.")
    decision = form.decision("approve" if form.action == "approve" else "reject", user)
    shown, _ = deciding.decide(workspace, run_id, replace(decision, reason=to_reason(form.reason)))
    if shown.is_behind:
        raise InputError(
            f"What run {run_id} would publish has changed since the page showed it. Preview it again."
        )


def _calculate_if_behind(workspace: Workspace, start: Start, run_id: int, decision: Decision) -> None:
    shown = deciding.preview(workspace, run_id, decision)
    if shown.is_behind and not shown.calculating:
        start(lambda workspace, token: rehearse(workspace, run_id, decision, token))
