"""Cuts rows into segments and stores them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Integers, codes_of
from indexfarm.marketdata.keys import buckets_of, day_numbers
from indexfarm.marketdata.snapshot import Segment, SegmentKind
from indexfarm.marketdata.store import Store
from indexfarm.methods.steps import MAX_SHARDS

_SEGMENT_ROWS = 160_000
_LISTED_IDS = 64


def write_segments(store: Store, table: str, kind: SegmentKind, rows: pa.Table) -> list[Segment]:
    """Store rows that are in date order.

    A step that needs a few days reads a few files, and a shard of a very large day reads only its own.
    """
    segments = []
    for piece in _by_days(rows):
        if len(piece) > 2 * _SEGMENT_ROWS and "id" in piece.column_names:
            buckets = buckets_of(piece["id"])
            parts = [(bucket, _compact(piece.filter(buckets == bucket))) for bucket in range(MAX_SHARDS)]
            segments += [_store(store, table, kind, part, bucket) for bucket, part in parts if len(part)]
        else:
            segments.append(_store(store, table, kind, piece, None))
    return segments


def month_numbers(days: Integers) -> Integers:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _by_days(rows: pa.Table) -> Iterator[pa.Table]:
    """Runs of whole days within one month, each up to _SEGMENT_ROWS unless a single day is larger."""
    days = day_numbers(rows)
    if not len(days):
        return
    starts = np.append(0, np.flatnonzero(days[1:] != days[:-1]) + 1)
    months = month_numbers(days[starts]).tolist()
    cuts = [0]
    month = months[0]
    for (start, stop), this_month in zip(pairwise([*starts.tolist(), len(days)]), months, strict=True):
        if start and (this_month != month or stop - cuts[-1] > _SEGMENT_ROWS):
            cuts.append(start)
        month = this_month
    for start, stop in pairwise([*cuts, len(days)]):
        yield rows.slice(start, stop - start)


def _compact(rows: pa.Table) -> pa.Table:
    """Drop the ids that a part does not use from its dictionary, which Parquet would store whole."""
    if not pa.types.is_dictionary(rows["id"].type):
        return rows
    return rows.set_column(rows.column_names.index("id"), "id", rows["id"].cast(pa.string()))


def _store(store: Store, table: str, kind: SegmentKind, rows: pa.Table, bucket: int | None) -> Segment:
    ids = None
    if "id" in rows.column_names:
        codes, distinct = codes_of(rows["id"])
        used = np.flatnonzero(np.bincount(codes))
        if len(used) <= _LISTED_IDS:
            ids = tuple(sorted(distinct.take(used).to_pylist()))
        if len(used) < len(distinct) * 0.7:
            rows = _compact(rows)
    span = pc.min_max(rows["date"]).as_py()
    return Segment(table, kind, store.put_table(rows), span["min"], span["max"], len(rows), bucket, ids)
