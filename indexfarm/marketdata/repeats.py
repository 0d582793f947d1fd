"""Stores the unchanged rows of a full snapshot as pointers.

Calculations skip these repeats. That is right while each equals the row before it, so whoever writes a row
in front of a repeat first turns that repeat into a row of its own.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, latest_rows, positions_in
from indexfarm.marketdata.keys import differs, match_rows
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.tables import WITHDRAWN, TableSpec
from indexfarm.methods.steps import Rows

_LEAST_SNAPSHOT_ROWS = 100
_LEAST_SNAPSHOT_SHARE = 0.01


def least_snapshot_rows(snapshot: Snapshot, spec: TableSpec) -> float:
    """A day with fewer rows is not worth comparing, which takes a pass over every stored id."""
    return max(_LEAST_SNAPSHOT_ROWS, _LEAST_SNAPSHOT_SHARE * snapshot.count(Rows(spec.name)))


def find_repeats(snapshot: Snapshot, spec: TableSpec, rows: pa.Table) -> tuple[Flags, pa.Table | None]:
    """Which of one day's rows equal their id's previous row, and the pointers that say so."""
    day = rows["date"][0].as_py()
    rows = rows.combine_chunks()
    repeated = np.zeros(len(rows), np.bool_)
    pointers = []
    for file, places, stored_rows in _previous_rows(snapshot, spec, day, rows["id"].cast(pa.string())):
        stored = snapshot.stored(spec.name, file, spec.values)
        same = np.ones(len(places), np.bool_)
        for name in spec.values:
            same &= ~differs(rows[name].take(places), stored[name].take(stored_rows))
        repeated[places[same]] = True
        pointers.append(pa.table({"source": pa.repeat(file, int(same.sum())), "row": stored_rows[same]}))
    if not repeated.any():
        return repeated, None
    table = pa.concat_tables(pointers).sort_by([("source", "ascending"), ("row", "ascending")])
    steps = np.diff(table["row"].to_numpy(), prepend=np.int32(0))
    return repeated, pa.table({"date": pa.repeat(day, len(table)), "source": table["source"], "step": steps})


def _previous_rows(
    snapshot: Snapshot, spec: TableSpec, day: date, ids: pa.ChunkedArray
) -> Iterator[tuple[str, Integers, Integers]]:
    """Each file that holds the last row before the day of some of the ids: their places, and its rows."""
    before = Rows(spec.name, end=day - timedelta(1))
    pieces = list(snapshot.pieces(before, ["date", "id"], numbered=True))
    if not pieces:
        return
    earlier = pa.concat_tables(piece for _, piece in pieces)
    latest = latest_rows(earlier["date"], positions_in(earlier["id"], ids), len(ids))
    places = np.argsort(latest)
    starts = np.cumsum([0, *(len(piece) for _, piece in pieces)])
    bounds = pairwise(np.searchsorted(latest[places], starts).tolist())
    stored_rows = earlier["row"].to_numpy()
    for (segment, _), (start, stop) in zip(pieces, bounds, strict=True):
        if stop > start:
            yield segment.file, places[start:stop], stored_rows[latest[places[start:stop]]]


def repeats_behind(snapshot: Snapshot, spec: TableSpec, written: pa.Table) -> pa.Table | None:
    """As overlay rows, the first repeat that follows each of the rows just written."""
    later = Rows(spec.name, start=pc.min(written["date"]).as_py() + timedelta(1))
    days = sorted({s.first for s in snapshot.select(later, repeats=True) if s.kind == "repeats"})
    waiting = written.select(spec.key)
    found = []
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
