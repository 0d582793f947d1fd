"""One version of the input data: a list of stored segments, of which later ones may amend earlier ones."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Integers, as_day, codes_of, days_of, is_among, with_codes
from indexfarm.marketdata.keys import match_rows
from indexfarm.marketdata.store import Store, digest_of
from indexfarm.marketdata.tables import TABLES, WITHDRAWN
from indexfarm.methods.shards import buckets_of, shard_of, sorted_by_bucket
from indexfarm.methods.sources import source_of, table_of
from indexfarm.methods.steps import MAX_SHARDS, Rows

SegmentKind = Literal["added", "overlay", "repeats"]

_SMALL_ROWS = 20_000
"""A segment this small is cheaper to keep than to open again. Larger ones would flush the cache."""
_SHARED_ROWS = 1_000_000
_DAYS_FOR_A_ROW = 2
"""Calendar days: enough for a daily series, with its weekends and holidays."""
_FEW_COLUMNS = 10
"""Before more than these are read for some ids, it pays to look whether the segment has any."""


@dataclass(frozen=True)
class Segment:
    """A stored file with rows of one table and month. It is never rewritten.

    added    rows with new keys
    overlay  rows that replace earlier ones with their key, or remove them where `withdrawn` is true
    repeats  `date`, `source` and `step`: a row of that file again, under a later date. The steps add up to
             its number, and take next to no room. Parquet files have that number itself, as `row`
    """

    table: str
    kind: SegmentKind
    file: str
    first: date
    last: date
    rows: int
    bucket: int | None = None
    """Set where all its ids fall in one bucket."""
    ids: tuple[str, ...] | None = None
    """Its ids, where they are few."""

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        dates = {name: date.fromisoformat(data[name]) for name in ("first", "last")}
        fields: dict[str, Any] = {**data, **dates, "ids": None if data["ids"] is None else tuple(data["ids"])}
        return cls(**fields)


class Snapshot:
    """Each source's rows are a table of their own. Calculations read them through `merged.Merged`."""

    def __init__(self, store: Store, segments: Sequence[Segment]) -> None:
        self.store = store
        self.segments = segments
        self._selected: dict[tuple[Rows, bool], list[Segment]] = {}
        self._by_table: dict[str, list[Segment]] = {}
        for segment in segments:
            self._by_table.setdefault(segment.table, []).append(segment)
        self._spans = {
            name: np.array([(s.first.toordinal(), s.last.toordinal()) for s in listed]).reshape(-1, 2).T
            for name, listed in self._by_table.items()
        }

    @property
    def apart(self) -> "Snapshot":
        """With no sources merged."""
        return self

    def sources(self, table: str) -> list[str]:
        """Those that have any files of the table."""
        return sorted(source_of(name) for name in self._by_table if table_of(name) == table)

    def with_segments(self, later: Sequence[Segment]) -> "Snapshot":
        return Snapshot(self.store, [*self.segments, *later]) if later else self.apart

    def select(self, rows: Rows, *, repeats: bool = False) -> Sequence[Segment]:
        """The segments that can hold some of the rows, oldest first.

        Calculations do without the repeats: each equals the row before it, which writers see to.
        """
        if (rows, repeats) not in self._selected:
            self._selected[rows, repeats] = self._select(rows, repeats)
        return self._selected[rows, repeats]

    def _select(self, rows: Rows, repeats: bool) -> list[Segment]:
        if rows.table not in self._spans:
            return []
        first, last = self._spans[rows.table]
        start = (date.min if rows.lookback else rows.start or date.min).toordinal()
        end = (rows.end or date.max).toordinal()
        listed = self._by_table[rows.table]
        wanted = None if rows.ids is None else set(rows.ids)
        part, parts = rows.shard
        in_span = [listed[i] for i in np.flatnonzero((last >= start) & (first <= end)).tolist()]
        if rows.ids and any(segment.bucket is not None for segment in in_span):
            buckets = {None, *buckets_of(pa.array(rows.ids)).tolist()}
            in_span = [segment for segment in in_span if segment.bucket in buckets]
        return [
            segment
            for segment in in_span
            if (repeats or rows.repeats or segment.kind != "repeats")
            and (
                parts == 1 or any(bucket % parts == part for bucket in _buckets(segment.bucket, segment.ids))
            )
            and (
                wanted is None
                or (bool(wanted) if segment.ids is None else not wanted.isdisjoint(segment.ids))
            )
        ]

    def digest(self, rows: Rows) -> str:
        """Changes whenever the rows can have changed."""
        return digest_of(f"{rows!r} {' '.join([segment.file for segment in self.select(rows)])}".encode())

    def count(self, rows: Rows) -> int:
        return sum(segment.rows for segment in self.select(rows))

    def latest_counts(self, rows: Rows, dates: int) -> dict[date, int]:
        """The number of rows on each of the latest `dates` dates that have any. It reads no older files."""
        counts: Counter[date] = Counter()
        end = rows.end
        for first in sorted({segment.first for segment in self.select(rows)}, reverse=True):
            start = max(first, rows.start or first)
            counts += self._daily_counts(replace(rows, start=start, end=end))
            if len(counts) >= dates or start == (rows.start or date.min):
                break
            end = start - timedelta(1)
        return dict(sorted(counts.items())[-dates:])

    def _daily_counts(self, rows: Rows) -> Counter[date]:
        segments = self.select(rows)
        takes_all_ids = rows.ids is None and rows.shard == (0, 1)
        if not takes_all_ids or not self._has_each_key_once(rows):
            return _count_dates(self.read(rows, ["date"]))
        counts: Counter[date] = Counter()
        for segment in segments:
            if segment.first == segment.last:
                counts[segment.first] += segment.rows
            else:
                counts += _count_dates(narrow(self.store.table_once(segment.file, ["date"]), rows, segment))
        return counts

    def _has_each_key_once(self, rows: Rows) -> bool:
        return all(segment.kind == "added" for segment in self.select(rows))

    def read(self, rows: Rows, columns: Sequence[str] | None = None, *, repeats: bool = False) -> pa.Table:
        if rows.lookback:
            found = self._with_lookback(rows)
            return found.select(columns) if columns else found
        pieces = [piece for _, piece in self.pieces(rows, columns, repeats=repeats)]
        empty = TABLES[rows.table].schema.empty_table()
        return pa.concat_tables(pieces) if pieces else empty.select(columns or empty.column_names)

    def _with_lookback(self, rows: Rows) -> pa.Table:
        """Reads further back until each id has enough earlier rows, or the table begins."""
        assert rows.start is not None and rows.ids is not None
        beginning = min(self._beginning(rows.table), rows.start.toordinal())
        days = _DAYS_FOR_A_ROW * rows.lookback
        while True:
            first = max(rows.start.toordinal() - days, beginning)
            found = self._of_ids(replace(rows, start=date.fromordinal(first), shard=(0, 1), lookback=0))
            is_earlier = days_of(found["date"]) < as_day(rows.start)
            counts = Counter(found["id"].take(np.flatnonzero(is_earlier)).to_pylist())
            if first == beginning or all(counts[id] >= rows.lookback for id in rows.ids):
                return found
            days *= 8

    def _beginning(self, table: str) -> int:
        """The ordinal of its first date."""
        return int(self._spans[table][0].min()) if table in self._spans else date.max.toordinal()

    def _of_ids(self, rows: Rows) -> pa.Table:
        """Many small indices ask for a few ids each over the same days, which are then read once."""
        all_ids = replace(rows, ids=None)
        if not rows.ids or self.count(all_ids) > _SHARED_ROWS:
            return self.read(rows)
        table, places = self.store.remembered(("by id", self.digest(all_ids)), lambda: self._by_id(all_ids))
        wanted = [places[id] for id in rows.ids if id in places]
        return table.take(np.concatenate(wanted)) if wanted else table.slice(0, 0)

    def _by_id(self, rows: Rows) -> tuple[pa.Table, dict[str, Integers]]:
        table = self.read(rows).combine_chunks()
        codes, ids = codes_of(table["id"])
        order = np.argsort(codes, kind="stable")
        places = np.split(order, np.searchsorted(codes[order], np.arange(1, len(ids))))
        return table, dict(zip(ids.to_pylist(), places, strict=False))

    def read_coded(self, rows: Rows, encoded: Sequence[str]) -> pa.Table:
        """With these text columns as dictionaries, as they are stored."""
        pieces = [with_codes(piece, encoded) for _, piece in self.pieces(rows, encoded=encoded)]
        return pa.concat_tables(pieces or [with_codes(TABLES[rows.table].schema.empty_table(), encoded)])

    def read_few(self, rows: Rows, ids: Sequence[str], columns: Sequence[str] | None = None) -> pa.Table:
        """The rows of a few ids among very many. It keeps no large file in memory."""
        wanted = tuple(id for id in ids if rows.ids is None or id in rows.ids)
        empty = TABLES[rows.table].schema.empty_table()
        empty = empty.select(columns or empty.column_names)
        pieces = self.pieces(replace(rows, ids=wanted), columns, streaming=True)
        return pa.concat_tables([empty, *(piece.cast(empty.schema) for _, piece in pieces)]).combine_chunks()

    def pieces(
        self,
        rows: Rows,
        columns: Sequence[str] | None = None,
        *,
        repeats: bool = False,
        streaming: bool = False,
        numbered: bool = False,
        encoded: Sequence[str] = (),
    ) -> Iterator[tuple[Segment, pa.Table]]:
        """What is left of each segment once the later overlays are applied.

        `streaming` caches only small segments, and leaves `id` dictionary-encoded. `numbered` adds `row`,
        the position in the segment's file.
        """
        spec = TABLES[rows.table]
        shown = list(columns or spec.schema.names)
        needed = [name for name in spec.schema.names if name in shown or name in spec.key]
        segments = self.select(rows, repeats=repeats)
        overlays = [(place, s) for place, s in enumerate(segments) if s.kind == "overlay"]
        for place, segment in enumerate(segments):
            if len(needed) > _FEW_COLUMNS and not self._may_hold(segment, rows.ids):
                continue
            if streaming and not numbered and _is_worth_splitting(segment, rows):
                table = self._split(segment, rows, needed)
            else:
                table = self.contents(segment, needed, streaming=streaming, encoded=encoded)
                if numbered:
                    table = table.append_column("row", pa.array(np.arange(len(table), dtype=np.int32)))
                table = narrow(table, rows, segment)
            if segment.kind == "overlay":
                table = table.filter(pc.invert(table[WITHDRAWN]))
            later = [
                self.stored(rows.table, overlay.file, spec.key)
                for after, overlay in overlays
                if after > place and overlay.first <= segment.last and overlay.last >= segment.first
            ]
            if later and len(table):
                replaced = match_rows(table, pa.concat_tables(later), spec.key) >= 0
                table = table.filter(~replaced) if replaced.any() else table
            if len(table):
                yield segment, table.select([*shown, "row"] if numbered else shown)

    def _split(self, segment: Segment, rows: Rows, columns: Sequence[str]) -> pa.Table:
        """Shard after shard asks for its part of the same file, which is then sorted by bucket once."""

        def by_bucket() -> pa.Table:
            stored = self.store.table_once(segment.file, columns, ["id"])
            return sorted_by_bucket(TABLES[segment.table].completed(stored, columns))

        table = self.store.cached((segment.file, "by bucket", *columns), by_bucket)
        part, parts = rows.shard
        shards = [rows.shard]
        if rows.ids is not None:
            shards = [(bucket, MAX_SHARDS) for bucket in _buckets(None, rows.ids) if bucket % parts == part]
        wanted = replace(rows, shard=(0, 1))
        pieces = [narrow(shard_of(table, *shard), wanted, segment) for shard in shards]
        return pa.concat_tables(pieces or [table[:0]])

    def _may_hold(self, segment: Segment, ids: Sequence[str] | None) -> bool:
        if ids is None or segment.ids is not None or segment.kind == "repeats":
            return True
        return bool(is_among(self.store.table(segment.file, ["id"], ["id"])["id"], ids).any())

    def contents(
        self,
        segment: Segment,
        columns: Sequence[str],
        *,
        streaming: bool = False,
        encoded: Sequence[str] = (),
    ) -> pa.Table:
        """A segment's own rows, whatever came after. An overlay's come with `withdrawn`."""
        if segment.kind == "repeats":
            return self._repeated(segment, columns)
        names = [*columns, WITHDRAWN] if segment.kind == "overlay" else list(columns)
        if streaming:
            read = self.store.table if segment.rows <= _SMALL_ROWS else self.store.table_briefly
            rows = read(segment.file, names, ["id"] if "id" in names else [])
            return TABLES[segment.table].completed(rows, names)
        return self.stored(segment.table, segment.file, names, encoded)

    def stored(self, table: str, file: str, columns: Sequence[str], encoded: Sequence[str] = ()) -> pa.Table:
        """Columns of a stored file. One that the table has gained since is blank."""
        return TABLES[table].completed(self.store.table(file, columns, encoded), columns)

    def _repeated(self, segment: Segment, columns: Sequence[str]) -> pa.Table:
        pointers = self.store.table_once(segment.file, encoded=["source"])
        if "step" in pointers.column_names:
            pointers = pointers.append_column("row", pc.cumulative_sum(pointers["step"]))
        codes, sources = codes_of(pointers["source"])
        parts = []
        for code, source in enumerate(sources.to_pylist()):
            mine = pointers.filter(codes == code)
            repeated = self.stored(segment.table, source, columns).take(mine["row"])
            parts.append(repeated.set_column(0, "date", mine["date"]))
        return pa.concat_tables(parts)


@lru_cache(maxsize=1 << 12)
def _buckets(bucket: int | None, ids: tuple[str, ...] | None) -> Sequence[int]:
    """Those that a segment can have ids of."""
    if ids is not None:
        return sorted(set(buckets_of(pa.array(ids, pa.string())).tolist()))
    return range(MAX_SHARDS) if bucket is None else [bucket]


def _is_worth_splitting(segment: Segment, rows: Rows) -> bool:
    is_mixed = segment.kind == "added" and segment.bucket is None and segment.rows > _SMALL_ROWS
    return is_mixed and (rows.shard[1] > 1 or rows.ids is not None)


def _count_dates(table: pa.Table) -> Counter[date]:
    return Counter({row["values"]: row["counts"] for row in pc.value_counts(table["date"]).to_pylist()})


def narrow(table: pa.Table, rows: Rows, segment: Segment | None = None) -> pa.Table:
    """The part of a table that `rows` asks for. Knowing its segment saves tests that all rows would pass."""
    if rows.ids is not None and not (segment and segment.ids and set(segment.ids) <= set(rows.ids)):
        table = table.take(np.flatnonzero(is_among(table["id"], rows.ids)))
    if rows.start and not (segment and segment.first >= rows.start):
        table = table.filter(pc.greater_equal(table["date"], rows.start))
    if rows.end and not (segment and segment.last <= rows.end):
        table = table.filter(pc.less_equal(table["date"], rows.end))
    part, parts = rows.shard
    if parts > 1 and not (segment and segment.bucket is not None):
        table = table.filter(buckets_of(table["id"]) % parts == part)
    return table
