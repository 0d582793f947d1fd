"""What a run's page, and the list of runs, show of the record."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from sqlmodel import col, func, select

from indexfarm.api.results import RunResult
from indexfarm.api.runs.status import run_result
from indexfarm.board.reading.stages import Stage, stages_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.errors import DamagedFileError
from indexfarm.methods.steps import index_step
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.outcomes import Cause, Restatement
from indexfarm.models.published import latest_publications
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run, outcomes_of, steps_of
from indexfarm.planning.pins import run_catalog, run_results
from indexfarm.planning.request import request_of
from indexfarm.publishing.causes.changed_inputs import ChangedFile
from indexfarm.publishing.causes.impact import restated_span
from indexfarm.publishing.causes.tracing import row_cause
from indexfarm.publishing.causes.window import beyond_window
from indexfarm.publishing.decisions.approval import barred_approvers
from indexfarm.workspace import Workspace

_RUNS_LISTED = 100
_HELD_INDICES_SHOWN = 20
_HELD_DAYS_SHOWN = 5
_CHANGED_ROWS_SHOWN = 12
_FIRST_OUTCOMES = (OutcomeState.FAILED, OutcomeState.HELD)


@dataclass(frozen=True)
class HeldLevel:
    index: str
    day: date
    level: float
    move: float | None
    decimals: int


@dataclass(frozen=True)
class Hold:
    """What a person is asked to decide."""

    outcomes: Sequence[Outcome]
    message: str
    version: str
    new_levels: Sequence[HeldLevel]
    barred: Sequence[str]
    """Who may not approve it, as it needs a second approver."""
    restates: bool
    beyond_window: str | None
    """Why it needs an override, or forward-only."""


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
    hold: Hold | None


def hold_version(run: Run, held: Sequence[Outcome]) -> str:
    """A run can be held anew, or lose indices, under its number. A decision names the hold that was seen."""
    words = [str(run.finished_at), *(outcome.index_id for outcome in held)]
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:16]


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
        hold=_hold(workspace, run, held) if held else None,
    )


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


def _hold(workspace: Workspace, run: Run, held: Sequence[Outcome]) -> Hold:
    impacts: list[Restatement] = [
        workspace.store.json(outcome.impact_file)
        for outcome in held
        if outcome.impact_file and not outcome.summary.forward_only
    ]
    return Hold(
        outcomes=held,
        message=min(held, key=lambda outcome: not (outcome.summary.findings or outcome.impact_file)).message,
        version=hold_version(run, held),
        new_levels=_new_levels(workspace, run, held[:_HELD_INDICES_SHOWN]),
        barred=barred_approvers(workspace, run, held),
        restates=bool(impacts),
        beyond_window=None if request_of(run).override else _beyond_window(workspace, run, impacts),
    )


def _beyond_window(workspace: Workspace, run: Run, impacts: Sequence[Restatement]) -> str | None:
    with workspace.database.reading() as session:
        published = latest_publications(session, [impact["index"] for impact in impacts])
    for impact in impacts:
        first, _ = restated_span(impact)
        why = beyond_window(workspace, run, published[impact["index"]], first)
        if why:
            return why.removesuffix(": use --override.") + "."
    return None


def _new_levels(workspace: Workspace, run: Run, held: Sequence[Outcome]) -> list[HeldLevel]:
    """The first unpublished days of each index, as the run stored them."""
    with workspace.database.reading() as session:
        published = latest_publications(session, [outcome.index_id for outcome in held])
    results = run_results(workspace, run)
    catalog = run_catalog(workspace, run)
    found = []
    for outcome in held:
        id = outcome.index_id
        if index_step(id) not in results or outcome.summary.last_day is None:
            continue
        table = workspace.store.table(results[index_step(id)]["levels"])
        days = table["date"].to_pylist()
        decimals = catalog[id].decimals
        levels = round_half_up(table["unrounded"].to_numpy(), decimals).tolist()
        after = published[id].last_day if id in published else date.min
        last = date.fromisoformat(outcome.summary.last_day)
        new = [place for place, day in enumerate(days) if after < day <= last]
        for place in new[:_HELD_DAYS_SHOWN]:
            before = levels[place - 1] if place else None
            move = levels[place] / before - 1 if before else None
            found.append(HeldLevel(id, days[place], levels[place], move, decimals))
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
