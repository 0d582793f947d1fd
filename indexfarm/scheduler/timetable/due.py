"""Decides which closes and screenings are due, from the record alone. So it catches up by itself."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

from sqlmodel import Session, col, select

from indexfarm.errors import CalculationError, DamagedFileError, InputError
from indexfarm.marketdata.store import digest_of
from indexfarm.methods.definition import end_of
from indexfarm.methods.registry import find_method
from indexfarm.models.inputs import DataVersion, head_version
from indexfarm.models.lifecycle import (
    RunKind,
    RunState,
)
from indexfarm.models.published import Publication, latest_publications
from indexfarm.models.runs import Run
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.owed_days import has_ended, next_day
from indexfarm.planning.pins import catalog_at, snapshot_at
from indexfarm.planning.request import Request
from indexfarm.planning.scope import indices_in_use
from indexfarm.planning.submit import attempted_indices, submit, until_of
from indexfarm.publishing.review.kept import kept_days
from indexfarm.scheduler.timetable.late import with_late_data
from indexfarm.scheduler.timetable.readiness import Readiness, closed_until
from indexfarm.version import software
from indexfarm.workspace import Workspace

_LONGEST_CLOSE = timedelta(31)
"""More days than this are a backfill, which gets a run of its own so that no close waits for it."""

log = logging.getLogger(__name__)

_CLOSE = "close"
"""Begins the token of each close that the timetable starts."""
_LATE = "late"


@dataclass(frozen=True)
class Standing:
    """The data and the published record at one moment."""

    version: int
    changed_at: datetime | None
    context: PinnedContext
    published: dict[str, Publication]
    in_use: list[str]

    def last_day(self, id: str) -> date | None:
        return self.published[id].last_day if id in self.published else None


@dataclass
class Agenda:
    closes: dict[tuple[bool, date], list[str]] = field(default_factory=lambda: defaultdict(list))
    """The indices to run together, by whether that is a backfill and by last day."""
    late: dict[date, list[str]] = field(default_factory=lambda: defaultdict(list))
    """The indices with no close to run, but new input for days that they have published. By last day."""
    screenings: list[tuple[str, date]] = field(default_factory=list)
    waiting: dict[str, str] = field(default_factory=dict)
    """For each index whose close has come but cannot be run: why."""


class Timetable:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._contexts: dict[int, PinnedContext] = {}
        self._said: dict[str, str] = {}
        self._unplannable: set[str] = set()

    def standing(self) -> Standing:
        with self._workspace.database.reading() as session:
            head = head_version(session)
            if head not in self._contexts:  # A context remembers its answers, so an idle look is cheap.
                snapshot = snapshot_at(self._workspace, session, head)
                self._contexts = {head: PinnedContext(snapshot, catalog_at(session, head))}
            version = session.get(DataVersion, head)
            published = latest_publications(session)
            attempted = attempted_indices(session)
            context = self._contexts[head]
        in_use = indices_in_use(context, {id: found.last_day for id, found in published.items()}, attempted)
        return Standing(head, version.created_at if version else None, context, published, in_use)

    def agenda(self, standing: Standing, moment: datetime) -> Agenda:
        context = standing.context
        agenda = Agenda()
        with self._workspace.database.reading() as session:
            tried = _runs_by_index(session, standing.version)
        kept = kept_days(self._workspace, standing.published, standing.version)
        readiness = Readiness(
            context, standing.published, self._workspace.config.close_coverage, moment, kept
        )
        idle = set(standing.in_use)
        for id in standing.in_use:
            index = context.catalog[id]
            if has_ended(context, index, standing.last_day(id)):
                continue
            limit = readiness.limit(id)
            owed = next_day(context, index, standing.last_day(id))
            if limit.day >= owed:
                idle.remove(id)
            if limit.day < owed:
                if owed <= closed_until(index, moment):
                    agenda.waiting[id] = f"The close of {owed} waits for {limit.waits_for}."
            elif (run := _covering(tried[id], id, limit.day)) is None:
                agenda.closes[_is_backfill(standing, id, limit.day), limit.day].append(id)
                continue
            elif run.state is RunState.RUNNING:
                continue
            else:
                agenda.waiting[id] = f"Run {run.id} ({run.state}) did not publish {owed}, and no data is new."
            agenda.screenings += [(id, month) for month in _selected_months(standing, id, limit.day)]
        for id in with_late_data(self._workspace, standing.context, standing.published, idle):
            agenda.late[standing.published[id].last_day].append(id)
        return agenda

    def submit_due(self, moment: datetime, start: Callable[[int], None]) -> None:
        """Record each run that is due, and pass it to `start`. Two timetables get the same runs."""
        standing = self.standing()
        settle = timedelta(seconds=self._workspace.config.settle_seconds)
        if standing.changed_at is None or standing.changed_at <= moment < standing.changed_at + settle:
            return
        agenda = self.agenda(standing, moment)
        for id, why in agenda.waiting.items() - self._said.items():
            log.info("%s", why, extra={"index": id})
        self._said = agenda.waiting
        for kind, request, token in self._requests(standing, agenda):
            if token in self._unplannable:
                continue
            reason = f"Late data up to {request.to}" if token.startswith(_LATE) else _reason(request)
            try:
                run = submit(self._workspace, kind, request, reason=reason, token=token)
            except (InputError, CalculationError, DamagedFileError) as error:
                self._unplannable.add(token)  # New data, which could mend it, gives a new token.
                log.error("%s not started: %s", reason, error, extra={"index": request.indices[0]})
            else:
                log.info("%s started", reason, extra={"run": run})
                start(run)

    def _requests(self, standing: Standing, agenda: Agenda) -> Iterator[tuple[RunKind, Request, str]]:
        pins = f"{standing.version} {software()}"
        for (_, day), ids in sorted(agenda.closes.items()):
            token = f"{_CLOSE} {day} {digest_of(' '.join(ids).encode())} {pins}"
            yield RunKind.RUN, Request(indices=ids, to=day), token
        for day, ids in sorted(agenda.late.items()):
            token = f"{_LATE} {day} {digest_of(' '.join(ids).encode())} {pins}"
            yield RunKind.RUN, Request(indices=ids, to=day), token
        for id, month in agenda.screenings:
            subject = f"screen {id} {month} "
            with self._workspace.database.reading() as session:
                same = col(Run.token).startswith(subject, autoescape=True)
                earlier = session.exec(select(Run.token, Run.state).where(same)).all()
            if all(state is RunState.FAILED and token != subject + pins for token, state in earlier):
                yield RunKind.SCREEN, Request(indices=[id], month=month), subject + pins


def _reason(request: Request) -> str:
    return f"Screening for {request.month:%Y-%m}" if request.month else f"Close up to {request.to}"


def _runs_by_index(session: Session, version: int) -> dict[str, list[Run]]:
    """The runs that ended on this data, and the timetable's own that are under way."""
    ended = (col(Run.data_version) == version) & col(Run.finished_at).is_not(None)
    under_way = (col(Run.state) == RunState.RUNNING) & col(Run.token).startswith(_CLOSE)
    runs: dict[str, list[Run]] = defaultdict(list)
    for run in session.exec(
        select(Run).where(Run.kind == RunKind.RUN, Run.software == software(), ended | under_way)
    ):
        for id in run.until:
            runs[id].append(run)
    return runs


def _covering(runs: Sequence[Run], id: str, day: date) -> Run | None:
    return next(
        (run for run in runs if run.state is RunState.RUNNING or (until_of(run)[id] or day) >= day), None
    )


def _is_backfill(standing: Standing, id: str, day: date) -> bool:
    published = map(standing.last_day, standing.context.with_dependencies([id]))
    return any(last is None or day - last > _LONGEST_CLOSE for last in published)


def _selected_months(standing: Standing, id: str, day: date) -> Iterator[date]:
    """This month and the next, if their Selection Day has closed."""
    context = standing.context
    index = standing.context.catalog[id]
    if id not in standing.published:
        return
    this_month = standing.published[id].last_day.replace(day=1)
    for month in (this_month, (this_month + timedelta(31)).replace(day=1)):
        with suppress(CalculationError):  # Next month's holidays may not be known yet.
            selected = find_method(index.method).selection_day(index, month, context)
            if selected is not None and selected <= min(day, end_of(index) or date.max):
                yield month
