"""What one user may read of the indices. This is the only place that decides what a client is given."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from functools import lru_cache
from typing import Any

import pyarrow as pa
from sqlalchemy import text
from sqlmodel import Session, col, select

from indexfarm.api.arguments import AsOf
from indexfarm.api.inputs.known import version_limit
from indexfarm.api.inputs.stored import describe_indices, list_indices
from indexfarm.api.overview.screening import read_coming, read_decisions
from indexfarm.api.overview.stamp import Stamp, record_stamp
from indexfarm.api.record import inspection, published
from indexfarm.api.record.published import Levels, Span, publication_limit, published_index
from indexfarm.api.results import Explanation
from indexfarm.api.users.access import User
from indexfarm.errors import InputError
from indexfarm.exports.pieces import pieces_of
from indexfarm.models.inputs import head_version
from indexfarm.models.lifecycle import OutcomeState
from indexfarm.models.published import Publication, Rebalance, current_rows, latest_publications
from indexfarm.models.runs import Outcome, Run
from indexfarm.planning.pins import head_context
from indexfarm.publishing.delivery.contents import closing_rows
from indexfarm.publishing.delivery.notices import NOTICE, changes_by
from indexfarm.publishing.delivery.revisions import revision_of
from indexfarm.publishing.monthend.upcoming import next_announced
from indexfarm.publishing.record.compositions import holdings_of
from indexfarm.publishing.record.day_reader import DayReader
from indexfarm.workspace import Workspace

_REBALANCE = pa.schema(
    [
        ("index", pa.string()),
        ("rebalance_day", pa.date32()),
        *((name, pa.string()) for name in ("state", "id", "decision")),
        *((name, pa.float64()) for name in ("weight", "face")),
        ("selection_day", pa.date32()),
        ("reasons", pa.string()),
    ]
)
_LAST_PUBLICATION = text("SELECT max(id) FROM publication WHERE index_id = :id")
_RESTATEMENTS = NOTICE.append(pa.field("state", pa.string()))


class NotFoundError(InputError):
    """There is no such index or day, or none for this user."""


class IndicesOfUser:
    def __init__(self, workspace: Workspace, user: User) -> None:
        self._workspace = workspace
        self._user = user

    def indices(self) -> pa.Table:
        """A client's are those that match its patterns and have published something."""
        with self._workspace.database.reading() as session:
            stamp = record_stamp(session)
        table = _all_indices(self._workspace, stamp)
        if not self._user.is_client:
            return table
        is_own = pa.array([self._user.may_read(id) for id in table["id"].to_pylist()], pa.bool_())
        own = table.filter(is_own)
        return own.filter(own["last_published"].is_valid())

    def index(self, name: str) -> dict[str, Any]:
        """Only staff get the definition: it may hold changes of the rules that are not announced."""
        id = self.id_of(name)
        row: dict[str, Any] = next((row for row in self.indices().to_pylist() if row["id"] == id), {"id": id})
        if self._user.is_client or len(row) == 1:
            return row
        return row | {"definition": describe_indices(self._workspace, [id], None)[0]}

    def id_of(self, name: str) -> str:
        """By its id in any case, or its ISIN. A client cannot tell another's index from none."""
        if name.isprintable() and self._user.may_read(name) and self._last_publication(name):
            return name
        try:
            if not name.isprintable():
                raise InputError("An index's id is plain text.")
            with self._workspace.database.reading() as session:
                try:
                    id = published_index(self._workspace, session, name).index_id
                except published.NothingPublishedError:
                    if self._user.is_client:
                        raise
                    id = head_context(self._workspace).catalog[name].id
        except InputError as error:
            if not self._user.is_client:
                raise NotFoundError(str(error)) from None
        else:
            if self._user.may_read(id):
                return id
        raise NotFoundError(f"There is no index '{name}' among yours.")

    def last_published(self, name: str) -> tuple[str, int | None]:
        """The index's id, and the number of its last publication."""
        id = self.id_of(name)
        return id, self._last_publication(id)

    def levels(self, name: str, span: Span, as_of: AsOf) -> Levels:
        return published.levels(self._workspace, [self.id_of(name)], span, as_of)

    def _last_publication(self, id: str) -> int | None:
        with self._workspace.database.reading() as session:
            found: int | None = session.connection().execute(_LAST_PUBLICATION, {"id": id}).scalar()
        return found

    def analytics(self, name: str, span: Span, as_of: AsOf) -> pa.Table:
        id = self._publication(name, as_of).index_id
        try:
            return pa.concat_tables(pieces_of([published.analytics(self._workspace, id, span, as_of)]))
        except InputError as error:
            raise NotFoundError(str(error)) from None

    def constituents(self, name: str, day: date | None, as_of: AsOf) -> tuple[pa.Table, int]:
        """The rows of close.csv, by default of the last day, and the revision of that day's files."""
        publication = self._publication(name, as_of)
        with self._workspace.database.reading() as session:
            known = version_limit(session, as_of)
            version = head_version(session) if known is None else known
        reader = DayReader(self._workspace)
        try:
            revision = revision_of(reader, publication, day or publication.last_day, version)
        except InputError as error:
            raise NotFoundError(str(error)) from None
        if revision.version.level is None:
            raise NotFoundError(f"The level of {publication.index_id} for {day} was withdrawn.")
        return closing_rows(revision.version, reader.content(revision.version)), revision.number

    def explanation(self, name: str, day: date | None, as_of: AsOf) -> Explanation:
        publication = self._publication(name, as_of)
        try:
            return inspection.explain(
                self._workspace, publication.index_id, day or publication.last_day, as_of
            )
        except InputError as error:
            raise NotFoundError(str(error)) from None

    def _publication(self, name: str, as_of: AsOf) -> Publication:
        id = self.id_of(name)
        with self._workspace.database.reading() as session:
            try:
                return published_index(self._workspace, session, id, publication_limit(session, as_of))
            except published.NothingPublishedError as error:
                raise NotFoundError(str(error)) from None

    def rebalances(self, name: str, span: tuple[date, date] | None) -> pa.Table:
        """The coming one, or those within a span. One that is only screened is for staff."""
        id = self.id_of(name)
        parts = [*self._published_rebalances(id, span)] if span else []
        coming = self._coming_rebalance(id)
        if len(coming) and (span is None or span[0] <= coming["rebalance_day"][0].as_py() <= span[1]):
            parts.append(coming)
        return pa.concat_tables([_REBALANCE.empty_table(), *parts])

    def _published_rebalances(self, id: str, span: tuple[date, date]) -> Iterator[pa.Table]:
        with self._workspace.database.reading() as session:
            rows = current_rows(session, Rebalance, id, *span)
        for holdings in holdings_of(rows):
            held = holdings.table(self._workspace.store)
            yield _rebalance_rows(held, index=id, rebalance_day=holdings.date, state="published")

    def _coming_rebalance(self, id: str) -> pa.Table:
        context = head_context(self._workspace)
        with self._workspace.database.reading() as session:
            publication = latest_publications(session, [id]).get(id)
            announced = next_announced(
                session, context, id, publication.last_day if publication else date.min
            )
        if announced is not None:
            rows = announced.rows.drop_columns("id").rename_columns({"member": "id"})
            return _rebalance_rows(rows, index=id, rebalance_day=announced.rebalance_day, state="announced")
        may_look = not self._user.is_client and context.find_index(id) is not None
        coming = read_coming(self._workspace, context, id) if may_look else None
        if coming is None or coming.latest is None:
            return _REBALANCE.empty_table()
        return _rebalance_rows(
            read_decisions(self._workspace, id, coming.latest.id, None).decided("add", "keep", "drop"),
            index=id,
            rebalance_day=coming.rebalance.rebalance_day,
            selection_day=coming.selection_day,
            state="projected" if coming.projected_from else "screened",
        )

    def restatements(self, name: str) -> pa.Table:
        """The rows of every notice.csv, oldest first. Staff also get those that wait for an approval."""
        id = self.id_of(name)
        is_outcome = (col(Outcome.run_id) == Publication.run_id) & (col(Outcome.index_id) == id)
        restating = select(Publication).join(Outcome, is_outcome).where(col(Outcome.impact_file).is_not(None))
        with self._workspace.database.reading() as session:
            own = session.exec(
                restating.where(Publication.index_id == id).order_by(col(Publication.id))
            ).all()
            rows = [
                asdict(change) | {"state": "published"}
                for publication in own
                for change in changes_by(session, self._workspace.store, publication)
            ]
            if not self._user.is_client:
                rows += self._held_changes(session, id)
        return pa.Table.from_pylist(rows, _RESTATEMENTS)

    def _held_changes(self, session: Session, id: str) -> Iterator[dict[str, Any]]:
        held = select(Run, Outcome).join(Outcome).where(Outcome.state == OutcomeState.HELD)
        for run, outcome in session.exec(held.where(Outcome.index_id == id).order_by(col(Run.id))):
            if not outcome.impact_file or outcome.summary.forward_only:
                continue
            impact = self._workspace.store.json(outcome.impact_file)
            by_day: dict[str, dict[str, Any]] = {}
            for move in impact["levels"]:
                change = (
                    "added" if move["old"] is None else "withdrawn" if move["new"] is None else "restated"
                )
                by_day[move["date"]] = {"change": change, "old_level": move["old"], "new_level": move["new"]}
            for members in impact["members"]:
                cells = by_day.setdefault(members["date"], {"change": "restated"})
                cells |= {f"members_{side}": " ".join(members[side]) for side in ("gained", "lost")}
            about = {"index": id, "reason": run.reason, "run": run.id, "state": "held"}
            yield from (about | by_day[day] | {"date": date.fromisoformat(day)} for day in sorted(by_day))


@lru_cache(maxsize=1)
def _all_indices(workspace: Workspace, _: Stamp) -> pa.Table:
    return pa.concat_tables(pieces_of([list_indices(workspace)]))


def _rebalance_rows(rows: pa.Table, **constants: object) -> pa.Table:
    columns = [
        rows[field.name].cast(field.type)
        if field.name in rows.column_names and field.name not in constants
        else pa.repeat(pa.scalar(constants.get(field.name), field.type), len(rows))
        for field in _REBALANCE
    ]
    return pa.table(columns, schema=_REBALANCE)
