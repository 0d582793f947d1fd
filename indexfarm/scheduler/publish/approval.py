"""A person's decision on a held restatement."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
from sqlmodel import Session

from indexfarm.errors import InputError
from indexfarm.marketdata.staging import Staged, restage, stage_rows
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.methods.steps import index_step
from indexfarm.models.inputs import DataVersion, add_version, definition_texts, head_version
from indexfarm.models.lifecycle import (
    OutcomeState,
    RunState,
    move,
)
from indexfarm.models.published import Publication, last_publication_id, latest_publications
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run, outcomes_of
from indexfarm.scheduler.plan.pins import head_snapshot, run_catalog, run_results
from indexfarm.scheduler.plan.request import request_of
from indexfarm.scheduler.plan.submit import until_of
from indexfarm.scheduler.publish.append import other_holds, publish, still_current, supersede
from indexfarm.scheduler.publish.causes import Tracer
from indexfarm.scheduler.publish.diff import Proposal, propose
from indexfarm.scheduler.publish.finish import correction_version
from indexfarm.scheduler.publish.hold_rules import beyond_window
from indexfarm.workspace import Workspace


def approve(
    workspace: Workspace, run_id: int, reason: str, *, override: str | None, forward_only: bool
) -> None:
    user = workspace.config.user
    while True:
        with workspace.database.reading() as session:
            run, held = _held(session, run_id)
            published = latest_publications(session, (outcome.index_id for outcome in held))
        _check_approver(workspace, run, held)
        request = request_of(run)
        proposals = list(_proposals(workspace, run, held, published))
        forward_only = forward_only or request.forward_only
        override = override or request.override
        if not (override or forward_only) and (
            why := next(filter(None, map(beyond_window, proposals)), None)
        ):
            raise InputError(why)
        head, snapshot = head_snapshot(workspace)
        staged = run.correction
        if staged and head != run.data_version:
            staged = restage(snapshot, staged)
        with workspace.database.exclusive() as session:
            run, held = _held(session, run_id)
            if head_version(session) != head or not still_current(session, proposals):
                continue
            version = run.data_version
            if staged:
                committed = add_version(session, correction_version(run), staged)
                # The levels have not seen what was loaded during the hold, so they keep their own version.
                version = committed if head == run.data_version else version
            publish(session, run, proposals, version, forward_only=forward_only)
            _decide(run, held, OutcomeState.PUBLISHED, f"Approved by {user}.")
            for outcome in held:
                outcome.summary = replace(outcome.summary, forward_only=forward_only)
            run.last_publication = last_publication_id(session)
            if override:
                session.add(AuditEvent(user=user, action="override", reason=override, run_id=run_id))
            session.add(AuditEvent(user=user, action="approve", reason=reason, run_id=run_id))
            return


def reject(workspace: Workspace, run_id: int, reason: str) -> Staged:
    """Drop a held correction, or take back the late rows and definitions behind a held run.

    Returns what was taken back.
    """
    user = workspace.config.user
    while True:
        with workspace.database.reading() as session:
            run, held = _held(session, run_id)
            published = latest_publications(session, (outcome.index_id for outcome in held))
        head, snapshot = head_snapshot(workspace)
        reversal = Staged()
        if not run.is_correction:
            restated = [published[outcome.index_id] for outcome in held if outcome.impact_file]
            tracers = [(previous, Tracer(workspace, run, previous)) for previous in restated]
            reversal = stage_rows(snapshot, _late_rows(tracers))
            reversal.definitions = _earlier_definitions(workspace, tracers)
        with workspace.database.exclusive() as session:
            run, held = _held(session, run_id)
            if head_version(session) != head:
                continue
            if reversal:
                add_version(
                    session, DataVersion(kind="reversal", user=user, reason=reason, run_id=run_id), reversal
                )
            if not run.is_correction:
                for _, other in other_holds(session, run, published):
                    supersede(session, other, run)
            _decide(run, held, OutcomeState.REJECTED, f"Rejected by {user}.")
            session.add(AuditEvent(user=user, action="reject", reason=reason, run_id=run_id))
            return reversal


def _held(session: Session, run_id: int) -> tuple[Run, list[Outcome]]:
    run = get_run(session, run_id)
    outcomes = outcomes_of(session, run_id)
    held = [outcome for outcome in outcomes if outcome.state is OutcomeState.HELD]
    if held:
        return run, held
    for outcome in outcomes:
        if outcome.state is OutcomeState.SUPERSEDED:
            raise InputError(
                f"Run {run_id} can no longer be decided on. {outcome.message} "
                f"`indexfarm resume {run_id}` works it out again on the data as it is now."
            )
    raise InputError(f"Run {run_id} holds nothing for approval: its state is {run.state}.")


def _decide(run: Run, held: Sequence[Outcome], state: OutcomeState, message: str) -> None:
    for outcome in held:
        move(outcome, state)
        outcome.message = message
    if run.state is RunState.HELD:
        move(run, RunState(state))


def _check_approver(workspace: Workspace, run: Run, held: Sequence[Outcome]) -> None:
    config = workspace.config
    involved = {run.user, *(author for outcome in held for author in outcome.summary.authors)}
    if (config.second_approver or request_of(run).second_approver) and config.user in involved:
        raise InputError(
            f"Run {run.id} needs a second approver: someone other than {', '.join(sorted(involved))}."
        )


def _proposals(
    workspace: Workspace, run: Run, held: Sequence[Outcome], published: dict[str, Publication]
) -> Iterator[Proposal]:
    catalog = run_catalog(workspace, run)
    results = run_results(workspace, run)
    until = until_of(run)
    for id in (outcome.index_id for outcome in held):
        if proposal := propose(workspace, catalog[id], results[index_step(id)], until[id], published.get(id)):
            yield proposal


def _late_rows(tracers: Sequence[tuple[Publication, Tracer]]) -> Iterator[tuple[str, pa.Table]]:
    """As withdrawals, the loaded rows of published days that the held indices read. New days stay."""
    for previous, tracer in tracers:
        for source, rows in tracer.changed_rows(previous.index_id, previous.last_day, members_only=False):
            if source.loaded_from is not None:
                keys = rows.select(TABLES[source.table].key)
                yield source.table, keys.append_column(WITHDRAWN, pa.repeat(True, len(keys)))


def _earlier_definitions(
    workspace: Workspace, tracers: Sequence[tuple[Publication, Tracer]]
) -> dict[str, str | None]:
    earlier: dict[str, str | None] = {}
    for previous, tracer in tracers:
        changed = tracer.changed_definitions(previous.index_id)
        with workspace.database.reading() as session:
            texts = definition_texts(session, previous.data_version)
        earlier |= {
            row.index_id: texts.get(row.index_id) for row, version in changed if version.kind == "define"
        }
    return earlier
