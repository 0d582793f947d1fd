"""Reads the stored input and definitions back."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from indexfarm.api.frames import frame_of, frame_of_rows
from indexfarm.errors import InputError
from indexfarm.marketdata.tables import table_spec
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import Rows
from indexfarm.scheduler.plan.pins import head_catalog, head_context, head_snapshot
from indexfarm.scheduler.plan.scope import indices_in_use
from indexfarm.scheduler.plan.submit import attempted_indices, published_days
from indexfarm.workspace import Workspace


def data_by_month(
    workspace: Workspace, table: str, id: str | None, start: date | None, end: date | None
) -> Iterator[pd.DataFrame]:
    """In key order. There is always one frame at least."""
    spec = table_spec(table)
    snapshot = head_snapshot(workspace)[1]
    ids = (id,) if id is not None and spec.key[1] == "id" else None
    segments = snapshot.select(Rows(table, start, end, ids), repeats=True)
    months = sorted({segment.first.replace(day=1) for segment in segments})
    # Small tables are quicker in one piece.
    spans = [(month, (month + timedelta(31)).replace(day=1) - timedelta(1)) for month in months]
    if ids or sum(segment.rows for segment in segments) < 1_000_000:
        spans = [(date.min, date.max)]
    for first, last in spans:
        rows = snapshot.read(
            Rows(table, max(first, start or first), min(last, end or last), ids), repeats=True
        )
        if id is not None and ids is None:
            names = [pc.utf8_upper(rows[name]) for name in spec.key[1:]]
            if table == "fx":
                names += [pc.binary_join_element_wise(*names, joint) for joint in ("", "/")]
            matches = pc.equal(names[0], id.upper())
            for name in names[1:]:
                matches = pc.or_(matches, pc.equal(name, id.upper()))
            rows = rows.filter(matches)
        yield frame_of(rows.sort_by([(name, "ascending") for name in spec.key]))


def list_indices(workspace: Workspace) -> pd.DataFrame:
    context = head_context(workspace)
    with workspace.database.reading() as session:
        published = published_days(session)
        attempted = attempted_indices(session)
    in_use = set(indices_in_use(context, published, attempted))
    columns = dict.fromkeys(("id", "method", "currency", "isin", "source", "in_use"), "text")
    rows = (
        (
            *(index.id, index.method, index.currency, index.isin),
            "shipped" if context.is_shipped(index.id) else "user",
            "yes" if index.id in in_use else "no",
            *(published.get(index.id), index.name),
        )
        for index in context.catalog
    )
    return frame_of_rows(columns | {"last_published": "date", "name": "text"}, rows)


def describe_index(workspace: Workspace, name: str) -> dict[str, Any]:
    index = head_catalog(workspace)[name]
    method = find_method(index.method)
    keys = index.model_dump(mode="json", exclude_none=True) | {"base_date": index.base_day.isoformat()}
    common = {name: keys[name] for name in IndexDefinition.model_fields if name in keys}
    return (
        common
        | keys
        | {"assumptions": list(method.assumptions(index)), "warnings": list(method.warnings(index))}
    )


def bond_figures(workspace: Workspace, day: date, settle: date | None) -> pd.DataFrame:
    from indexfarm.methods.bond.pricing.quotes import bond_figures

    if settle is not None and settle < day:
        raise InputError(f"The settlement on {settle} is before the price date {day}.")
    table, warnings = bond_figures(head_context(workspace), day, settle)
    frame = frame_of(table)
    frame.attrs["warnings"] = warnings
    return frame
