"""The state of every index. The number of queries does not depend on the number of indices."""

import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from enum import StrEnum
from functools import cached_property

from indexfarm.api.inputs.made_up import has_only_demo_data, is_made_up
from indexfarm.api.overview.activity import Mention, failed_indices, held_indices, unfinished_indices
from indexfarm.api.overview.families import families_of
from indexfarm.api.overview.stamp import Stamp, record_stamp
from indexfarm.api.overview.trends import Trend, updated_trends
from indexfarm.errors import CalculationError, InputError
from indexfarm.models.columns import now
from indexfarm.models.lifecycle import RunState
from indexfarm.publishing.decisions.holds import latest_summaries
from indexfarm.scheduler.timetable.deadlines import Owed, owed_by
from indexfarm.scheduler.timetable.due import Standing, Timetable
from indexfarm.scheduler.timetable.readiness import closed_until
from indexfarm.workspace import Workspace


class State(StrEnum):
    """The most urgent first."""

    FAILED = "failed"
    HELD = "held"
    LATE = "late"
    DUE = "due"
    RUNNING = "running"
    PUBLISHED = "published"
    ENDED = "ended"


_URGENCY = {state: place for place, state in enumerate(State)}
_NEEDS_A_PERSON = "Needs a person"


@dataclass(frozen=True)
class Status:
    state: State
    waits_for: str = ""
    run: int | None = None
    """The run that `waits_for` is about."""


@dataclass(frozen=True)
class IndexRow:
    id: str
    name: str
    isin: str
    family: str
    status: Status
    owed: Owed | None
    trend: Trend | None
    warnings: int
    """How many its last close gave."""

    @property
    def last_day(self) -> date | None:
        return self.trend.days[-1] if self.trend else None

    @property
    def level(self) -> float | None:
        return self.trend.levels[-1] if self.trend else None


@dataclass(frozen=True)
class Group:
    key: str
    title: str
    rows: list[IndexRow] = field(default_factory=list)


@dataclass(frozen=True)
class Overview:
    stamp: Stamp
    moment: datetime
    standing: Standing
    rows: Mapping[str, IndexRow]
    made_up: bool

    @cached_property
    def counts(self) -> Mapping[State, int]:
        counted = Counter(row.status.state for row in self.rows.values())
        return {state: counted[state] for state in State}

    @cached_property
    def groups(self) -> list[Group]:
        """What is failed or held, then the late ones of each family, then the families, then what ended."""
        groups: dict[tuple[int, str], Group] = {}
        for row in sorted(self.rows.values(), key=_place_in_group):
            tier, title = _group_of(row)
            groups.setdefault((tier, title), Group(f"{tier} {title}", title)).rows.append(row)
        return [groups[key] for key in sorted(groups)]


def _group_of(row: IndexRow) -> tuple[int, str]:
    match row.status.state:
        case State.FAILED | State.HELD:
            return 0, _NEEDS_A_PERSON
        case State.LATE:
            return 1, f"Late: {row.family}"
        case State.ENDED:
            return 3, "Ended"
        case _:
            return 2, row.family


def _place_in_group(row: IndexRow) -> tuple[int, bool, bool, str]:
    leads_family = row.family == f"{row.id} family"
    return _URGENCY[row.status.state], not row.warnings, not leads_family, row.id


@dataclass(frozen=True)
class _Settled:
    """What stays true until the record's stamp changes."""

    stamp: Stamp
    standing: Standing
    in_use: frozenset[str]
    trends: Mapping[str, Trend]
    held: Mapping[str, Mention]
    failed: Mapping[str, Mention]
    warnings: Mapping[str, int]
    made_up: bool
    is_demo: bool


class OverviewReader:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._timetable = Timetable(workspace)
        self._settled: _Settled | None = None
        self._waiting: Mapping[str, str] = {}
        self._waiting_under: object = None
        self._lock = threading.Lock()

    def read(self, moment: datetime | None = None) -> Overview:
        moment = moment or now()
        with self._lock:
            with self._workspace.database.reading() as session:
                stamp = record_stamp(session)
                running = unfinished_indices(session, RunState.RUNNING)
                interrupted = unfinished_indices(session, RunState.INTERRUPTED)
            if self._settled is None or self._settled.stamp != stamp:
                self._settled = self._read_settled(stamp)
            settled = self._settled
            waiting = self._reasons_for_waiting(settled, running, moment)
            late_seconds = self._workspace.config.late_seconds
            rows = _Rows(settled, running, interrupted, waiting, late_seconds, moment).all()
            return Overview(stamp, moment, settled.standing, rows, settled.made_up)

    def _read_settled(self, stamp: Stamp) -> _Settled:
        standing = self._timetable.standing()
        made_up = is_made_up(self._workspace)
        is_demo = made_up and has_only_demo_data(self._workspace)
        known = self._settled.trends if self._settled else {}
        with self._workspace.database.reading() as session:
            return _Settled(
                stamp=stamp,
                standing=standing,
                in_use=frozenset(standing.in_use),
                trends=updated_trends(session, standing.published, known),
                held=held_indices(session),
                failed=failed_indices(session),
                warnings={id: summary.warning_count for id, summary in latest_summaries(session).items()},
                made_up=made_up,
                is_demo=is_demo,
            )

    def _reasons_for_waiting(
        self, settled: _Settled, running: Iterable[str], moment: datetime
    ) -> Mapping[str, str] | None:
        """The timetable's own. None if a definition is beyond it, which that index's row then says."""
        standing = settled.standing
        with suppress(InputError, CalculationError):
            closed = [closed_until(standing.context.catalog[id], moment) for id in standing.in_use]
            circumstances = (settled.stamp, set(running), closed)
            if circumstances != self._waiting_under:
                self._waiting = self._timetable.agenda(standing, moment).waiting
                self._waiting_under = circumstances
            return self._waiting
        return None


@dataclass(frozen=True)
class _Rows:
    settled: _Settled
    running: Mapping[str, Mention]
    interrupted: Mapping[str, Mention]
    waiting: Mapping[str, str] | None
    late_seconds: float
    moment: datetime

    def all(self) -> dict[str, IndexRow]:
        settled = self.settled
        ids = sorted({*settled.in_use, *settled.standing.published, *settled.held, *self.running})
        families = families_of(settled.standing.context.catalog, ids)
        return {id: self._row(id, families[id]) for id in ids}

    def _row(self, id: str, family: str) -> IndexRow:
        settled = self.settled
        keys = settled.standing.context.catalog.resolved.get(id, {})
        try:
            owed = owed_by(settled.standing, id, self.late_seconds) if id in settled.in_use else None
            by_clock = self._status_by_clock(id, owed)
            if owed and settled.is_demo and id in settled.standing.published:  # No later day will come.
                owed, by_clock = None, Status(State.PUBLISHED)
            status = self._status_by_runs(id) or by_clock
        except (InputError, CalculationError) as error:  # Such as a method that is not installed here.
            owed = None
            status = Status(State.FAILED, str(error))
        return IndexRow(
            id=id,
            name=str(keys.get("name", "")),
            isin=str(keys.get("isin", "")),
            family=family,
            status=status,
            owed=owed,
            trend=settled.trends.get(id),
            warnings=settled.warnings.get(id, 0),
        )

    def _status_by_runs(self, id: str) -> Status | None:
        """A hold waits for a person whatever else runs. A failure counts until a run tries again."""
        held = self.settled.held.get(id)
        running = self.running.get(id)
        failed = self.settled.failed.get(id) if id in self.settled.in_use and not running else None
        if failed and not (held and held.run > failed.run):
            return Status(State.FAILED, failed.message, failed.run)
        if held:
            return Status(State.HELD, held.message, held.run)
        if running:
            return Status(State.RUNNING, running.message, running.run)
        return None

    def _status_by_clock(self, id: str, owed: Owed | None) -> Status:
        if id not in self.settled.in_use:
            return Status(State.ENDED, "It is retired.")
        if owed is None:
            return Status(State.ENDED, "Every day up to its end date is published.")
        if self.moment < owed.close:
            if id in self.settled.standing.published:
                return Status(State.PUBLISHED)
            return Status(State.DUE, f"Its first close is that of {owed.day}.")
        state = State.DUE if self.moment < owed.deadline else State.LATE
        if id in self.interrupted:
            return Status(state, self.interrupted[id].message, self.interrupted[id].run)
        if self.waiting is None:
            return Status(state, f"The close of {owed.day} is not published.")
        ready = "Its data is in. It waits for the timetable, or for `indexfarm run`."
        return Status(state, self.waiting.get(id, ready))
