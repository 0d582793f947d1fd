"""Joins the small files of a month that was loaded day by day, once a later month has begun."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from indexfarm.marketdata.segments import write_segments
from indexfarm.marketdata.snapshot import Segment, Snapshot
from indexfarm.marketdata.spool import in_date_order
from indexfarm.marketdata.tables import TABLES

_FEWEST_FILES = 4
_MOST_ROWS = 160_000
"""A larger month has files that are worth opening, and merging it would store it twice."""


@dataclass(frozen=True)
class Merge:
    """From now on, `segments` stand in for all that the table had in the month. The rows stay the same."""

    table: str
    month: date
    segments: Sequence[Segment]


def merges_due(snapshot: Snapshot, tables: Collection[str]) -> list[Merge]:
    """Stores the merged files. The old ones stay, for the versions that have them."""
    months: dict[tuple[str, date], list[Segment]] = defaultdict(list)
    for segment in snapshot.segments:
        # Repeats point into files by row, and a later overlay may concern them.
        if segment.table in tables and not TABLES[segment.table].stores_repeats_by_reference:
            months[segment.table, segment.first.replace(day=1)].append(segment)
    latest = dict(sorted(months))
    return [
        Merge(table, month, _merged(snapshot, table, segments))
        for (table, month), segments in sorted(months.items())
        if month < latest[table] and _is_worth_merging(segments)
    ]


def _is_worth_merging(segments: Sequence[Segment]) -> bool:
    added = [segment for segment in segments if segment.kind == "added"]
    if len(added) < _FEWEST_FILES or sum(segment.rows for segment in added) > _MOST_ROWS:
        return False
    return not any(_may_restore_a_withdrawn_row(segments, place) for place in range(len(segments)))


def _may_restore_a_withdrawn_row(segments: Sequence[Segment], place: int) -> bool:
    """Such a segment must stay after its overlay."""
    added = segments[place]
    overlays = (segment for segment in segments[:place] if segment.kind == "overlay")
    overlaps = any(overlay.first <= added.last and overlay.last >= added.first for overlay in overlays)
    return added.kind == "added" and overlaps


def _merged(snapshot: Snapshot, table: str, segments: Sequence[Segment]) -> list[Segment]:
    """The added rows as if they had come at once, and then the overlays as they were."""
    columns = TABLES[table].schema.names
    added = [snapshot.contents(segment, columns) for segment in segments if segment.kind == "added"]
    overlays = [segment for segment in segments if segment.kind == "overlay"]
    rows = in_date_order(pa.concat_tables(added))
    return [*write_segments(snapshot.store, table, "added", rows), *overlays]
