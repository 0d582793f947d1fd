"""What the farm does for an adopted index, whatever its method: see `indexfarm.methods.adopted`."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.catalog.definitions import Catalog
from indexfarm.marketdata.continued import dated_rows, from_last_date_by
from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.adopted import LEVELS
from indexfarm.methods.steps import STATE, Rows, Step

_HELD = ("composition", "rebalances")


def last_adopted(snapshot: Snapshot) -> dict[str, dict[str, Any]]:
    """By index, the row of its last adopted level."""
    rows = Rows(LEVELS)
    if not snapshot.count(rows):
        return {}

    def find() -> dict[str, dict[str, Any]]:
        levels = snapshot.read(rows)
        return {row["id"]: row for row in levels.filter(levels["calculated_from"].is_valid()).to_pylist()}

    return snapshot.store.remembered((LEVELS, snapshot.digest(rows)), find)


def as_adopted(catalog: Catalog, adopted: Mapping[str, Mapping[str, Any]]) -> Catalog:
    """With the start, the base date and the base level that each adoption gives."""
    if not adopted:
        return catalog
    resolved = dict(catalog.resolved)
    for id, keys in catalog.resolved.items():
        start = _start_of(id, catalog, adopted)
        if id in adopted:
            last = adopted[id]
            resolved[id] = keys | {
                "start_date": start,
                "base_date": last["date"],
                "base_level": last["level"],
            }
        elif start is not None and str(start) > str(keys["start_date"]):
            base_day = max(start, date.fromisoformat(str(keys.get("base_date", start))))
            resolved[id] = keys | {"start_date": start, "base_date": base_day}
    return Catalog(resolved, catalog.lineages)


def _start_of(id: str, catalog: Catalog, adopted: Mapping[str, Mapping[str, Any]]) -> date | None:
    """A sub-index has no members before its parent has."""
    return max(
        (adopted[own]["calculated_from"] for own in catalog.line_of(id) if own in adopted), default=None
    )


def reading_adopted(step: Step, index_id: str, until: date) -> Step:
    """An adopted index's last step. One that continues a checkpoint has those levels behind it already."""
    if step.continues:
        return step
    return replace(step, inputs={**step.inputs, LEVELS: Rows(LEVELS, end=until, ids=(index_id,))})


def adopted_until(step: Step) -> date | None:
    rows = step.inputs.get(LEVELS)
    return rows.end if isinstance(rows, Rows) else None


def with_adopted(tables: Mapping[str, pa.Table], adopted: pa.Table) -> dict[str, pa.Table]:
    """The method's results from the last adopted day on, after the adopted levels."""
    adopted = adopted.sort_by("date")
    first, last = adopted["date"][0].as_py(), adopted["date"][-1].as_py()
    kept = dict(tables)
    for name, rows in tables.items():
        if name == "levels":
            given = pa.table({"date": adopted["date"], "unrounded": adopted["level"]})
            kept[name] = pa.concat_tables([given, dated_rows(rows, after=last).select(given.column_names)])
        elif name == "currency_weights":
            kept[name] = _since(first, rows)
        elif name in _HELD:
            kept[name] = from_last_date_by(rows, last)
        elif "date" in rows.column_names and not name.startswith(STATE):
            kept[name] = rows.filter(pc.greater_equal(rows["date"], last))
    return kept


def _since(first: date, weights: pa.Table) -> pa.Table:
    """An index in one currency is taken to have been so before. Of any other, the past is not known."""
    if len(weights["currency"].unique()) != 1 or weights["date"][0].as_py() <= first:
        return weights
    return pa.concat_tables([weights.slice(0, 1).set_column(0, "date", pa.array([first])), weights])
