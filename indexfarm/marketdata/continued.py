"""A stored table can continue an earlier one, so that a close stores the latest days and not the history.

Its file then has two entries in its Arrow metadata: `earlier`, the other file's name, and `until`, the last
date whose rows count from there. A table without dates has no `until`, and adds to all the earlier rows.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, as_day, days_of


class Earlier(NamedTuple):
    file: str
    until: date | None

    @classmethod
    def of(cls, stored: pa.Table) -> Self | None:
        metadata = stored.schema.metadata
        if not metadata or b"earlier" not in metadata:
            return None
        until = metadata.get(b"until")
        return cls(metadata[b"earlier"].decode(), date.fromisoformat(until.decode()) if until else None)

    def metadata(self) -> dict[str, str]:
        return {"earlier": self.file} | ({"until": self.until.isoformat()} if self.until else {})


class Part(NamedTuple):
    rows: pa.Table
    earlier: Earlier | None = None


def parts_of(last: Earlier, read: Callable[[str], pa.Table]) -> Iterator[Part]:
    """The newest first."""
    link: Earlier | None = last
    while link is not None:
        stored = read(link.file)
        rows = stored.replace_schema_metadata(None)
        rows = rows if link.until is None else dated_rows(rows, until=link.until)
        link = Earlier.of(stored)
        yield Part(rows, link)


def reaching_back(parts: Iterable[Part], start: date, lookback: int) -> Iterator[Part]:
    """As many as hold the rows from `start` on, and `lookback` rows before it."""
    for part in parts:
        yield part
        if part.earlier is None or part.earlier.until is None:
            continue
        if part.earlier.until < start:
            lookback -= int(np.count_nonzero(days_of(part.rows["date"]) < as_day(start)))
            if lookback <= 0:
                return


def joined(parts: Iterable[Part]) -> pa.Table:
    tables = [part.rows for part in parts][::-1]
    return tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="permissive")


def compacted(part: Part, read: Callable[[str], pa.Table]) -> Part:
    """With the earlier parts that are no longer than itself, so that years of closes are a few files."""
    for before in parts_of(part.earlier, read) if part.earlier else ():
        if len(before.rows) > len(part.rows):
            break
        part = Part(joined([part, before]), before.earlier)
    return part


def dated_rows(rows: pa.Table, *, after: date = date.min, until: date = date.max) -> pa.Table:
    if not len(rows):
        return rows
    days = days_of(rows["date"])
    return _rows_at(rows, (days > as_day(after)) & (days <= as_day(until)))


def from_last_date_by(rows: pa.Table, day: date) -> pa.Table:
    """The rows in force on the day, and the later ones."""
    if "date" not in rows.column_names:
        return rows
    days = days_of(rows["date"])
    earlier = days[days <= as_day(day)]
    return _rows_at(rows, days >= earlier.max()) if len(earlier) else rows


def _rows_at(rows: pa.Table, wanted: Flags) -> pa.Table:
    """Most tables are in date order, and a slice costs far less."""
    places = np.flatnonzero(wanted)
    first = int(places[0]) if len(places) else 0
    is_one_run = not len(places) or places[-1] - first + 1 == len(places)
    return rows.slice(first, len(places)) if is_one_run else rows.take(places)
