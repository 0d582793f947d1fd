"""A published day's weights and analytics, group by group."""

from datetime import date

import pandas as pd
import pyarrow as pa

from indexfarm.api.arguments import AsOf
from indexfarm.api.frames import frame_of
from indexfarm.api.record.inspection import held_after
from indexfarm.api.record.published import publication_limit, published_index
from indexfarm.conventions.arrays import latest_rows, positions_in
from indexfarm.conventions.field_names import field_name
from indexfarm.errors import InputError
from indexfarm.methods.fields.source import FieldSource, UnknownFieldError
from indexfarm.methods.fields.values import Fields, Values
from indexfarm.methods.method import Context
from indexfarm.methods.registry import find_method
from indexfarm.methods.steps import Rows
from indexfarm.models.published import Publication, Rebalance, current_rows
from indexfarm.publishing.record.compositions import holdings_of
from indexfarm.publishing.record.day_reader import DayReader, level_by
from indexfarm.workspace import Workspace


def breakdown(workspace: Workspace, name: str, day: date | None, by: str, as_of: AsOf) -> pd.DataFrame:
    """By default of the last day."""
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name, publication_limit(session, as_of))
    groups = groups_of(workspace, publication, day or publication.last_day, by)
    if groups is None:
        raise InputError(f"The holdings of {publication.index_id} have no field '{by}' to group by.")
    return groups


def groups_of(workspace: Workspace, publication: Publication, day: date, by: str) -> pd.DataFrame | None:
    """The largest first. A day with no level stands for the last one before it. None: no such field."""
    with workspace.database.reading() as session:
        level = level_by(session, publication, day)
        rebalances = current_rows(session, Rebalance, publication.index_id, end=day, as_of=publication.id)
    if not rebalances:
        return None
    calculated = DayReader(workspace).calculation_behind(publication, level)
    index = calculated.context.catalog[publication.index_id]
    method, field = find_method(index.method), field_name(by)
    unknown = None
    try:
        if (table := method.breakdown(index, level.date, field, calculated)) is not None:
            return frame_of(table)
    except UnknownFieldError as error:
        unknown = InputError(str(error))

    # The method has no figures by this field, so the groups have only their weights.
    held = held_after(workspace, publication, level.date, holdings_of(rebalances)[-1])
    if field in held.column_names:
        return _weights_by(Fields(held, None)[field].written(), held)
    if "equities" in method.member_tables:
        return _weights_by(_of_shares(held["id"], field, level.date, calculated.context), held)
    if unknown:
        raise unknown
    return None


def _weights_by(values: pa.Array, held: pa.Table) -> pd.DataFrame:
    rows = frame_of(pa.table({"group": Values.of(values).group_names(), "weight": held["weight"]}))
    groups = rows.groupby("group").agg(weight=("weight", "sum"), count=("weight", "size"))
    return groups.sort_values("weight", ascending=False, kind="stable").reset_index()


def _of_shares(ids: pa.ChunkedArray, field: str, day: date, context: Context) -> pa.Array:
    """By each share's terms and attributes as they stood that day."""
    try:
        attributes = FieldSource("equities").attributes_for(field, day, context)
    except UnknownFieldError as error:
        raise InputError(str(error)) from None
    stored = context.read(Rows("equities", end=day, ids=tuple(sorted(ids.to_pylist()))))
    latest = latest_rows(stored["date"], positions_in(stored["id"], ids), len(ids))
    terms = stored.take(pa.array(latest, mask=latest < 0))
    return Fields(terms.set_column(terms.column_names.index("id"), "id", ids), attributes)[field].written()
