"""Which file a row of the input came in, and who stored it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc
from sqlmodel import select

from indexfarm.conventions.arrays import positions_in
from indexfarm.marketdata.snapshot import Segment, Snapshot
from indexfarm.marketdata.staging import Staged
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import DataVersion, SourceFile, segments_between
from indexfarm.models.runs import Run
from indexfarm.publishing.causes.usage import ids_of
from indexfarm.workspace import Workspace

_NAMED_FILES = 3


@dataclass(frozen=True)
class Origin:
    file: str = ""
    """The files of one command that hold the same table are not told apart."""
    user: str = ""


class Provenance:
    """For the input as one run saw it, in the files that brought it and not in merged ones."""

    def __init__(self, workspace: Workspace, run: Run) -> None:
        self._workspace = workspace
        self._run = run
        with workspace.database.reading() as session:
            self.stored = segments_between(session, 0, run.data_version)
        segments = [*(segment for _, segment in self.stored), *Staged.from_json(run.staged).segments]
        self.snapshot = Snapshot(workspace.store, segments)
        self._by_day: dict[tuple[str, date], dict[str, Origin]] = {}

    def origin(self, table: str, day: date, id: str) -> Origin:
        """Of that row. With no such row, of the latest rows of the day, which should have included it."""
        if table not in TABLES:
            return Origin()
        if (table, day) not in self._by_day:
            self._by_day[table, day] = self._origins_on(table, day)
        origins = self._by_day[table, day]
        return origins.get(id) or origins.get("") or Origin()

    def rows_on(self, table: str, day: date, ids: Sequence[str] | None) -> Iterator[tuple[int, pa.Table]]:
        """The stored rows of the day with these ids, or all, by the data version that brought them."""
        for segment, rows in self.snapshot.pieces(Rows(table, day, day)):
            named = ids_of(table, rows)
            if segment.file not in self._versions:
                continue
            if ids is None:
                yield self._versions[segment.file], rows
            elif named is not None:
                yield self._versions[segment.file], rows.filter(positions_in(named, ids) >= 0)

    def suppliers(self, reads: Collection[Rows], first: date, last: date) -> set[str]:
        """Who stored the rows of these days that some steps read. To withdraw one is not to supply it."""
        spans = {replace(read, start=first, end=last, lookback=0) for read in reads}
        pieces = (piece for rows in spans for piece in self.snapshot.pieces(rows, ["date"]))
        return {self._of_segment(segment).user for segment, _ in pieces}

    @cached_property
    def _versions(self) -> dict[str, int]:
        return {segment.file: version for version, segment in self.stored}

    def _origins_on(self, table: str, day: date) -> dict[str, Origin]:
        """By id. The empty id stands for the rest."""
        wanted = Rows(table, day, day)
        possible = {self._of_segment(segment) for segment in self.snapshot.select(wanted)}
        if len(possible) == 1:
            return {"": possible.pop()}
        origins: dict[str, Origin] = {}
        for segment, rows in self.snapshot.pieces(wanted, TABLES[table].key):
            ids = ids_of(table, rows)
            names = [] if ids is None else pc.unique(ids).to_pylist()
            origins |= dict.fromkeys([*names, ""], self._of_segment(segment))
        return origins

    def _of_segment(self, segment: Segment) -> Origin:
        if segment.file in self._origins:
            return self._origins[segment.file]
        names = [reading.name for reading in self._run.correction.readings if reading.table == segment.table]
        return Origin(_listed(names), self._run.user)

    @cached_property
    def _origins(self) -> dict[str, Origin]:
        """By the name of each stored segment's file."""
        files: dict[tuple[int, str], list[str]] = defaultdict(list)
        with self._workspace.database.reading() as session:
            users = dict(session.exec(select(DataVersion.id, DataVersion.user)).all())
            sources = select(SourceFile.version, SourceFile.table_name, SourceFile.name)
            for version, table, name in session.exec(sources):
                files[version, table].append(name)
        return {
            segment.file: Origin(_listed(files[version, segment.table]), users[version])
            for version, segment in self.stored
        }


def _listed(names: list[str]) -> str:
    distinct = sorted(set(names))
    rest = len(distinct) - _NAMED_FILES
    return ", ".join(distinct[:_NAMED_FILES]) + (f" and {rest:,} more" if rest > 0 else "")
