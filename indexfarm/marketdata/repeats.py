"""Stores the unchanged rows of a full snapshot as pointers.

Calculations skip these repeats. That is right while each equals the row before it, so whoever writes a row
in front of a repeat first turns that repeat into a row of its own.
"""

from datetime import timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, positions_in
from indexfarm.marketdata.keys import buckets_of, day_numbers, differs, match_rows
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.tables import WITHDRAWN, TableSpec
from indexfarm.methods.steps import MAX_SHARDS, Rows

SNAPSHOT_ROWS = 100
"""A day with fewer rows is not worth comparing."""
_ROWS_AT_ONCE = 300_000


def find_repeats(snapshot: Snapshot, spec: TableSpec, rows: pa.Table) -> tuple[Flags, pa.Table | None]:
    """Which of one day's rows equal their id's previous row, and the pointers that say so."""
    day = rows["date"][0].as_py()
    repeated, pointers = np.zeros(len(rows), np.bool_), []
    parts = MAX_SHARDS if len(rows) > _ROWS_AT_ONCE else 1
    part_of = buckets_of(rows["id"]) % parts
    for part in range(parts):
        before = _latest_rows(snapshot, Rows(spec.name, end=day - timedelta(1), shard=(part, parts)))
        if before is None:
            continue
        places = np.flatnonzero(part_of == part)
        previous = positions_in(rows["id"].take(places), before["id"])
        places, previous = places[previous >= 0], previous[previous >= 0]
        same = np.ones(len(places), np.bool_)
        for name in spec.values:
            same &= ~differs(rows[name].take(places), before[name].take(previous))
        repeated[places[same]] = True
        pointers.append(before.select(["source", "row"]).take(previous[same]))
    if not repeated.any():
        return repeated, None
    table = pa.concat_tables(pointers).sort_by([("source", "ascending"), ("row", "ascending")])
    return repeated, table.add_column(0, "date", pa.repeat(pa.scalar(day), len(table)))


def _latest_rows(snapshot: Snapshot, rows: Rows) -> pa.Table | None:
    """The rows with their place in the store, newest first."""
    pieces = [
        piece.append_column("source", pa.repeat(segment.file, len(piece)))
        for segment, piece in snapshot.pieces(rows, numbered=True)
    ]
    if not pieces:
        return None
    table = pa.concat_tables(pieces)
    return table.take(np.argsort(-day_numbers(table), kind="stable"))


def repeats_behind(snapshot: Snapshot, spec: TableSpec, written: pa.Table) -> pa.Table | None:
    """As overlay rows, the first repeat that follows each of the rows just written."""
    later = Rows(spec.name, start=pc.min(written["date"]).as_py() + timedelta(1))
    days = sorted({s.first for s in snapshot.select(later, repeats=True) if s.kind == "repeats"})
    waiting, found = written.select(spec.key), []
    for day in days:
        is_before = pc.less(waiting["date"], day)
        ids = pc.unique(waiting.filter(is_before)["id"])
        if not len(ids):
            continue
        that_day = Rows(spec.name, day, day, tuple(ids.to_pylist()))
        for segment, piece in snapshot.pieces(that_day, repeats=True):
            if segment.kind == "repeats":
                found.append(piece)
            shielded = pc.and_(pc.less(waiting["date"], day), match_rows(waiting, piece, ["id"]) >= 0)
            waiting = waiting.filter(pc.invert(shielded))
    if not found:
        return None
    table = pa.concat_tables(found)
    return table.append_column(WITHDRAWN, pa.repeat(False, len(table)))
