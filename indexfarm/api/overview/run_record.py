"""What a run's page, and the list of runs, show of the record."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import pyarrow.compute as pc
from sqlmodel import col, func, select

from indexfarm.api.overview.stages import Stage, stages_of
from indexfarm.api.results import RunResult
from indexfarm.api.runs.status import run_result
from indexfarm.conventions.arrays import floats_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.errors import DamagedFileError
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState
from indexfarm.models.outcomes import Cause
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run, outcomes_of, steps_of
from indexfarm.planning.pins import run_catalog, run_results
from indexfarm.planning.request import request_of
from indexfarm.publishing.causes.changed_inputs import ChangedFile
from indexfarm.publishing.causes.tracing import row_cause
from indexfarm.publishing.decisions.holds import why_held
from indexfarm.workspace import Workspace

_RUNS_LISTED = 100
_CHANGED_ROWS_SHOWN = 12
_NEW_LEVELS_SHOWN = 12
_FIRST_OUTCOMES = (OutcomeState.FAILED, OutcomeState.HELD)


@dataclass(frozen=True)
class NewLevel:
    index: str
    day: date
    level: float
    decimals: int
    move: float | None


@dataclass(frozen=True)
class RunRecord:
    run: Run
    result: RunResult
    outcomes: Sequence[Outcome]
    stages: Sequence[Stage]
    events: Sequence[AuditEvent]
    decimals: Mapping[str, int]
    """For each index whose published levels it changes."""
    changed_rows: Sequence[Cause]
    """The first of those that it corrects, unless a restatement lists them as its causes."""
    why_held: str | None
    """None if it holds nothing."""
    screened: Sequence[str]
    """The indices of a screening."""
    new_levels: Sequence[NewLevel]
    """For a dry run, where the days that it would add end."""


def read_run(workspace: Workspace, run_id: int) -> RunRecord:
    with workspace.database.reading() as session:
        run = get_run(session, run_id)
        outcomes = outcomes_of(session, run_id)
        sent = steps_of(session, run_id)
        events = select(AuditEvent).where(AuditEvent.run_id == run_id).order_by(col(AuditEvent.id))
        decisions = session.exec(events).all()
    result = run_result(workspace, run_id)
    changed = [impact["index"] for impact in (*result.restated, *result.not_restated)]
    catalog = run_catalog(workspace, run) if changed else None
    held = [outcome for outcome in outcomes if outcome.state is OutcomeState.HELD]
    return RunRecord(
        run=run,
        result=result,
        outcomes=sorted(outcomes, key=lambda outcome: outcome.state not in _FIRST_OUTCOMES),
        stages=stages_of(workspace, run, sent),
        events=decisions,
        decimals={id: catalog[id].decimals for id in changed} if catalog else {},
        changed_rows=[] if changed else _changed_rows(workspace, run),
        why_held=why_held(held) if held else None,
        screened=request_of(run).indices if run.kind is RunKind.SCREEN else [],
        new_levels=_new_levels(workspace, run, outcomes) if run.state is RunState.PREVIEWED else [],
    )


def _new_levels(workspace: Workspace, run: Run, outcomes: Sequence[Outcome]) -> list[NewLevel]:
    found = []
    longer = [outcome for outcome in outcomes if outcome.new_days and outcome.summary.last_day]
    with suppress(DamagedFileError):
        for outcome in longer[:_NEW_LEVELS_SHOWN]:
            day = date.fromisoformat(outcome.summary.last_day or "")
            file = run_results(workspace, run)[index_step(outcome.index_id)]["levels"]
            rows = workspace.store.table(file).filter(pc.field("date") <= day)
            decimals = run_catalog(workspace, run)[outcome.index_id].decimals
            *before, level = round_half_up(floats_of(rows["unrounded"])[-2:], decimals).tolist()
            move = level / before[0] - 1 if any(before) else None
            found.append(NewLevel(outcome.index_id, day, level, decimals, move))
    return found


def _changed_rows(workspace: Workspace, run: Run) -> list[Cause]:
    found: list[Cause] = []
    # `clean` removes the files of dry runs.
    with suppress(DamagedFileError):
        for table, file in run.correction.records:
            source = ChangedFile(table, file, None, run.user)
            rows = source.rows(workspace.store).slice(0, _CHANGED_ROWS_SHOWN - len(found))
            found += [row_cause(source, row) for row in rows.to_pylist()]
            if len(found) == _CHANGED_ROWS_SHOWN:
                break
    return found


@dataclass(frozen=True)
class ListedRun:
    run: Run
    outcomes: Mapping[OutcomeState, int]


def latest_runs(workspace: Workspace) -> list[ListedRun]:
    """Those that hold something however old, and then the newest."""
    newest = select(Run).where(Run.kind != RunKind.DRY_RUN).order_by(col(Run.id).desc()).limit(_RUNS_LISTED)
    holding = select(Outcome.run_id).where(Outcome.state == OutcomeState.HELD)
    counts: dict[int, Counter[OutcomeState]] = defaultdict(Counter)
    with workspace.database.reading() as session:
        held = session.exec(select(Run).where(col(Run.id).in_(holding)).order_by(col(Run.id))).all()
        runs = {run.id: run for run in (*held, *session.exec(newest))}
        counted = select(Outcome.run_id, Outcome.state, func.count()).where(col(Outcome.run_id).in_(runs))
        for run_id, state, count in session.exec(counted.group_by(col(Outcome.run_id), Outcome.state)):
            counts[run_id][OutcomeState(state)] = count
    return [ListedRun(run, counts[id]) for id, run in runs.items()]
