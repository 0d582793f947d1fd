"""What the checks say of days that are calculated in this process, and that no run has recorded."""

from datetime import date

from sqlmodel import select

from indexfarm.methods.checks.added import input_checks_step
from indexfarm.methods.checks.catalogue import Check, Severity
from indexfarm.methods.checks.findings import findings_of
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.steps import index_step
from indexfarm.models.runs import AcceptedFinding
from indexfarm.planning.evaluation import Evaluation
from indexfarm.publishing.review.findings import Found, within
from indexfarm.publishing.review.policy import policy_in_force
from indexfarm.workspace import Workspace


def findings_between(evaluation: Evaluation, index: IndexDefinition, first: date, last: date) -> list[Found]:
    steps = [step(index.id) for step in (index_step, input_checks_step)]
    noting = [step for step in steps if step in evaluation.plan.steps and "notes" in evaluation.outputs(step)]
    notes = [within(evaluation.output(step, "notes"), first, last) for step in noting]
    findings = findings_of(index, evaluation.output(index_step(index.id), "levels"), notes)
    return Found.listed(index.id, within(findings, first, last))


def those_that_hold(workspace: Workspace, findings: list[Found]) -> list[Found]:
    """Less those that an approval has accepted. A day with no level holds whatever the policy says."""
    holding = [found for found in findings if found.severity == Severity.HOLD]
    if not holding:
        return []
    with workspace.database.reading() as session:
        if not policy_in_force(session, workspace.config).checks_hold:
            return [found for found in holding if found.check == Check.NO_LEVEL]
        accepted = set(session.exec(select(AcceptedFinding.fingerprint)))
    return [found for found in holding if found.fingerprint not in accepted]
