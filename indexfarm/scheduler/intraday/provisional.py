"""Lays provisional rows over the official input, in memory."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Incoming
from indexfarm.marketdata.keys import match_rows, plain
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import stage, stage_rows
from indexfarm.marketdata.store import Store
from indexfarm.marketdata.tables import TABLES
from indexfarm.methods.method import open_day
from indexfarm.methods.sources import DEFAULT, OVERRIDE, stored_name, table_of
from indexfarm.methods.steps import Rows
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.reach import DAILY_TABLES


@dataclass(frozen=True)
class Tick:
    """Provisional prices and rates, and the day that they are for."""

    day: date
    rows: Mapping[str, pa.Table]
    """By table. They count for every index, whatever its sources."""
    source: str
    warnings: tuple[str, ...] = ()

    def after(self, earlier: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
        """Its rows, with those of the same day's earlier ticks that it does not replace."""
        merged = {}
        for table in dict.fromkeys([*earlier, *self.rows]):
            none = TABLES[table].schema.empty_table()
            own = self.rows.get(table, none)
            older = earlier.get(table, none)
            older = older.filter(pc.equal(older["date"], self.day))
            if len(own) and len(older):
                older = older.filter(match_rows(older, own, TABLES[table].key) < 0)
            merged[table] = pa.concat_tables([older, own])
        return {table: rows for table, rows in merged.items() if len(rows)}


def read_tick(scratch: Store, sources: Iterable[Incoming]) -> Tick:
    """The rows pass all that `load` asks of them. The day is the latest of its prices and rates."""
    staged = stage(Snapshot(scratch, []), sources, correcting=False)
    alone = Snapshot(scratch, staged.segments)
    names = ", ".join(dict.fromkeys(reading.name for reading in staged.readings))
    days = [segment.last for segment in staged.segments if table_of(segment.table) in DAILY_TABLES]
    if not days:
        raise InputError(f"{names}: an indicative level needs rows of {', '.join(DAILY_TABLES)}.")
    tables = dict.fromkeys(segment.table for segment in staged.segments)
    rows = {
        table_of(table): plain(alone.read(Rows(table), repeats=True)).cast(TABLES[table].schema)
        for table in tables
    }
    return Tick(max(days), rows, names, tuple(staged.warnings()))


class ProvisionalContext(PinnedContext):
    """Takes the market to have reached `day`, so that methods carry what has no price on it yet."""

    def __init__(self, snapshot: Snapshot, catalog: Catalog, day: date) -> None:
        super().__init__(snapshot, catalog)
        self._day = day
        open_day(self, day)

    def last_date(self, rows: Rows) -> date | None:
        last = super().last_date(rows)
        is_open_ended = rows.table in DAILY_TABLES and rows.end is None
        return max(last, self._day) if last and is_open_ended else last


def laid_over(official: Snapshot, rows: Mapping[str, pa.Table], day: date, series_ids: set[str]) -> Snapshot:
    """`series_ids` are carried to the day, since some methods have no level on a day that a series lacks."""
    in_every_source = [
        (stored, own)
        for table, own in rows.items()
        for stored in sorted(
            {stored_name(table, name) for name in {DEFAULT, *official.sources(table)} - {OVERRIDE}}
        )
    ]
    provisional = official.with_segments(stage_rows(official, in_every_source).segments)
    carried = list(_carried_series(provisional, day, series_ids))
    return provisional.with_segments(stage_rows(provisional, carried).segments if carried else [])


def _carried_series(snapshot: Snapshot, day: date, ids: set[str]) -> Iterator[tuple[str, pa.Table]]:
    """In the sources that have an id's latest value. A NAV is taken less what the fund has paid out since."""
    wanted = tuple(sorted(ids))
    last_rows = {}
    for stored in (stored_name("series", source) for source in snapshot.sources("series")):
        history = snapshot.read(Rows(stored, end=day, ids=wanted)).sort_by("date")
        by_id = history.group_by("id", use_threads=False).aggregate([("date", "last"), ("value", "last")])
        last_rows[stored] = by_id.to_pylist()
    latest = dict(sorted((last["id"], last["date_last"]) for rows in last_rows.values() for last in rows))
    payments = snapshot.read(Rows("fund_events", end=day, ids=wanted)).to_pylist()
    for stored, rows in last_rows.items():
        carried = []
        for last in rows:
            id, since, value = last["id"], last["date_last"], last["value_last"]
            if since == latest[id] < day:
                left = value - sum(p["amount"] for p in payments if p["id"] == id and p["date"] > since)
                carried.append({"date": day, "id": id, "value": left if left > 0 else value})
        if carried:
            yield stored, pa.Table.from_pylist(carried, TABLES["series"].schema)
