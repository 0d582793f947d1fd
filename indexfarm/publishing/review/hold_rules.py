"""When a restatement needs a person's approval. The first rule that applies gives the reason."""

from collections.abc import Sequence

from indexfarm.models.runs import Run
from indexfarm.planning.request import Request
from indexfarm.publishing.causes.tracing import Causes
from indexfarm.publishing.review.policy import Policy

HELD_AS_ASKED = "Held as asked."


def why_restatement_is_held(
    run: Run,
    request: Request,
    policy: Policy,
    causes: Causes,
    *,
    left_alone: int,
    beyond_window: str | None,
    findings: Sequence[str],
) -> str | None:
    """`findings` describes those that hold, and that the restatement would bring to published days.

    On `left_alone` of its days it would also publish what someone had chosen not to.
    """
    if beyond_window and not (request.override or request.forward_only):
        return beyond_window
    if not run.is_all_or_nothing and causes.software:
        return "A new version of the software would restate it."
    if not run.is_all_or_nothing:
        return "Late data or a new definition would restate it."
    if causes.foreign:
        return "Changes other than this correction would restate it."
    if findings:
        return f"The new values look wrong. {findings[0]}."
    if run.is_correction and left_alone:
        return (
            f"On {left_alone:,} of the days it would also publish what a forward-only correction left alone. "
            "Approve it to publish both, or with --forward-only to publish neither."
        )
    if policy.second_approver:
        return "A restatement needs a second approver."
    return HELD_AS_ASKED if request.hold else None


def why_new_days_are_held(run: Run, request: Request, policy: Policy) -> str | None:
    """For a run that restates nothing. A correction only has new days where it releases held ones."""
    if run.is_correction and policy.second_approver:
        return "A correction that releases a held day needs a second approver."
    return HELD_AS_ASKED if request.hold else None
