"""What runs did, and what an unfinished one is waiting for."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

from sqlmodel import Session, col, select

from indexfarm.api.results import Record, RunResult
from indexfarm.errors import DamagedFileError
from indexfarm.marketdata.staging import Staged
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import (
    UNFINISHED_STEP,
    OutcomeState,
    RunKind,
    RunState,
    StepState,
)
from indexfarm.models.runs import Outcome, Run, RunStep, get_run, outcomes_of, steps_of
from indexfarm.planning.pins import run_results, stored_plan
from indexfarm.planning.request import request_of
from indexfarm.publishing.decisions.holds import OpenHold, open_holds
from indexfarm.scheduler.recovery import progress_of
from indexfarm.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

_LISTED_STEPS = 20
_FOR_DECISIONS = ("late_rows", "newest_cause")
_RUN_COLUMNS = {
    "run": "integer",
    "kind": "text",
    "state": "text",
    "steps": "integer",
    "done": "integer",
    "computed": "integer",
    "started": "text",
    "seconds": "number",
    "user": "text",
    "note": "text",
    "findings": "integer",
    "held": "text",
}


def timestamp(moment: datetime) -> str:
    return moment.isoformat(timespec="microseconds").replace("+00:00", "Z")


def run_result(workspace: Workspace, run_id: int, changes: Staged | None = None) -> RunResult:
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
        outcomes = outcomes_of(session, run_id)
        sent = steps_of(session, run_id)
        holds = [_hold_record(hold) for hold in open_holds(session) if hold.run != run_id]
    if changes is None:
        changes = run.correction
    impacts: dict[bool, list[Record]] = {True: [], False: []}
    for outcome in outcomes:
        if outcome.impact_file:
            applies = (
                outcome.state in (OutcomeState.PUBLISHED, OutcomeState.HELD) or run.kind is RunKind.DRY_RUN
            )
            impact = workspace.store.json(outcome.impact_file)
            shown = {name: value for name, value in impact.items() if name not in _FOR_DECISIONS}
            impacts[applies and not outcome.summary.forward_only].append(shown)
    return RunResult(
        run=run.id,
        state=run.state.value,
        steps=_step_counts(workspace, run, sent),
        restated=impacts[True],
        not_restated=impacts[False],
        indices=[_index_record(outcome) for outcome in outcomes],
        warnings=[*changes.warnings(), *_warnings(outcomes), *(run.remarks or ())],
        waiting=[] if run.finished_at else _waiting(workspace, run, sent),
        changes=changes.table_counts(),
        kind=run.kind.value,
        note=run.note,
        user=run.user,
        reason=run.reason,
        started=timestamp(run.created_at),
        finished=timestamp(run.finished_at) if run.finished_at else None,
        data_version=run.data_version,
        software=run.software,
        findings=[dict(finding) for outcome in outcomes for finding in outcome.summary.findings],
        holds=holds,
    )


def combined(results: Sequence[RunResult]) -> RunResult:
    """Of the runs of one request: the first, with the indices of all. It has failed if any has."""
    failed = [result for result in results if result.state != RunState.DONE]
    return replace(
        results[0],
        state=failed[0].state if failed else results[0].state,
        indices=sorted((record for result in results for record in result.indices), key=lambda r: r["index"]),
        note=" ".join(result.note for result in results if result.note),
    )


def _index_record(outcome: Outcome) -> Record:
    is_held = outcome.state in (OutcomeState.HELD, OutcomeState.PREVIEWED)
    return {
        "index": outcome.index_id,
        "state": outcome.state.value,
        "last_day": outcome.summary.last_day,
        "new_days": outcome.new_days,
        "carried": outcome.summary.carried,
        "message": outcome.message,
        "held_from": outcome.summary.held_from if is_held else None,
    }


def _hold_record(hold: OpenHold) -> Record:
    return {
        "run": hold.run,
        "kind": hold.kind.value,
        "since": timestamp(hold.since),
        "user": hold.user,
        "indices": hold.indices,
        "message": hold.message,
    }


def _warnings(outcomes: Sequence[Outcome]) -> list[str]:
    """Each once, with the indices it concerns."""
    concerns: dict[str, list[str]] = defaultdict(list)
    for outcome in outcomes:
        listed = outcome.summary.warnings
        for warning in listed:
            concerns[warning].append(outcome.index_id)
        if outcome.summary.warning_count > len(listed):
            concerns["There are earlier warnings too: see `indexfarm checks INDEX`."].append(outcome.index_id)
    named = {
        w: ", ".join(ids) if len(ids) <= 3 else f"{ids[0]} and {len(ids) - 1} more"
        for w, ids in concerns.items()
    }
    return [f"{warning} ({named[warning]})" for warning in sorted(named)]


def _step_counts(workspace: Workspace, run: Run, sent: Sequence[RunStep]) -> Record:
    states = {step.name: step.state.value for step in sent}
    by_action: dict[str, Counter[str]] = defaultdict(lambda: Counter(computed=0, reused=0))
    with suppress(DamagedFileError):
        resolved = run_results(workspace, run)
        for name, step in stored_plan(workspace, run.plan_file).steps.items():
            by_action[step.action][states.get(name) or ("reused" if name in resolved else "waiting")] += 1
    totals = sum(by_action.values(), Counter())
    computed = run.computed + (0 if run.finished_at else totals["computed"])
    counts = {
        "computed": computed,
        "reused": totals["reused"],
        "failed": totals["failed"],
        "total": run.steps,
    }
    return counts | {"by_action": {action: dict(counted) for action, counted in by_action.items()}}


def _waiting(workspace: Workspace, run: Run, sent: Sequence[RunStep]) -> list[Record]:
    plan = stored_plan(workspace, run.plan_file)
    unfinished = {step.name: step for step in sent if step.state in UNFINISHED_STEP}
    records = []
    for step in sorted(
        unfinished.values(), key=lambda step: (step.state is not StepState.RUNNING, not step.error)
    )[:_LISTED_STEPS]:
        if step.state is StepState.RUNNING:
            detail = f"on {step.worker}, attempt {step.attempts}"
        else:
            detail = (
                f"to be retried: {step.error}" if step.error else f"for a worker of the {step.queue} queue"
            )
        records.append({"what": step.name, "state": step.state.value, "waits": detail})
    for id in (id for id in plan.indices if id not in plan.failures):
        blocking = [name for name in plan.ancestry([index_step(id)]) if name in unfinished]
        if blocking and index_step(id) not in unfinished:
            more = f" and {len(blocking) - 1} more steps" if len(blocking) > 1 else ""
            records.append({"what": id, "state": "waiting", "waits": f"for {blocking[0]}{more}"})
    return records or [{"what": f"run {run.id}", "state": "waiting", "waits": "for the publishing queue"}]


def list_runs(workspace: Workspace, limit: int) -> "pd.DataFrame":
    from indexfarm.api.frames import frame_of_rows

    latest = select(Run).where(Run.kind != RunKind.DRY_RUN).order_by(col(Run.id).desc()).limit(limit)
    with workspace.database.reading() as session:
        runs = [(run, outcomes_of(session, run.id)) for run in reversed(session.exec(latest).all())]
        rows = [_run_row(session, run, outcomes) for run, outcomes in runs]
        holds = open_holds(session)
    frame = frame_of_rows(_RUN_COLUMNS, rows)
    frame.attrs["warnings"] = [f"Run {hold.run} waits for approval. {hold.message}" for hold in holds]
    frame.attrs["indices"] = [_indices_by_state(run, outcomes) for run, outcomes in runs]
    return frame


def _indices_by_state(run: Run, outcomes: Sequence[Outcome]) -> dict[str, list[str]]:
    """Until a run has outcomes, those that it was asked for."""
    by_state: dict[str, list[str]] = {}
    for outcome in outcomes:
        by_state.setdefault(outcome.state.value, []).append(outcome.index_id)
    return by_state or {"asked": request_of(run).indices}


def _run_row(session: Session, run: Run, outcomes: Sequence[Outcome]) -> list[object]:
    cells = {
        "run": run.id,
        "kind": run.kind.value,
        "state": run.state.value,
        "steps": run.steps,
        "done": run.resolved if run.finished_at else progress_of(session, run.id).done,
        "computed": run.computed,
        "started": timestamp(run.created_at),
        "seconds": run.finished_at and round((run.finished_at - run.created_at).total_seconds(), 1),
        "user": run.user,
        "note": run.note or run.reason,
        "findings": sum(
            outcome.summary.finding_count + outcome.summary.warning_count for outcome in outcomes
        ),
        "held": " ".join(outcome.index_id for outcome in outcomes if outcome.state is OutcomeState.HELD),
    }
    return [cells[name] for name in _RUN_COLUMNS]
