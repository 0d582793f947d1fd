"""Whether a restatement is large enough to be published, by the index's own threshold."""

from indexfarm.models.outcomes import Materiality
from indexfarm.models.runs import Run
from indexfarm.publishing.causes.window import limit_in_force
from indexfarm.publishing.record.diff import Proposal
from indexfarm.workspace import Workspace


def materiality_of(workspace: Workspace, run: Run, proposal: Proposal) -> Materiality | None:
    """None if it restates nothing, or has no threshold.

    The gaps are to the published levels, and so include what earlier corrections left unrestated.
    """
    if proposal.previous is None or not proposal.restated_days:
        return None
    threshold = limit_in_force(workspace, run, proposal.previous, "restatement_threshold_bp")
    if threshold is None:
        return None
    gaps = [move["bp"] for move in proposal.moves]
    largest = max((abs(gap) for gap in gaps if gap is not None), default=0.0)
    is_material = True
    if proposal.member_changes:
        why = "its members change"
    elif None in gaps:
        why = "a day is added or withdrawn"
    else:
        is_material = largest >= threshold
        side = "reaches" if is_material else "is under"
        why = f"its largest gap, {largest:.2f} bp, {side} its threshold of {threshold:g} bp"
    return Materiality(threshold_bp=threshold, is_material=is_material, why=why)
