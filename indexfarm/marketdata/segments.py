"""Cuts rows into segments and stores them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, codes_of, with_codes
from indexfarm.marketdata.keys import day_numbers
from indexfarm.marketdata.snapshot import Segment, SegmentKind
from indexfarm.marketdata.store import Store
from indexfarm.methods.shards import buckets_of
from indexfarm.methods.steps import MAX_SHARDS

_SEGMENT_ROWS = 160_000
_LARGE_DAY_ROWS = 100_000
_LISTED_IDS = 64
_CODED_FROM_ROWS = 500
"""Input repeats its texts, so that a file of this size is smaller with codes for them."""


def write_segments(store: Store, table: str, kind: SegmentKind, rows: pa.Table) -> list[Segment]:
    """Store rows that are in date order.

    A step that needs a few days reads a few files. Where days are very large, each file has one bucket of
    ids, so that a shard or a single id is found without reading the rest.
    """
    segments = []
    for piece in _by_days(rows):
        if len(piece) > 2 * _SEGMENT_ROWS and "id" in piece.column_names:
            segments += [_store(store, table, kind, part, bucket) for bucket, part in _by_bucket(piece)]
        else:
            segments.append(_store(store, table, kind, piece, None))
    return segments


def _by_bucket(rows: pa.Table) -> Iterator[tuple[int, pa.Table]]:
    rows = rows.combine_chunks()
    codes, ids = codes_of(rows["id"])
    bucket_of_id = buckets_of(ids)
    buckets = bucket_of_id[codes]
    for bucket in np.unique(bucket_of_id).tolist():
        part = rows.take(np.flatnonzero(buckets == bucket))
        if len(part):
            yield bucket, _listing_only(part, bucket_of_id == bucket)


def month_numbers(days: Integers) -> Integers:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _by_days(rows: pa.Table) -> Iterator[pa.Table]:
    """Runs of whole days within one month."""
    days = day_numbers(rows)
    if not len(days):
        return
    starts = np.append(0, np.flatnonzero(days[1:] != days[:-1]) + 1)
    months = month_numbers(days[starts]).tolist()
    cuts = [0]
    month = months[0]
    for (start, stop), this_month in zip(pairwise([*starts.tolist(), len(days)]), months, strict=True):
        is_large = stop - start > _LARGE_DAY_ROWS
        most_rows = _SEGMENT_ROWS * MAX_SHARDS if is_large else _SEGMENT_ROWS
        if start and (this_month != month or stop - cuts[-1] > most_rows):
            cuts.append(start)
        month = this_month
    for start, stop in pairwise([*cuts, len(days)]):
        yield rows.slice(start, stop - start)


def _listing_only(rows: pa.Table, kept: Flags) -> pa.Table:
    """With just these ids in its dictionary, which is stored whole. They go by their `codes_of`."""
    if not pa.types.is_dictionary(rows["id"].type):
        return rows
    codes, ids = codes_of(rows["id"])
    new_codes = np.cumsum(kept, dtype=np.int32) - np.int32(1)
    column = pa.DictionaryArray.from_arrays(new_codes[codes], ids.filter(kept))
    return rows.set_column(rows.column_names.index("id"), "id", column)


def _store(store: Store, table: str, kind: SegmentKind, rows: pa.Table, bucket: int | None) -> Segment:
    ids = None
    if "id" in rows.column_names:
        codes, distinct = codes_of(rows["id"])
        is_used = np.bincount(codes, minlength=len(distinct)) > 0
        used = np.flatnonzero(is_used)
        if len(used) <= _LISTED_IDS:
            ids = tuple(sorted(distinct.take(used).to_pylist()))
        if len(used) < len(distinct) * 0.7:
            rows = _listing_only(rows, is_used)
    span = pc.min_max(rows["date"]).as_py()
    texts = [field.name for field in rows.schema if pa.types.is_string(field.type)]
    file = store.put_table(with_codes(rows, texts) if len(rows) >= _CODED_FROM_ROWS else rows)
    return Segment(table, kind, file, span["min"], span["max"], len(rows), bucket, ids)
