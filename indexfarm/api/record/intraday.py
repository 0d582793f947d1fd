"""Indicative levels as a table: newly calculated, or as they are kept."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from indexfarm.api.frames import table_of_rows
from indexfarm.api.record.published import Levels
from indexfarm.catalog.definitions import Catalog
from indexfarm.errors import InputError
from indexfarm.marketdata.incoming import Incoming
from indexfarm.models import indicative
from indexfarm.planning.pins import head_catalog
from indexfarm.scheduler.intraday.levels import INDICATIVE, Indication, IndicativeCalculator
from indexfarm.workspace import Workspace

_COLUMNS = {
    "index": "text",
    "date": "date",
    "level": "number",
    "unrounded": "number",
    "status": "text",
    "time": "text",
    "previous_close": "number",
    "change_bp": "number",
    "source": "text",
    "message": "text",
}


def indicative_levels(
    workspace: Workspace, sources: Iterable[Incoming], names: Sequence[str], *, keep: bool
) -> Levels:
    calculator = IndicativeCalculator(workspace)
    tick = calculator.read(sources)
    ids = calculator.with_those_built_on(names) if names else calculator.touched_by(tick)
    found = list(calculator.indications(tick, tick.rows, ids, only_touched=not names))
    if not found:
        raise InputError(
            f"No index in use reads the rows of {tick.source} and is calculated on {tick.day}. "
            "Check their ids and their date, or name an index with --index."
        )
    warnings = [*tick.warnings, *(f"{one.index}: {warning}" for one in found for warning in one.warnings)]
    for one in found:
        if one.day <= calculator.published.get(one.index, one.day.min):
            warnings.append(f"{one.index}: {one.day} is already published, and its official level stands.")
        elif keep:
            calculator.keep(one, tick.source)
    rows = (_row(one, tick.source) for one in found)
    return Levels(table_of_rows(_COLUMNS, rows), _decimals(calculator.official.catalog, ids), warnings)


def kept_levels(workspace: Workspace, names: Sequence[str], *, history: bool) -> Levels:
    catalog = head_catalog(workspace)
    named = list(dict.fromkeys(catalog[name].id for name in names))
    with workspace.database.reading() as session:
        last = indicative.last_levels(session, named or None)
        ids = [id for id in named or sorted(last) if id in last and catalog.find(id)]
        levels = [last[id] for id in ids]
        if history:
            levels = [level for id in ids for level in indicative.kept_levels(session, id)]
    rows = (_row(_as_indication(level), level.source) for level in levels)
    warnings = [f"{id} has no indicative level yet." for id in named if id not in last]
    return Levels(table_of_rows(_COLUMNS, rows), _decimals(catalog, ids), warnings)


def _decimals(catalog: Catalog, ids: Iterable[str]) -> dict[str, int]:
    return {id: catalog[id].decimals for id in ids}


def _as_indication(kept: indicative.IndicativeLevel) -> Indication:
    return Indication(
        index=kept.index_id,
        day=kept.day,
        status=INDICATIVE,
        level=kept.level,
        unrounded=kept.unrounded,
        previous_close=kept.previous_close,
        at=kept.calculated_at,
    )


def _row(found: Indication, source: str) -> tuple[object, ...]:
    change_bp = None
    if found.level is not None and found.previous_close:
        change_bp = round(10_000 * (found.level / found.previous_close - 1), 2)
    time = found.at.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    levels = (found.level, found.unrounded)
    return (
        found.index,
        found.day,
        *levels,
        found.status,
        time,
        found.previous_close,
        change_bp,
        source,
        found.message,
    )
