"""Decides, for each index of a finished run, whether it publishes, is held or has failed."""

from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any

import numpy as np

from indexfarm.conventions.arrays import as_day, days_of
from indexfarm.errors import DamagedFileError
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import (
    OutcomeState,
    StepState,
)
from indexfarm.models.outcomes import Summary
from indexfarm.models.published import Publication
from indexfarm.models.runs import Outcome, Run, steps_of
from indexfarm.scheduler.plan.pins import run_catalog, run_results, stored_plan
from indexfarm.scheduler.plan.request import request_of
from indexfarm.scheduler.plan.submit import until_of
from indexfarm.scheduler.publish.causes import Causes, Tracer
from indexfarm.scheduler.publish.diff import Proposal, propose
from indexfarm.workspace import Workspace

LISTED_WARNINGS = 20


@dataclass
class Assessment:
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    proposals: dict[str, Proposal] = field(default_factory=dict)

    def with_state(self, *states: str) -> list[str]:
        return [id for id, outcome in self.outcomes.items() if outcome.state in states]


def failures(workspace: Workspace, run: Run) -> dict[str, str]:
    """Why each index without a result has none."""
    plan = stored_plan(workspace, run.plan_file)
    results = run_results(workspace, run)
    with workspace.database.reading() as session:
        errors = {
            step.name: step.error for step in steps_of(session, run.id) if step.state is StepState.FAILED
        }
    failed = dict(plan.failures)
    for id, built_on in plan.indices.items():
        if id not in failed and index_step(id) not in results:
            beneath = [
                f"It is built on {other}, which failed: {failed[other]}"
                for other in built_on
                if other in failed
            ]
            failed[id] = [
                *beneath,
                *(errors[name] for name in plan.ancestry([index_step(id)]) if name in errors),
            ][0]
    return failed


def assess(workspace: Workspace, run: Run, published: dict[str, Publication]) -> Assessment:
    plan = stored_plan(workspace, run.plan_file)
    results = run_results(workspace, run)
    catalog = run_catalog(workspace, run)
    until = until_of(run)
    failed = failures(workspace, run)
    assessment = Assessment()
    tracers = dict[int, Tracer]()
    for id, built_on in plan.indices.items():
        outcome = assessment.outcomes[id] = Outcome(run_id=run.id, index_id=id, state=OutcomeState.UNCHANGED)
        if id in failed:
            outcome.state = OutcomeState.FAILED
            outcome.message = failed[id]
            continue
        try:
            proposal = propose(workspace, catalog[id], results[index_step(id)], until[id], published.get(id))
            if proposal is None:
                outcome.message = f"{id} starts after {until[id]}."
                continue
            _describe(workspace, run, proposal, outcome, tracers)
        except DamagedFileError as error:
            outcome.state = OutcomeState.FAILED
            outcome.message = f"{error} `indexfarm verify RUN` remakes a run's results."
            continue
        assessment.proposals[id] = proposal
        held_beneath = [other for other in built_on if assessment.outcomes[other].state == OutcomeState.HELD]
        if held_beneath and outcome.state == OutcomeState.PUBLISHED:
            outcome.state = OutcomeState.HELD
            outcome.message = f"It is built on {held_beneath[0]}, which is held."
    if run.is_correction:
        _keep_together(assessment)
    return assessment


def _describe(
    workspace: Workspace, run: Run, proposal: Proposal, outcome: Outcome, tracers: dict[int, Tracer]
) -> None:
    previous = proposal.previous
    days = proposal.restated_days
    outcome.state = OutcomeState.PUBLISHED if proposal.changes_anything else OutcomeState.UNCHANGED
    outcome.new_days = proposal.new_days
    outcome.summary = Summary(last_day=proposal.last_day.isoformat(), **_notes(workspace, proposal))
    if previous is None or not days:
        return
    if previous.run_id not in tracers:
        tracers[previous.run_id] = Tracer(workspace, run, previous)
    causes = tracers[previous.run_id].causes(proposal.index.id, days[-1])
    outcome.impact_file = workspace.store.put_json(_impact(proposal, causes))
    outcome.summary = replace(
        outcome.summary, authors=sorted(causes.authors), forward_only=request_of(run).forward_only
    )
    if why := _why_held(run, proposal, causes):
        outcome.state = OutcomeState.HELD
        outcome.message = why


def beyond_window(proposal: Proposal) -> str | None:
    window = proposal.index.restatement_window_days
    days = proposal.restated_days
    if window is None or not days or proposal.previous is None:
        return None
    if days[0] >= proposal.previous.last_day - timedelta(window):
        return None
    return f"{days[0]} is beyond {proposal.index.id}'s restatement window of {window} days: use --override."


def _why_held(run: Run, proposal: Proposal, causes: Causes) -> str | None:
    request = request_of(run)
    if not (request.override or request.forward_only) and (why := beyond_window(proposal)):
        return why
    if not run.is_correction:
        return "Late data or a new definition would restate it."
    if causes.foreign:
        return "Changes other than this correction would restate it."
    if request.second_approver:
        return "A restatement needs a second approver."
    return "Held as asked." if request.hold else None


def _keep_together(assessment: Assessment) -> None:
    """A correction is applied to all indices or to none."""
    failed = assessment.with_state("failed")
    held = assessment.with_state("held")
    for id in assessment.with_state("published", "held"):
        outcome = assessment.outcomes[id]
        if failed:
            outcome.state = OutcomeState.PREVIEWED
            outcome.message = f"Not published, because {failed[0]} failed."
        elif held and outcome.state == OutcomeState.PUBLISHED:
            outcome.state = OutcomeState.HELD
            outcome.message = f"Held together with {held[0]}."


def _impact(proposal: Proposal, causes: Causes) -> dict[str, Any]:
    days = [move["date"] for move in proposal.moves] or [change["date"] for change in proposal.member_changes]
    return {
        "index": proposal.index.id,
        "days": len(proposal.moves),
        "first": days[0],
        "last": days[-1],
        "max_bp": max((abs(move["bp"] or 0) for move in proposal.moves), default=0.0),
        "members_gained": sorted({id for change in proposal.member_changes for id in change["gained"]}),
        "members_lost": sorted({id for change in proposal.member_changes for id in change["lost"]}),
        "causes": causes.listed,
        "cause_count": causes.count,
        "levels": proposal.moves,
        "members": proposal.member_changes,
    }


def _notes(workspace: Workspace, proposal: Proposal) -> dict[str, Any]:
    """The notes on days that are new or restated."""
    if "notes" not in proposal.outputs or not proposal.changes_anything:
        return {}
    notes = workspace.store.table(proposal.outputs["notes"])
    days = days_of(notes["date"])
    is_new = days > as_day(proposal.previous.last_day) if proposal.previous else np.True_
    restated = np.isin(days, np.array(proposal.restated_days, "datetime64[D]"))
    rows = notes.filter((is_new | restated) & (days <= as_day(proposal.last_day))).select(
        ["date", "kind", "message"]
    )
    is_warning = np.asarray(rows["kind"].to_numpy()) == "warning"
    latest = rows.filter(is_warning)[-LISTED_WARNINGS:].to_pylist()
    return {
        "carried": int((~is_warning).sum()),
        "warning_count": int(is_warning.sum()),
        "warnings": [f"{row['date']}: {row['message']}" for row in latest],
    }
