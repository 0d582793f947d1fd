"""Finds in the record what a webhook is told of, and words it."""

import secrets
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any

from sqlalchemy import exists
from sqlmodel import Session, col, func, select

from indexfarm.errors import CalculationError, InputError, some_of
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import OutcomeState, RunKind, RunState
from indexfarm.models.notifications import noted_keys
from indexfarm.models.outbox import EVERY_INDEX
from indexfarm.models.published import Publication
from indexfarm.models.runs import AuditEvent, Outcome, Run, get_run, outcomes_of
from indexfarm.publishing.delivery.backlog import failures_in_words
from indexfarm.publishing.delivery.outbox import Outbox
from indexfarm.runtime.redaction import without_passwords
from indexfarm.scheduler.timetable.deadlines import Owed, owed_by
from indexfarm.scheduler.timetable.due import Standing
from indexfarm.workspace import Workspace

_NAMED_INDICES = 4
_ONCE_HELD = (OutcomeState.HELD, OutcomeState.REJECTED, OutcomeState.SUPERSEDED)


@dataclass(frozen=True)
class Event:
    kind: str
    keys: Sequence[str]
    """One message about many late indices has a key for each."""
    time: datetime
    indices: Sequence[str]
    headline: str
    """It has no text of a user's, since chat programs read markup in it."""
    detail: str = ""
    run: int | None = None

    def message(self, board: str) -> dict[str, Any]:
        if self.run is not None:
            link = f"{board}/runs/{self.run}"
        elif len(self.indices) == 1:
            link = f"{board}/indices/{self.indices[0]}"
        else:
            link = f"{board}/indices"
        return {
            "id": self.keys[0],
            "event": self.kind,
            "time": self.time.isoformat(timespec="seconds"),
            "run": self.run,
            "indices": list(self.indices),
            "text": f"{self.headline} {link}",
            "detail": without_passwords(self.detail),
            "link": link,
        }


def new_run_events(session: Session, since: datetime) -> list[Event]:
    """Those that are not noted yet, oldest first. A hold that is open counts however old it is."""
    events = []
    for runs, describe in (
        (_held_runs(session, since), _hold),
        (_failed_runs(session, since), _failure),
        (_restating_runs(session, since), _restatement),
        (_warning_runs(session, since), _warning),
    ):
        for key in runs.keys() - noted_keys(session, runs):
            event = describe(key, get_run(session, runs[key]), outcomes_of(session, runs[key]))
            events.append(_as_of_publication(session, event) if describe is _restatement else event)
    return sorted(events, key=lambda event: event.time)


def open_hold_keys(session: Session) -> set[str]:
    return set(_open_holds(session))


def _open_holds(session: Session) -> dict[str, int]:
    """Runs by key. An approved correction can be held once more, which is a new hold."""
    held = session.exec(select(Outcome.run_id).distinct().where(Outcome.state == OutcomeState.HELD)).all()
    approvals = select(AuditEvent.run_id, func.count()).where(AuditEvent.action == "approve")
    approvals = approvals.where(col(AuditEvent.run_id).in_(held))
    approved = dict(session.exec(approvals.group_by(col(AuditEvent.run_id))).all())
    return {f"hold-{id}-{approved.get(id, 0) + 1}": id for id in held}


def _held_runs(session: Session, since: datetime) -> dict[str, int]:
    still_open = _open_holds(session)
    is_recent = (col(Run.finished_at) >= since) | col(Run.id).in_(list(still_open.values()))
    had_a_hold = exists().where(col(Outcome.run_id) == Run.id, col(Outcome.state).in_(_ONCE_HELD))
    was_approved = exists().where(col(AuditEvent.run_id) == Run.id, col(AuditEvent.action) == "approve")
    once_held = session.exec(select(Run.id).where(is_recent, had_a_hold | was_approved))
    return {f"hold-{id}-1": id for id in once_held} | still_open


def _failed_runs(session: Session, since: datetime) -> dict[str, int]:
    failed = select(Run.id).where(Run.state == RunState.FAILED, Run.kind != RunKind.DRY_RUN)
    return {f"failure-{id}": id for id in session.exec(failed.where(col(Run.finished_at) >= since))}


def _restating_runs(session: Session, since: datetime) -> dict[str, int]:
    """An approval may publish a restatement long after its run has ended."""
    is_its_publication = (col(Publication.run_id) == Outcome.run_id) & (
        col(Publication.index_id) == Outcome.index_id
    )
    ended = select(Run.id).where(col(Run.finished_at) >= since)
    approved = select(AuditEvent.run_id).where(AuditEvent.action == "approve", AuditEvent.at >= since)
    query = (
        select(Outcome.run_id)
        .join(Publication, is_its_publication)
        .where(col(Outcome.run_id).in_(ended.union(approved)))
        .where(Outcome.state == OutcomeState.PUBLISHED, col(Outcome.impact_file).is_not(None))
        .where(~col(Publication.forward_only))
    )
    return {f"restatement-{id}": id for id in session.exec(query.distinct())}


def _warning_runs(session: Session, since: datetime) -> dict[str, int]:
    has_one = col(Outcome.summary)["large_warning"].as_string() != ""
    query = select(Run.id).join(Outcome).where(col(Run.finished_at) >= since, has_one)
    query = query.where(Outcome.state == OutcomeState.PUBLISHED)
    return {f"warning-{id}": id for id in session.exec(query.distinct())}


def _warning(key: str, run: Run, outcomes: Sequence[Outcome]) -> Event:
    warned = [one for one in outcomes if one.state is OutcomeState.PUBLISHED and one.summary.large_warning]
    ids = [outcome.index_id for outcome in warned]
    headline = f"Run {run.id} has published {some_of(ids)} with a large warning."
    detail = " ".join(f"{one.index_id}: {one.summary.large_warning}" for one in warned[:_NAMED_INDICES])
    return Event("warning", [key], run.finished_at or run.created_at, ids, headline, detail, run.id)


def _hold(key: str, run: Run, outcomes: Sequence[Outcome]) -> Event:
    held = [outcome for outcome in outcomes if outcome.state in _ONCE_HELD]
    if not held:  # It has been approved already.
        held = [outcome for outcome in outcomes if outcome.state is OutcomeState.PUBLISHED]
    ids = [outcome.index_id for outcome in held]
    if any(outcome.state is OutcomeState.HELD for outcome in held):
        headline = f"Run {run.id} holds {some_of(ids)} for approval."
    else:
        headline = f"Run {run.id} held {some_of(ids) or 'its result'}, and no longer waits for approval."
    return Event("hold", [key], run.finished_at or run.created_at, ids, headline, _causes(held), run.id)


def _failure(key: str, run: Run, outcomes: Sequence[Outcome]) -> Event:
    failed = [outcome for outcome in outcomes if outcome.state is OutcomeState.FAILED]
    ids = [outcome.index_id for outcome in failed] or sorted(run.until)
    headline = f"Run {run.id} has failed for {some_of(ids)}." if ids else f"Run {run.id} has failed."
    detail = f"{run.note} {_causes(failed)}".strip()
    return Event("failure", [key], run.finished_at or run.created_at, ids, headline, detail, run.id)


def _restatement(key: str, run: Run, outcomes: Sequence[Outcome]) -> Event:
    ids = [
        outcome.index_id
        for outcome in outcomes
        if outcome.state is OutcomeState.PUBLISHED
        and outcome.impact_file
        and not outcome.summary.forward_only
    ]
    headline = f"Run {run.id} has restated {some_of(ids)}."
    return Event("restatement", [key], run.finished_at or run.created_at, ids, headline, run.reason, run.id)


def _as_of_publication(session: Session, event: Event) -> Event:
    published = select(func.max(Publication.published_at)).where(Publication.run_id == event.run)
    return replace(event, time=session.exec(published).one())


def new_late_closes(workspace: Workspace, standing: Standing, moment: datetime) -> Iterator[Event]:
    """The indices that owe the same day by the same deadline share a message."""
    late = {}
    for id in standing.in_use:
        with suppress(InputError, CalculationError):  # Its runs fail, and that is told.
            owed = owed_by(standing, id, workspace.config.late_seconds)
            if owed and owed.deadline <= moment and not _is_new_history(standing, id, owed):
                late[f"late-{id}-{owed.day}"] = (id, owed)
    with workspace.database.reading() as session:
        unnoted = late.keys() - noted_keys(session, late)
    together: dict[tuple[date, datetime], dict[str, str]] = defaultdict(dict)
    for key in sorted(unnoted):
        id, owed = late[key]
        together[owed.day, owed.deadline][id] = key
    for (day, deadline), keys in sorted(together.items()):
        headline = f"The close of {day} is late for {some_of(list(keys))}."
        yield Event("late", list(keys.values()), deadline, list(keys), headline)


def _is_new_history(standing: Standing, index_id: str, owed: Owed) -> bool:
    """An index that is defined today, to start years ago, has missed no close."""
    came_later = standing.changed_at is not None and standing.changed_at > owed.deadline
    return index_id not in standing.published and came_later


def new_outbox_events(workspace: Workspace) -> Iterator[Event]:
    """Once for each time that it begins to fail, or falls behind with no error, as on a share that hangs."""
    config = workspace.config
    if not config.outbox:
        return
    backlog = Outbox(workspace, config.outbox).backlog()
    lasting = now() - timedelta(seconds=config.timetable_seconds)  # One failed try is no news.
    failures = {_outbox_key(one.since, one.index_id): one for one in backlog.failures if one.since <= lasting}
    with workspace.database.reading() as session:
        keys = sorted(failures.keys() - noted_keys(session, failures))
    if keys:
        causes = {failures[key].index_id: failures[key].cause for key in keys}
        ids = backlog.indices if EVERY_INDEX in causes else sorted(causes)
        headline = f"The files of {some_of(ids)} do not reach the outbox." if ids else "The outbox is down."
        since = min(failures[key].since for key in keys)
        yield Event("outbox", keys, since, ids, headline, " ".join(failures_in_words(causes)))
    is_overdue = backlog.receiver and not backlog.failures and backlog.seconds > config.outage_seconds
    if is_overdue and (owed_since := backlog.owed_since):
        headline = f"The files of {some_of(backlog.indices)} are overdue in the outbox."
        yield Event("outbox", [_outbox_key(owed_since)], owed_since, backlog.indices, headline)


def _outbox_key(since: datetime, index_id: str = "") -> str:
    return f"outbox-{since:%Y%m%dT%H%M%S.%f}-{index_id}".rstrip("-")


def event_for_a_test() -> Event:
    return Event("test", [f"test-{secrets.token_hex(4)}"], now(), [], "This is a test message of indexfarm.")


def _causes(outcomes: Sequence[Outcome]) -> str:
    return " ".join(f"{outcome.index_id}: {outcome.message}" for outcome in outcomes[:_NAMED_INDICES])
