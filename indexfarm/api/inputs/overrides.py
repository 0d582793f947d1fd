"""Manual prices: the rows of the source that comes before every other, one for each weekday."""

import math
from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from indexfarm.api.frames import frame_of_rows
from indexfarm.conventions.arrays import as_day
from indexfarm.errors import InputError, suggestion
from indexfarm.marketdata.merged import same_quotes
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.marketdata.staging import Staged, stage_rows
from indexfarm.marketdata.tables import REASON, TABLES, WITHDRAWN
from indexfarm.methods.sources import OVERRIDE, PRICE_COLUMNS, source_of, stored_name, table_of
from indexfarm.methods.steps import Rows
from indexfarm.models.columns import now
from indexfarm.models.inputs import DataVersion, head_version, segments_between
from indexfarm.planning.orphans import absent_from
from indexfarm.planning.owed_days import has_ended
from indexfarm.planning.pins import head_catalog, head_context, head_snapshot
from indexfarm.planning.reach import row_ids
from indexfarm.planning.submit import published_days
from indexfarm.workspace import Workspace

IN_FORCE = "in force"

_KNOWN_IN = {"bond_prices": "bonds", "equity_prices": "equities", "series": "series", "fx": "fx"}
_LONGEST = timedelta(3660)
_COLUMNS = {
    **dict.fromkeys(("table", "id"), "text"),
    "price": "number",
    **dict.fromkeys(("from", "until"), "date"),
    **dict.fromkeys(("status", "reason", "user"), "text"),
    "run": "integer",
}


def stage_override(
    workspace: Workspace,
    id: str,
    table: str | None,
    price: float | None,
    span: tuple[date, date],
    reason: str,
) -> tuple[int, Staged]:
    """With no price, it withdraws the overrides of those days. Returns the version that it builds on too."""
    version, snapshot = head_snapshot(workspace)
    table = _table_with(workspace, snapshot, id, table)
    stored = stored_name(table, OVERRIDE)
    keys = _keys(table, id, *span)
    earlier = snapshot.read(Rows(stored, *span))
    earlier = earlier.filter(same_quotes(earlier, keys) >= 0)
    if price is None and not len(earlier):
        raise InputError(f"{id} has no override from {span[0]} until {span[1]}. See `indexfarm overrides`.")
    changes = []
    if price is not None:
        _require_possible(table, id, price)
        values = {
            PRICE_COLUMNS[table]: pa.repeat(float(price), len(keys)),
            REASON: pa.repeat(reason, len(keys)),
        }
        changes.append(pa.table(dict(zip(keys.column_names, keys.columns, strict=True)) | values))
        # What is left is the same pair the other way round.
        earlier = earlier.filter(np.array(row_ids(earlier).to_pylist()) != id) if len(earlier) else earlier
    changes.append(earlier.append_column(WITHDRAWN, pa.repeat(True, len(earlier))))
    return version, stage_rows(snapshot, [(stored, rows) for rows in changes])


def _table_with(workspace: Workspace, snapshot: Snapshot, id: str, named: str | None) -> str:
    if named is not None and named not in PRICE_COLUMNS:
        raise InputError(
            f"An override is for one of these tables: {', '.join(PRICE_COLUMNS)}. Not '{named}'."
        )
    spellings = {"fx": {id, "/".join(id.split("/")[::-1])}}
    found = [
        table
        for table in ([named] if named else PRICE_COLUMNS)
        if absent_from(snapshot, _KNOWN_IN[table], spellings.get(table, {id})) != spellings.get(table, {id})
    ]
    if found[1:]:
        raise InputError(f"{id} is in {' and in '.join(found)}. Say which is meant, with --table.")
    if head_catalog(workspace).id_of(id) and found in ([], ["series"]):
        raise InputError(
            f"{id} is an index of the farm, so its level is calculated. Override its members' prices, or "
            "record a fix_price decision for the index that holds it."
        )
    if not found:
        homes = [_KNOWN_IN[named]] if named else list(_KNOWN_IN.values())
        hint = suggestion(id, _known_ids(snapshot, homes))
        raise InputError(f"There is no '{id}' in {', '.join(homes)}.{hint} A rate is named as EUR/USD.")
    return found[0]


def _known_ids(snapshot: Snapshot, tables: list[str]) -> set[str]:
    names = [stored_name(table, source) for table in tables for source in snapshot.sources(table)]
    pieces = (piece for name in names for _, piece in snapshot.pieces(Rows(name), TABLES[name].key))
    return {id for piece in pieces for id in row_ids(piece).unique().to_pylist()}


def _keys(table: str, id: str, start: date, until: date) -> pa.Table:
    if until < start:
        raise InputError(f"The override would end on {until}, before it starts on {start}.")
    if until - start > _LONGEST:
        raise InputError(f"An override lasts ten years at most, and not from {start} until {until}.")
    days = np.arange(as_day(start), as_day(until + timedelta(1)))
    days = days[np.is_busday(days)]
    if not len(days):
        raise InputError(f"There is no weekday from {start} until {until}.")
    names = dict(zip(TABLES[table].key[1:], id.split("/") if table == "fx" else [id], strict=True))
    return pa.table({"date": days} | {name: pa.repeat(text, len(days)) for name, text in names.items()})


def _require_possible(table: str, id: str, price: float) -> None:
    (column,) = (column for column in TABLES[table].columns if column.name == PRICE_COLUMNS[table])
    if not math.isfinite(price):
        raise InputError(f"The price of {id} must be a number, not {price}.")
    if column.above is not None and price <= column.above:
        raise InputError(f"The price of {id} must be above {column.above:g}, not {price:g}.")
    if column.at_least is not None and price < column.at_least:
        raise InputError(f"The price of {id} must be at least {column.at_least:g}, not {price:g}.")


def list_overrides(workspace: Workspace) -> pd.DataFrame:
    """One row for each run of days that one correction set, and that no later one has replaced."""
    with workspace.database.reading() as session:
        head = head_version(session)
        stored = [pair for pair in segments_between(session, 0, head) if source_of(pair[1].table) == OVERRIDE]
        versions = {
            (segment.table, segment.file): session.get_one(DataVersion, number) for number, segment in stored
        }
    current = _current_day(workspace) if stored else date.min
    snapshot = Snapshot(workspace.store, [segment for _, segment in stored])
    rows = []
    for table in PRICE_COLUMNS:
        for id, price, reason, version, days in _spans(snapshot, stored_name(table, OVERRIDE), versions):
            status = IN_FORCE if days[-1] >= current else "expired"
            rows.append((table, id, price, days[0], days[-1], status, reason, version.user, version.run_id))
    return frame_of_rows(_COLUMNS, sorted(rows, key=lambda row: (row[3], row[:2])))


def _current_day(workspace: Workspace) -> date:
    """An override is in force until every live index has published a later day, and the day is over."""
    context = head_context(workspace)
    catalog = context.catalog
    with workspace.database.reading() as session:
        published = [(id, day) for id, day in published_days(session).items() if id in catalog.resolved]
    live = (day for id, day in published if catalog[id].active and not has_ended(context, catalog[id], day))
    return min(now().date(), min(live, default=date.min))


def _spans(
    snapshot: Snapshot, stored: str, versions: dict[tuple[str, str], DataVersion]
) -> Iterator[tuple[str, float, str, DataVersion, list[date]]]:
    days: dict[tuple[str, float, str, int], list[date]] = {}
    for segment, piece in snapshot.pieces(Rows(stored)):
        columns = (row_ids(piece), piece[PRICE_COLUMNS[table_of(stored)]], piece[REASON], piece["date"])
        for id, price, reason, day in zip(*(column.to_pylist() for column in columns), strict=True):
            days.setdefault((id, price, reason, versions[stored, segment.file].id), []).append(day)
    by_number = {version.id: version for version in versions.values()}
    for (id, price, reason, number), listed in days.items():
        ordered = np.sort(np.array(listed, "datetime64[D]"))
        for span in np.split(ordered, np.flatnonzero(np.busday_count(ordered[:-1], ordered[1:]) > 1) + 1):
            yield id, price, reason, by_number[number], span.tolist()
