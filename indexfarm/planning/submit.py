"""Creates a run: pins its input, and plans its steps."""

from datetime import date

from sqlmodel import Session, col, delete, select

from indexfarm.marketdata.staging import Staged, restage
from indexfarm.models.columns import now
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import (
    OutcomeState,
    RunKind,
    StepState,
)
from indexfarm.models.published import last_publication_id, latest_publications
from indexfarm.models.restores import number_run
from indexfarm.models.runs import Outcome, Run, RunStep, get_run, steps_of
from indexfarm.planning.builder import plan_indices, plan_screening
from indexfarm.planning.checkpoints import Checkpoints
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.forward import dated_definitions, dating_remarks
from indexfarm.planning.graph import Plan
from indexfarm.planning.orphans import correction_warnings
from indexfarm.planning.pins import catalog_at, run_context, snapshot_at
from indexfarm.planning.request import Request, request_of
from indexfarm.planning.scope import (
    Until,
    passed_over,
    scope_of_correction,
    scope_of_restatement,
    scope_of_run,
    with_those_built_on,
)
from indexfarm.version import processor, software
from indexfarm.workspace import Workspace

CALCULATION = (
    "software",
    "processors",
    "data_version",
    "until",
    "catalog_file",
    "holidays_file",
    "plan_file",
    "steps",
    "results_file",
    "resolved",
)
"""The columns of a run that say what it calculates, and with what result."""


def submit(
    workspace: Workspace,
    kind: RunKind,
    request: Request,
    *,
    reason: str = "",
    staged: Staged | None = None,
    staged_on: int = 0,
    token: str | None = None,
    user: str | None = None,
) -> int:
    """Record a planned run, and return its id. A `token` that was used before returns that run instead."""
    config = workspace.config
    request = request.model_copy(
        update={
            "second_approver": request.second_approver or config.second_approver,
            "checks_hold": config.checks and config.checks == "hold",
        }
    )
    run = Run(
        kind=kind,
        user=user or config.user,
        reason=reason,
        request=request.model_dump(mode="json"),
        token=token,
    )
    if staged is not None:
        run.staged = staged.to_json()
        run.data_version = staged_on
    _pin_and_plan(workspace, run)
    with workspace.database.exclusive() as session:
        if token and (earlier := session.exec(select(Run.id).where(Run.token == token)).first()):
            return earlier
        number_run(session, run)
        run.seen_at = now()
        session.add(run)
    return run.id


def replan(workspace: Workspace, stale: Run) -> None:
    """Move a run that has not published onto the newest input. Steps that still apply are reused."""
    fresh = Run(**stale.model_dump(exclude={"results_file", "resolved"}))
    _pin_and_plan(workspace, fresh)
    with workspace.database.exclusive() as session:
        run = get_run(session, stale.id)
        if run.wave != stale.wave or run.finished_at is not None:
            return
        for name in (*CALCULATION, "staged", "remarks", "last_publication"):
            setattr(run, name, getattr(fresh, name))
        run.computed += sum(step.state is StepState.COMPUTED for step in steps_of(session, run.id))
        run.wave = run.wave + 1
        run.seen_at = now()
        session.exec(delete(RunStep).where(col(RunStep.run_id) == run.id))


def until_of(run: Run) -> Until:
    return {id: None if day is None else date.fromisoformat(day) for id, day in run.until.items()}


def plan_of(context: PinnedContext, request: Request, until: Until) -> Plan:
    if request.month is not None:
        return plan_screening(context, request.indices, request.month, request.on, request.rebalances)
    return plan_indices(context, until)


def published_days(session: Session) -> dict[str, date]:
    return {id: publication.last_day for id, publication in latest_publications(session).items()}


def attempted_indices(session: Session) -> set[str]:
    failed = select(Outcome.index_id).join(Run).where(Outcome.state == OutcomeState.FAILED)
    return set(session.exec(failed.where(Run.kind != RunKind.DRY_RUN).distinct()))


def _pin_and_plan(workspace: Workspace, run: Run) -> None:
    request = request_of(run)
    if request.verifies is None:
        context, until = _pin_head(workspace, run, request)
    else:
        with workspace.database.reading() as session:
            past = get_run(session, request.verifies)
        run.data_version = past.data_version
        run.staged = past.staged
        context = run_context(workspace, past)
        until = until_of(past)
        if request.indices:
            until = {id: until[id] for id in context.with_dependencies(request.indices) if id in until}
    plan = plan_of(context, request, until)
    store = workspace.store
    run.until = {id: None if day is None else day.isoformat() for id, day in until.items()}
    run.software = software()
    run.processors = processor()
    run.steps = len(plan.steps)
    run.plan_file = store.put_json(plan.to_json())
    run.catalog_file = store.put_json(context.catalog.to_json())
    run.holidays_file = store.put_json(context.calendars.built_in)


def _pin_head(workspace: Workspace, run: Run, request: Request) -> tuple[PinnedContext, Until]:
    staged = Staged.from_json(run.staged)
    with workspace.database.reading() as session:
        head = head_version(session) if request.known_at is None else request.known_at
        snapshot = snapshot_at(workspace, session, head)
        if request.forward_only and staged.definitions:
            staged.definitions = dated_definitions(workspace, session, staged.definitions, run.reason)
            run.staged = staged.to_json()
        catalog = catalog_at(session, head, staged)
        run.last_publication = last_publication_id(session)
        publications = latest_publications(session)
        attempted = attempted_indices(session)
        held = days_held_by_checks(session) if run.is_correction else {}
    if run.is_correction and head != run.data_version:
        staged = restage(snapshot, staged)
        run.staged = staged.to_json()
    run.data_version = head
    published = {id: publication.last_day for id, publication in publications.items()}
    context = PinnedContext(snapshot.with_segments(staged.segments), catalog)
    if run.kind.publishes or request.stands_in_for:
        context.published = published
    if run.acts_as in (RunKind.RUN, RunKind.CORRECTION) and not request.full:
        with workspace.database.reading() as session:
            context.checkpoints = Checkpoints(session, workspace.store, publications, head, staged.segments)
    if request.month is not None:
        return context, {}
    if run.is_correction:
        until = scope_of_correction(context, staged, published, held)
        run.remarks = correction_warnings(snapshot, staged.segments, catalog)
        run.remarks += map(_passed_over, passed_over(context, staged, published, until))
        if request.forward_only:
            run.remarks += dating_remarks(catalog, staged.definitions, published, run.reason)
        new = [id for id in staged.definitions if id in catalog.resolved and id not in published]
        if run.kind is RunKind.DRY_RUN and new and not request.stands_in_for:
            return context, until | scope_of_run(context, Request(indices=new), published, attempted)
        run.remarks += [
            f"{id} is not published yet, so it is only defined. `indexfarm run` calculates it." for id in new
        ]
        return context, until
    if run.acts_as is RunKind.BACKTEST:
        return context, scope_of_run(context, request, {}, attempted)
    if run.acts_as is RunKind.RESTATEMENT:
        request = request.model_copy(
            update={"indices": with_those_built_on(context, request.indices, published)}
        )
        run.request = request.model_dump(mode="json")
        return context, scope_of_restatement(context, request, published)
    return context, scope_of_run(context, request, published, attempted)


def days_held_by_checks(session: Session) -> dict[str, date]:
    """For each index that only findings hold, the last day that waits."""
    held = session.exec(
        select(Outcome).where(Outcome.state == OutcomeState.HELD).order_by(col(Outcome.run_id))
    )
    return {
        outcome.index_id: date.fromisoformat(outcome.summary.held_until)
        for outcome in held
        if outcome.summary.held_by_checks and outcome.summary.held_until
    }


def _passed_over(index_id: str) -> str:
    return (
        f"{index_id} is retired (active = false), so the correction passes it over. "
        f"`indexfarm run {index_id} --dry-run` shows what it would restate."
    )
