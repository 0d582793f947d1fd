"""Previews a decision on a hold, and takes it. A decision does what the person saw, or it is refused."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from sqlmodel import Session, col, func, select

from indexfarm.errors import InputError
from indexfarm.marketdata.staging import Staged
from indexfarm.marketdata.store import digest_of, to_json_bytes
from indexfarm.models.decisions import LastPreview, PolicyEntry
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState
from indexfarm.models.published import last_publication_id
from indexfarm.models.runs import Outcome, Run, get_run, outcomes_of
from indexfarm.planning.request import request_of
from indexfarm.publishing.decisions.approval import Approval
from indexfarm.publishing.decisions.holds import held_outcomes, open_holds, others_on_the_same_days
from indexfarm.publishing.decisions.overtaking import end_superseded, overtaken
from indexfarm.publishing.decisions.previews import Decision, OtherHold, Preview
from indexfarm.publishing.decisions.rehearsals import adopt, needs_rehearsal, rehearsal_of
from indexfarm.publishing.decisions.rejection import Rejection
from indexfarm.publishing.review.policy import is_among, person, policy_in_force
from indexfarm.workspace import Workspace

_TOKEN_DIGITS = 12
_CHANGED = "What it would publish has changed since it was first held. Look at it again."


@dataclass(frozen=True)
class _Prepared:
    moment: Hashable
    run: Run
    preview: Preview
    effect: Approval | Rejection | None = None


def preview(workspace: Workspace, run_id: int, decision: Decision) -> Preview:
    """It changes nothing. If the hold `is_behind`, see `rehearsals.rehearse` through, and ask again."""
    return _prepare(workspace, run_id, decision).preview


def remember(workspace: Workspace, shown: Preview, user: str) -> None:
    """That person's decision then goes by this preview, even if they do not give its token."""
    with workspace.database.exclusive() as session:
        session.merge(
            LastPreview(run_id=shown.run, person=person(user), action=shown.action, token=shown.token)
        )


def decide(workspace: Workspace, run_id: int, decision: Decision) -> tuple[Preview, Staged | None]:
    """Returns what it did, and for a rejection the change to the input.

    It does nothing if the hold `is_behind`. A correction that has come to do more than its hold showed, and
    has not been previewed since, is held again, which the `refusal` says.
    """
    with workspace.database.exclusive() as session:
        end_superseded(workspace, session)
        last = session.get(LastPreview, (get_run(session, run_id).id, person(decision.user), decision.action))
        seen = decision.seen if decision.seen is not None or last is None else last.token
    while True:
        prepared = _prepare(workspace, run_id, decision)
        shown = prepared.preview
        effect = prepared.effect
        if shown.refusal:
            raise InputError(shown.refusal)
        if effect is None:
            return shown, None
        if seen is not None and seen != shown.token:
            raise InputError(
                f"What it does to {decision.action} run {run_id} has changed since the preview. Nothing was "
                f"decided. Look again with `indexfarm {decision.action} {run_id} --dry-run`."
            )
        if seen is None and _departs_from_the_hold(workspace, prepared, decision):
            shown.refusal = _CHANGED
        effect.prepare()
        with workspace.database.exclusive() as session:
            if _moment(session) != prepared.moment:
                continue
            run, held = held_outcomes(session, run_id)
            if effect.run.id != run_id:
                held = adopt(session, run, effect.run, _CHANGED)
            if not shown.refusal:
                effect.commit(session, run, held)
        return shown, effect.reversal if isinstance(effect, Rejection) else None


def _departs_from_the_hold(workspace: Workspace, prepared: _Prepared, decision: Decision) -> bool:
    run = prepared.run
    effect = prepared.effect
    if not isinstance(effect, Approval) or effect.run.id == run.id:
        return False
    return effect.departs_from(Approval(workspace, run, decision, as_of=run.last_publication))


def _moment(session: Session) -> Hashable:
    """Changes with anything that a preview rests on."""
    holds = tuple((hold.run, hold.since, *hold.indices) for hold in open_holds(session))
    unfinished = select(Run.id).where(Run.kind == RunKind.CORRECTION, col(Run.finished_at).is_(None))
    policy = session.exec(select(func.max(PolicyEntry.id))).one()
    return (
        head_version(session),
        last_publication_id(session),
        holds,
        frozenset(session.exec(unfinished)),
        policy,
    )


def _prepare(workspace: Workspace, run_id: int, decision: Decision) -> _Prepared:
    shown = Preview(run_id, decision.action)
    with workspace.database.reading() as session:
        moment = _moment(session)
        run, held = held_outcomes(session, run_id)
        basis: Run | None = run
        found = overtaken(workspace, session, run)
        if found and found.is_superseded:
            shown.refusal = f"Run {run_id} can no longer be decided on. {found.why}"
        elif decision.action == "approve" and needs_rehearsal(workspace, session, run, decision):
            basis = rehearsal_of(workspace, session, run, decision)
        elif decision.action == "approve" and found:
            shown.refusal = f"{found.why} `indexfarm run` calculates and checks them again."
        failure = _failure(session, basis) if basis and basis is not run else ""
    if basis is None or failure or basis.state is RunState.RUNNING:
        shown.is_behind = True
        shown.calculating = basis.id if basis and not failure else None
        shown.next = [failure or f"Run {run_id} must be calculated again, on the record as it is now."]
        shown.refusal = _why_barred(workspace, run, held, [], decision.user)
        return _Prepared(moment, run, shown)
    effect = (Approval if decision.action == "approve" else Rejection)(workspace, basis, decision)
    shown.holds = others_on_the_same_days(workspace, run, effect.held)
    if decision.action == "approve":
        barred = _why_barred(workspace, run, [*held, *effect.held], shown.holds, decision.user)
        shown.refusal = barred or shown.refusal
    effect.describe(shown)
    shown.token = _token(shown)
    return _Prepared(moment, run, shown, effect)


def _failure(session: Session, rehearsal: Run) -> str:
    if rehearsal.state is not RunState.FAILED:
        return ""
    failed = [one for one in outcomes_of(session, rehearsal.id) if one.state is OutcomeState.FAILED]
    cause = f"{failed[0].index_id} fails: {failed[0].message}" if failed else rehearsal.note
    return f"Dry run {rehearsal.id} could not calculate it again. {cause}"


def _token(shown: Preview) -> str:
    """It leaves out what the options of the decision choose, as the person states those themselves."""
    facts = [
        shown.run,
        shown.action,
        shown.level_count,
        [(level["index"], level["date"], level["old"], level["new"]) for level in shown.levels],
        shown.members,
        [(found["date"], found["check"], found["id"], found["value"]) for found in shown.accepted],
        [(row["table"], row["key"]) for row in shown.withdrawn],
        [hold["run"] for hold in shown.holds],
    ]
    return digest_of(to_json_bytes(facts))[:_TOKEN_DIGITS]


def _why_barred(
    workspace: Workspace, run: Run, held: Sequence[Outcome], others: Sequence[OtherHold], user: str
) -> str:
    """Under a second approver: who ran it, who supplied its input, and who has a correction open on it."""
    with workspace.database.reading() as session:
        policies = [policy_in_force(session, settings) for settings in (workspace.config, request_of(run))]
    barred = {run.user, *(author for outcome in held for author in outcome.summary.authors)}
    if not run.is_all_or_nothing:
        barred |= {other["user"] for other in others if other["kind"] == RunKind.CORRECTION}
    if any(policy.second_approver for policy in policies) and is_among(user, barred):
        return f"Run {run.id} needs a second approver: someone other than {', '.join(sorted(barred))}."
    return ""
