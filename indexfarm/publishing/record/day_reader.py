"""Reads a published day back: each version that it has had, and the calculation that made it.

A day gets a new version when a publication changes its content. A changed level settles that. Otherwise the
publications near the day are worked out and compared. What has been worked out is kept, and never again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from sqlalchemy import Row
from sqlmodel import Session, col, func, or_, select

from indexfarm.conventions.arrays import as_day, days_of, floats_of
from indexfarm.errors import CalculationError, InputError
from indexfarm.marketdata.store import Store
from indexfarm.methods.steps import index_step
from indexfarm.models.inputs import DataVersion, StoredSegment
from indexfarm.models.published import (
    Analytics,
    Level,
    Publication,
    PublishedDay,
    Rebalance,
    nearest_row,
)
from indexfarm.models.runs import Run, get_run
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.graph import Outputs
from indexfarm.publishing.record import tolerance
from indexfarm.publishing.record.days import Day, work_out
from indexfarm.publishing.record.replay import evaluation_of
from indexfarm.version import software
from indexfarm.workspace import Workspace

CATCH_UP = "forward-only catch-up"

_LEAST_CATCH_UP = 1e-11
_ONE_DAY = timedelta(1)


@dataclass(frozen=True)
class DayVersion:
    day: date
    publication: Publication
    """The one that brought this version."""
    maker: Publication
    """The one whose calculation gives it: the same, unless that left the day's level as it was."""
    level: Row[Any] | None
    """None for a day that is withdrawn."""
    previous: Row[Any] | None
    """The published level before it."""

    @property
    def day_return(self) -> float:
        return (
            float(self.level.unrounded / self.previous.unrounded - 1) if self.level and self.previous else 0.0
        )

    def catch_up(self, content: Day) -> float:
        """The part of the return that the calculation lacks, as the level before came from other input."""
        gap = self.day_return - (content.unrounded / content.previous - 1 if content.previous else 0.0)
        return gap if abs(gap) >= _LEAST_CATCH_UP else 0.0


class NotReproducedError(CalculationError):
    """The installed software does not give a published level."""


def level_by(session: Session, latest: Publication, day: date) -> Row[Any]:
    """The last published level up to the day."""
    row = nearest_row(session, Level, latest.index_id, day, latest.id)
    if row is None or day > latest.last_day:
        edge = f"it is published up to {latest.last_day}" if row else "it starts later"
        raise InputError(f"{latest.index_id} has no level for {day}: {edge}.")
    return row


def gives_level(store: Store, publication: Publication, level: Row[Any]) -> bool:
    """Whether the publication's own calculation has that published level."""
    return _is_level(_level_in(store, publication.outputs, level.date), level)


def _level_in(store: Store, outputs: Outputs, day: date) -> float:
    rows = store.table_from(outputs["levels"], day)
    found = floats_of(rows["unrounded"])[days_of(rows["date"]) == as_day(day)]
    return found.item(0) if len(found) else math.nan


def _is_level(value: float, level: Row[Any]) -> bool:
    return not tolerance.unequal(np.array(value), np.array(level.unrounded), tolerance.LEVELS)


class DayReader:
    """Plans a run once, however many of its indices and days it has to work out."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self._evaluations: dict[int, Evaluation] = {}

    def versions(self, latest: Publication, day: date) -> list[DayVersion]:
        """Oldest first, as of the publication `latest`. The day must have had a level."""
        with self.workspace.database.reading() as session:
            candidates = _Candidates(session, self.workspace.store, latest, day).listed()
        versions: list[DayVersion] = []
        for found, gives_day, is_change in candidates:
            if not gives_day and versions:
                found = replace(found, maker=versions[-1].maker)
            if is_change or (gives_day and self._differs(versions[-1], found)):
                versions.append(found)
        return versions

    def current(self, latest: Publication, day: date) -> DayVersion:
        """Of a day that has a level."""
        with self.workspace.database.reading() as session:
            _require_day(session, latest, day)
        return self.versions(latest, day)[-1]

    def calculation_behind(self, latest: Publication, level: Row[Any]) -> Evaluation:
        """The latest that gives a published level, and so has the latest input for the days before it."""
        is_current = gives_level(self.workspace.store, latest, level)
        return self._reproducing(latest if is_current else self.current(latest, level.date).maker, level)

    def run_of(self, publication: Publication) -> Run:
        with self.workspace.database.reading() as session:
            return get_run(session, publication.run_id)

    def content(self, version: DayVersion) -> Day:
        return Day.read(self.workspace.store, self._file(version))

    def _differs(self, old: DayVersion, new: DayVersion) -> bool:
        try:
            if self._file(new) == self._file(old):
                return False
        except NotReproducedError:
            self._keep(new, self._file(old))  # What was kept stands, whatever is installed later.
            return False
        is_exact = all(tolerance.is_like_this_process(self.run_of(found.maker)) for found in (old, new))
        return self.content(new).differs_from(self.content(old), 0 if is_exact else tolerance.FIGURES)

    def _file(self, version: DayVersion) -> str:
        with self.workspace.database.reading() as session:
            kept = _kept(session, version)
        if kept is not None:
            return kept.file
        return self._keep(version, self.workspace.store.put_table(self._worked_out(version).packed()))

    def _keep(self, version: DayVersion, file: str) -> str:
        """The first to keep a day decides, as two processes may have different software."""
        with self.workspace.database.exclusive() as session:
            kept = _kept(session, version) or PublishedDay(**_key(version), file=file)
            session.add(kept)
            return kept.file

    def _worked_out(self, version: DayVersion) -> Day:
        maker = version.maker
        assert version.level is not None
        return work_out(maker.index_id, version.day, self._reproducing(maker, version.level), maker.outputs)

    def _reproducing(self, maker: Publication, level: Row[Any]) -> Evaluation:
        """The publication's calculation by the installed software, which must give the published level."""
        id = maker.index_id
        run = self.run_of(maker)
        if run.id not in self._evaluations:
            self._evaluations[run.id] = evaluation_of(self.workspace, run)
        evaluation = self._evaluations[run.id]
        try:
            if id in evaluation.plan.failures:
                raise CalculationError(evaluation.plan.failures[id])
            found = _level_in(self.workspace.store, evaluation.outputs(index_step(id)), level.date)
            if _is_level(found, level):
                return evaluation
            cause = f"it gives {found!r}, where {level.unrounded!r} is published"
        except CalculationError as error:
            cause = str(error).rstrip(".")
        raise NotReproducedError(
            f"{id} on {level.date} has to be worked out again, and the installed software ({software()}) "
            f"cannot do that: {cause}. Ask with what run {run.id} had ({run.software}, and the same added "
            "methods), which keeps the day. Or `indexfarm run` the index, and approve its restatement."
        )


def _kept(session: Session, version: DayVersion) -> PublishedDay | None:
    return session.exec(select(PublishedDay).filter_by(**_key(version))).first()


def _key(version: DayVersion) -> dict[str, Any]:
    return {"index_id": version.maker.index_id, "date": version.day, "publication_id": version.maker.id}


def _require_day(session: Session, latest: Publication, day: date) -> None:
    before = level_by(session, latest, day)
    if before.date != day:
        raise InputError(f"{latest.index_id} has no level for {day}. The one before is of {before.date}.")


class _Candidates:
    """The publications that may have changed a day, from the record alone."""

    def __init__(self, session: Session, store: Store, latest: Publication, day: date) -> None:
        self._session = session
        self._store = store
        self._latest = latest
        self._id = latest.index_id
        self._day = day
        self._own = self._writers(Level, day, day)
        if not self._own:
            _require_day(session, latest, day)
        self._first = session.get_one(Publication, min(self._own))

    def listed(self) -> list[tuple[DayVersion, bool, bool]]:
        """Each as if it made the day, with whether it gives the day's level, and surely differs."""
        day = self._day
        of_levels = self._writers(Level, self._row_before(Level), day)
        of_figures = self._writers(Analytics, day, day) | self._writers(
            Rebalance, self._row_before(Rebalance), day
        )
        nearby = self._restating_next_day() | self._bringing_input()
        found = []
        for number in sorted(of_levels | of_figures | nearby):
            publication = self._session.get_one(Publication, number)
            # Before release 0.4.0 these rows alone raised a revision, and clients have those numbers.
            is_earlier_release = publication.checkpoints is None
            is_change = number in of_levels or (is_earlier_release and number in of_figures)
            is_passed_over = is_earlier_release or publication.forward_only
            if number >= self._first.id and (is_change or not is_passed_over):
                version = self._version(publication)
                gives_day = version.level is not None and (
                    number in self._own or gives_level(self._store, publication, version.level)
                )
                found.append((version, gives_day, is_change))
        return found

    def _version(self, publication: Publication) -> DayVersion:
        level = nearest_row(self._session, Level, self._id, self._day, publication.id)
        if level is None or level.date != self._day:
            return DayVersion(self._day, publication, publication, None, None)
        previous = nearest_row(self._session, Level, self._id, self._day - _ONE_DAY, publication.id)
        return DayVersion(self._day, publication, publication, level, previous)

    def _writers(self, model: type[Level | Analytics | Rebalance], first: date, last: date) -> set[int]:
        query = select(model.publication_id).where(
            model.index_id == self._id,
            model.publication_id <= self._latest.id,
            col(model.date).between(first, last),
        )
        return set(self._session.exec(query))

    def _row_before(self, model: type[Level | Rebalance]) -> date:
        """At first and now, since a day that is added or withdrawn changes which came before."""
        eve = self._day - _ONE_DAY
        rows = (nearest_row(self._session, model, self._id, eve, of.id) for of in (self._first, self._latest))
        return min((row.date for row in rows if row), default=self._day)

    def _restating_next_day(self) -> set[int]:
        """The next level follows from this day's opening holdings."""
        later = select(func.min(Level.date)).where(Level.index_id == self._id, Level.date > self._day)
        next_day = self._session.exec(later).one()
        return set(sorted(self._writers(Level, next_day, next_day))[1:]) if next_day else set()

    def _bringing_input(self) -> set[int]:
        """Changed rows of the day itself. While it was the last day, also any earlier rows."""
        publications = self._later_publications()
        was_last_until = max(
            (found.data_version for found in publications if found.last_day <= self._day), default=0
        )
        changes = (
            select(DataVersion.id, DataVersion.run_id)
            .join(StoredSegment)
            .where(
                DataVersion.id > self._first.data_version,
                ~col(StoredSegment.is_merged),
                StoredSegment.first_day <= self._day,
                or_(StoredSegment.last_day >= self._day, DataVersion.id <= was_last_until),
            )
        )
        found = set()
        for version, run_id in self._session.exec(changes.distinct()).all():
            taking = (p.id for p in publications if p.data_version >= version or p.run_id == run_id)
            found.add(next(taking, 0))
        return found - {0}

    def _later_publications(self) -> Sequence[Any]:
        columns = (Publication.id, Publication.run_id, Publication.data_version, col(Publication.last_day))
        span = col(Publication.id).between(self._first.id + 1, self._latest.id)
        query = select(*columns).where(Publication.index_id == self._id, span).order_by(col(Publication.id))
        return self._session.connection().execute(query).all()
