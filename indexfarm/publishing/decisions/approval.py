"""Publishes what a run holds, on a person's word."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from sqlmodel import Session, col, delete

from indexfarm.errors import InputError
from indexfarm.marketdata.staging import restage
from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.registry import find_method
from indexfarm.models.columns import now
from indexfarm.models.inputs import head_version, segments_between
from indexfarm.models.lifecycle import OutcomeState, RunState, move
from indexfarm.models.published import Publication, last_publication_id, latest_publications
from indexfarm.models.runs import AcceptedFinding, AuditEvent, Outcome, Run, RunStep, outcomes_of
from indexfarm.planning.forward import dated_definitions
from indexfarm.planning.pins import head_snapshot, run_catalog
from indexfarm.planning.request import Approval, request_of
from indexfarm.planning.run_end import plan_again
from indexfarm.publishing.causes.impact import restated_span
from indexfarm.publishing.causes.tracing import Tracer
from indexfarm.publishing.causes.window import beyond_window
from indexfarm.publishing.decisions.holds import decide, held_outcomes
from indexfarm.publishing.decisions.superseding import hand_on_doubts, supersede_by_publication
from indexfarm.publishing.record.append import append_correction, append_proposals, still_current
from indexfarm.publishing.record.diff import Proposal
from indexfarm.publishing.review.assessment import Judge
from indexfarm.publishing.review.findings import Found
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class Consent:
    user: str
    reason: str
    override: str | None = None
    forward_only: bool = False


def approve(workspace: Workspace, run_id: int, consent: Consent) -> RunState:
    """Returns the run's state. RUNNING: days were published since, so it must be calculated again."""
    while True:
        with workspace.database.reading() as session:
            run, held = held_outcomes(session, run_id)
            outcomes = outcomes_of(session, run_id)
            published = latest_publications(session, run.until)
            shown = latest_publications(session, run.until, run.last_publication)
            is_stale = _is_stale(session, run)
        request = request_of(run)
        consent = replace(consent, forward_only=consent.forward_only or request.forward_only)
        _check_approver(workspace, run, held, consent.user)
        if not (consent.override or request.override or consent.forward_only):
            _check_windows(workspace, run, held, published)
        if consent.forward_only:
            _refuse_undated_definitions(workspace, run, held, published)
            is_stale |= _has_definitions_to_date(workspace, run)
        judge = Judge(workspace, run, shown if is_stale else published)
        proposals = _proposals(judge, run, held)
        accepted = _findings_to_accept(judge, proposals)
        if is_stale:
            state = _reopen(workspace, run, consent, accepted)
        else:
            state = _publish(
                workspace, run, consent, proposals, _confirmations(judge, run, outcomes), accepted
            )
        if state is not None:
            return state


def _is_stale(session: Session, run: Run) -> bool:
    """Whether a held correction's results no longer cover what is published. A close is superseded."""
    if not run.is_all_or_nothing:
        return False
    then = latest_publications(session, as_of=run.last_publication)
    for id, latest in latest_publications(session).items():
        if id not in then:
            return True
        has_moved = (latest.last_day, latest.outputs) != (then[id].last_day, then[id].outputs)
        if id in run.until and (has_moved or latest.data_version > run.data_version):
            return True
    return False


def _has_definitions_to_date(workspace: Workspace, run: Run) -> bool:
    """If so, the correction is calculated again with dated changes. One that cannot be dated stays held."""
    given = run.correction.definitions
    if not given or request_of(run).forward_only:
        return False
    with workspace.database.reading() as session:
        return dated_definitions(workspace, session, given, run.reason) != given


def _refuse_undated_definitions(
    workspace: Workspace, run: Run, held: Sequence[Outcome], published: Mapping[str, Publication]
) -> None:
    """Leaving the history alone under rules that hold from the start would jump to their backtest."""
    for outcome in held:
        if outcome.impact_file:
            tracer = Tracer(workspace, run, published[outcome.index_id])
            changed = tracer.changed_definitions(outcome.index_id)
            undated = sorted({stored.index_id for stored, _ in changed} - run.correction.definitions.keys())
            if undated:
                raise InputError(
                    f"The new definition of {', '.join(undated)} holds from the start, so forward-only "
                    f"{outcome.index_id} would jump to its backtest. Give the file to `indexfarm correct "
                    "--forward-only`, which dates it from the next day, or approve the restatement."
                )


def barred_approvers(workspace: Workspace, run: Run, held: Sequence[Outcome]) -> list[str]:
    """Those who ran it or caused it, if it needs a second approver."""
    if not (workspace.config.second_approver or request_of(run).second_approver):
        return []
    return sorted({run.user, *(author for outcome in held for author in outcome.summary.authors)})


def _check_approver(workspace: Workspace, run: Run, held: Sequence[Outcome], user: str) -> None:
    barred = barred_approvers(workspace, run, held)
    if user in barred:
        raise InputError(f"Run {run.id} needs a second approver: someone other than {', '.join(barred)}.")


def _check_windows(
    workspace: Workspace, run: Run, held: Sequence[Outcome], published: Mapping[str, Publication]
) -> None:
    for outcome in held:
        if outcome.impact_file and not outcome.summary.forward_only:
            first, _ = restated_span(workspace.store.json(outcome.impact_file))
            why = beyond_window(workspace, run, published[outcome.index_id], first)
            if why:
                raise InputError(why)


def _proposals(judge: Judge, run: Run, outcomes: Sequence[Outcome]) -> list[Proposal]:
    """Approving a correction says nothing of the days that stay in doubt after it."""
    proposals = []
    for outcome in outcomes:
        held_from = outcome.summary.held_from if run.is_all_or_nothing else None
        proposal = judge.proposal(outcome.index_id, date.fromisoformat(held_from) if held_from else None)
        if proposal is not None:
            proposals.append(proposal)
    return proposals


def _confirmations(judge: Judge, run: Run, outcomes: Sequence[Outcome]) -> list[Proposal]:
    """Empty publications of what a correction leaves unchanged, or it would be a cause of the next one."""
    if not run.is_all_or_nothing:
        return []
    unchanged = [outcome for outcome in outcomes if outcome.state is OutcomeState.UNCHANGED]
    return [proposal for proposal in _proposals(judge, run, unchanged) if not proposal.changes_anything]


def _findings_to_accept(judge: Judge, proposals: Sequence[Proposal]) -> list[Found]:
    """Each once, though several indices may have it."""
    found: dict[str, Found] = {}
    for proposal in proposals:
        obstacles = judge.findings.obstacles(proposal, judge.findings.in_question(proposal))
        found |= {finding.fingerprint: finding for finding in obstacles.all}
    for finding in found.values():
        if finding.check == Check.NO_LEVEL:
            raise InputError(
                f"{finding.index} has no level for {finding.date} that could be approved. "
                f"{finding.message.rstrip('.')}. Correct the input, or reject the run."
            )
    return list(found.values())


def _publish(
    workspace: Workspace,
    stale: Run,
    consent: Consent,
    approved: Sequence[Proposal],
    confirmed: Sequence[Proposal],
    accepted: Sequence[Found],
) -> RunState | None:
    """None if the record has moved meanwhile."""
    proposals = [*approved, *confirmed]
    head, snapshot = head_snapshot(workspace)
    is_on_head = head == stale.data_version
    staged = stale.correction
    if staged and not is_on_head:
        staged = restage(snapshot, staged)
    with workspace.database.exclusive() as session:
        run, held = held_outcomes(session, stale.id)
        if head_version(session) != head or not still_current(session, proposals) or _is_stale(session, run):
            return None
        if run.finished_at != stale.finished_at or not {p.index.id for p in approved} <= _ids(held):
            return None
        _refuse_if_input_came(workspace, session, run, held)
        version = run.data_version
        if staged:
            committed = append_correction(session, run, staged)
            # The levels have not seen what was loaded during the hold, so they keep their own version.
            version = committed if is_on_head else version
        for outcome in held:
            if consent.forward_only:
                outcome.summary = replace(outcome.summary, forward_only=True)
        forward_only = _ids([outcome for outcome in held if outcome.summary.forward_only])
        for proposal in proposals:
            if proposal.index.id in forward_only:
                proposal.leave_published_days()
        append_proposals(session, run, proposals, version)
        decide(run, held, OutcomeState.PUBLISHED, f"Approved by {consent.user}.")
        run.last_publication = last_publication_id(session)
        _record(
            session, run, replace(consent, override=consent.override or request_of(run).override), accepted
        )
        supersede_by_publication(workspace, session, run, proposals, version)
        if run.is_all_or_nothing and is_on_head:
            hand_on_doubts(workspace, session, run, version)
        return run.state


def _ids(outcomes: Sequence[Outcome]) -> set[str]:
    return {outcome.index_id for outcome in outcomes}


def _refuse_if_input_came(workspace: Workspace, session: Session, run: Run, held: Sequence[Outcome]) -> None:
    """The rest of a file that was cut short must not be passed over, only to restate the day tomorrow."""
    later = [segment for _, segment in segments_between(session, run.data_version, head_version(session))]
    for outcome in held:
        summary = outcome.summary
        if not later or not summary.held_by_checks or summary.held_from is None or summary.last_day is None:
            continue
        tables = find_method(run_catalog(workspace, run)[outcome.index_id].method).tables
        first = date.fromisoformat(summary.held_from)
        last = date.fromisoformat(summary.last_day)
        for segment in later:
            if segment.table in tables and segment.first <= last and segment.last >= first:
                raise InputError(
                    f"More {segment.table} for the held days of {outcome.index_id} came after run {run.id}. "
                    "`indexfarm run` calculates and checks them again."
                )


def _reopen(workspace: Workspace, stale: Run, consent: Consent, accepted: Sequence[Found]) -> RunState | None:
    """The run starts again under its own number, and takes the approval with it."""
    with workspace.database.exclusive() as session:
        run, _ = held_outcomes(session, stale.id)
        if run.finished_at != stale.finished_at:
            return None
        approval = Approval(
            user=consent.user, data_version=run.data_version, software=run.software, override=consent.override
        )
        request = request_of(run).model_copy(
            update={"approval": approval, "forward_only": consent.forward_only}
        )
        run.request = request.model_dump(mode="json")
        move(run, RunState.RUNNING)
        run.finished_at = None
        run.seen_at = now()
        session.exec(delete(Outcome).where(col(Outcome.run_id) == run.id))
        session.exec(delete(RunStep).where(col(RunStep.run_id) == run.id))
        _record(session, run, consent, accepted)
    plan_again(workspace, run)
    return RunState.RUNNING


def _record(session: Session, run: Run, consent: Consent, accepted: Sequence[Found]) -> None:
    if consent.override:
        session.add(AuditEvent(user=consent.user, action="override", reason=consent.override, run_id=run.id))
    event = AuditEvent(user=consent.user, action="approve", reason=consent.reason, run_id=run.id)
    session.add(event)
    session.flush()
    session.add_all(
        AcceptedFinding(
            event_id=event.id,
            fingerprint=found.fingerprint,
            index_id=found.index,
            day=found.date,
            check_name=found.check,
            table_name=found.table,
            message=found.message,
        )
        for found in accepted
    )
