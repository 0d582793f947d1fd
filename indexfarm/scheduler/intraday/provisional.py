"""Lays provisional rows over the official input, in memory."""

from collections.abc import Iterable, Mapping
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
from indexfarm.methods.steps import Rows
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.reach import DAILY_TABLES


@dataclass(frozen=True)
class Tick:
    """Provisional prices and rates, and the day that they are for."""

    day: date
    rows: Mapping[str, pa.Table]
    """By table."""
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
    days = [segment.last for segment in staged.segments if segment.table in DAILY_TABLES]
    if not days:
        raise InputError(f"{names}: an indicative level needs rows of {', '.join(DAILY_TABLES)}.")
    tables = dict.fromkeys(segment.table for segment in staged.segments)
    rows = {
        table: plain(alone.read(Rows(table), repeats=True)).cast(TABLES[table].schema) for table in tables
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
    provisional = official.with_segments(stage_rows(official, rows.items()).segments)
    carried = _carried_series(provisional, day, series_ids)
    if not len(carried):
        return provisional
    return provisional.with_segments(stage_rows(provisional, [("series", carried)]).segments)


def _carried_series(snapshot: Snapshot, day: date, ids: set[str]) -> pa.Table:
    """A fund's last NAV is taken less what the fund has paid out since."""
    wanted = tuple(sorted(ids))
    history = snapshot.read(Rows("series", end=day, ids=wanted)).sort_by("date")
    last_rows = history.group_by("id", use_threads=False).aggregate([("date", "last"), ("value", "last")])
    payments = snapshot.read(Rows("fund_events", end=day, ids=wanted)).to_pylist()
    carried = []
    for last in last_rows.to_pylist():
        if last["date_last"] < day:
            paid = sum(
                p["amount"] for p in payments if p["id"] == last["id"] and p["date"] > last["date_last"]
            )
            left = last["value_last"] - paid
            carried.append({"date": day, "id": last["id"], "value": left if left > 0 else last["value_last"]})
    return pa.Table.from_pylist(carried, TABLES["series"].schema)
