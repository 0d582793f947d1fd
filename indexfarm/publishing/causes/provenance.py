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
from indexfarm.marketdata.merged import Merged
from indexfarm.marketdata.snapshot import Segment, Snapshot
from indexfarm.marketdata.staging import Staged
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.definition import sources_of
from indexfarm.methods.steps import Rows
from indexfarm.models.inputs import DataVersion, SourceFile, segments_between
from indexfarm.models.runs import Run
from indexfarm.planning.pins import run_catalog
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
        self.snapshot = Merged(Snapshot(workspace.store, segments))
        self._by_day: dict[Rows, dict[str, Origin]] = {}

    def _on(self, index_id: str, table: str, day: date) -> Rows:
        """A day's rows as the index has them."""
        index = run_catalog(self._workspace, self._run)[index_id]
        return Rows(table, day, day).taken_from(sources_of(index))

    def origin(self, index_id: str, table: str, day: date, id: str) -> Origin:
        """Of that row. With no such row, of the latest rows of the day, which should have included it."""
        if table not in TABLES:
            return Origin()
        wanted = self._on(index_id, table, day)
        if wanted not in self._by_day:
            self._by_day[wanted] = self._origins_of(wanted)
        origins = self._by_day[wanted]
        return origins.get(id) or origins.get("") or Origin()

    def rows_on(
        self, index_id: str, table: str, day: date, ids: Sequence[str] | None
    ) -> Iterator[tuple[str, int, pa.Table]]:
        """The index's stored rows of the day with these ids, or all, by stored table and data version."""
        for segment, rows in self.snapshot.pieces(self._on(index_id, table, day)):
            named = ids_of(table, rows)
            version = self._versions.get((segment.table, segment.file))
            if version is not None and (ids is None or named is not None):
                own = rows if ids is None else rows.filter(positions_in(named, ids) >= 0)
                yield segment.table, version, TABLES[segment.table].completed(own)

    def suppliers(self, reads: Collection[Rows], first: date, last: date) -> set[str]:
        """Who stored the rows of these days that some steps read. To withdraw one is not to supply it."""
        spans = {replace(read, start=first, end=last, lookback=0) for read in reads}
        pieces = (piece for rows in spans for piece in self.snapshot.pieces(rows, ["date"]))
        return {self._of_segment(segment).user for segment, _ in pieces}

    @cached_property
    def _versions(self) -> dict[tuple[str, str], int]:
        """Two sources that agree store the same file."""
        return {(segment.table, segment.file): version for version, segment in self.stored}

    def _origins_of(self, wanted: Rows) -> dict[str, Origin]:
        """By id. The empty id stands for the rest."""
        table = wanted.table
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
        if (segment.table, segment.file) in self._origins:
            return self._origins[segment.table, segment.file]
        names = [one.name for one in self._run.correction.readings if one.stored_as == segment.table]
        return Origin(_listed(names), self._run.user)

    @cached_property
    def _origins(self) -> dict[tuple[str, str], Origin]:
        """By each stored segment's table and file."""
        files: dict[tuple[int, str], list[str]] = defaultdict(list)
        with self._workspace.database.reading() as session:
            users = dict(session.exec(select(DataVersion.id, DataVersion.user)).all())
            sources = select(SourceFile.version, SourceFile.table_name, SourceFile.name)
            for version, table, name in session.exec(sources):
                files[version, table].append(name)
        return {
            (segment.table, segment.file): Origin(_listed(files[version, segment.table]), users[version])
            for version, segment in self.stored
        }


def _listed(names: list[str]) -> str:
    distinct = sorted(set(names))
    rest = len(distinct) - _NAMED_FILES
    return ", ".join(distinct[:_NAMED_FILES]) + (f" and {rest:,} more" if rest > 0 else "")
