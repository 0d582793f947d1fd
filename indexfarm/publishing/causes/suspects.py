"""The changed rows that may be behind a restatement, numbered so that any of them can be undone."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Floats, Integers
from indexfarm.marketdata.comparing import CHANGE, OLD
from indexfarm.marketdata.keys import match_rows, plain
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.publishing.causes.changed_inputs import ChangedFile, change_sizes


@dataclass(frozen=True)
class Changes:
    """Some rows of one changed file."""

    source: ChangedFile
    rows: pa.Table
    places: Integers
    """In that file."""

    def filter(self, kept: Flags) -> "Changes":
        return Changes(self.source, self.rows.filter(kept), self.places[kept])

    @cached_property
    def sizes(self) -> Floats:
        return change_sizes(self.source.table, self.rows)


class Suspects:
    """All the changes to one key have one number: that of the first."""

    def __init__(self, changes: Iterable[Changes]) -> None:
        self._changes = sorted(changes, key=lambda one: (one.source.table, one.source.version or np.inf))
        self._undoing: list[tuple[str, int, pa.Table]] = []
        numbers = [np.zeros(0, np.int64)]
        self.count = 0
        for table in dict.fromkeys(one.source.table for one in self._changes):
            rows = pa.concat_tables(_as_before(one) for one in self._changes if one.source.table == table)
            numbers.append(self.count + match_rows(rows, rows, TABLES[table].key).astype(np.int64))
            self._undoing.append((table, self.count, rows))
            self.count += len(rows)
        ends = np.cumsum([len(one.rows) for one in self._changes])
        self._numbers = np.split(np.concatenate(numbers), ends[:-1]) if self._changes else []

    def __iter__(self) -> Iterator[tuple[Changes, Integers]]:
        return zip(self._changes, self._numbers, strict=True)

    def where(self, test: Callable[[Changes], Flags]) -> Flags:
        """By number."""
        found = np.zeros(self.count, np.bool_)
        for changes, numbers in self:
            found[numbers[test(changes)]] = True
        return found

    def groups(self, likely: Flags) -> list[Integers]:
        """By table, by whether they are the run's own, and by likelihood. The largest change comes first."""
        sizes = np.zeros(self.count)
        kinds: dict[tuple[str, bool], int] = {}
        kind = np.full(self.count, -1)
        for changes, numbers in self:
            source = changes.source
            sizes[numbers] = changes.sizes
            kind[numbers] = (
                2 * kinds.setdefault((source.table, source.version is None), len(kinds)) + likely[numbers]
            )
        by_size = np.argsort(-sizes, kind="stable")
        return [by_size[kind[by_size] == one] for one in np.unique(kind[kind >= 0])]

    def undoing(self, numbers: Integers) -> list[tuple[str, pa.Table]]:
        """As the rows of a correction."""
        found = []
        for table, first, rows in self._undoing:
            own = numbers[(numbers >= first) & (numbers < first + len(rows))]
            if len(own):
                found.append((table, rows.take(np.sort(own) - first)))
        return found


def _as_before(changes: Changes) -> pa.Table:
    spec = TABLES[changes.source.table]
    rows = plain(changes.rows)
    old = [rows[OLD + name] if OLD + name in rows.column_names else rows[name] for name in spec.schema.names]
    was_absent = pc.is_in(rows[CHANGE], pa.array(["late", "added"]))
    return pa.table(old, spec.schema.names).cast(spec.schema).append_column(WITHDRAWN, was_absent)
