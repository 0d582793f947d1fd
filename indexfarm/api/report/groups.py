"""An index's holdings by the values of a field, for a factsheet."""

from datetime import date

import pandas as pd
import pyarrow as pa

from indexfarm.conventions.arrays import latest_rows, positions_in
from indexfarm.conventions.field_names import field_name
from indexfarm.errors import InputError
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.fields.source import FieldSource, UnknownFieldError
from indexfarm.methods.fields.values import Fields
from indexfarm.methods.method import Context
from indexfarm.methods.registry import find_method
from indexfarm.methods.sourced import context_of
from indexfarm.methods.steps import Rows
from indexfarm.planning.context import PinnedContext

_TABLES_OF_TERMS = ("bonds", "equities")
_AVERAGED = ("yield", "modified_duration")
_NO_VALUE = "No value"


def grouped(
    index: IndexDefinition, held: pa.Table, by: str, day: date, context: PinnedContext
) -> pd.DataFrame | None:
    """Columns group, weight, count, and for bonds the averages. None for holdings that have no fields."""
    table = next((name for name in _TABLES_OF_TERMS if name in find_method(index.method).member_tables), None)
    name = field_name(by)
    if name in held.column_names:
        groups = Fields(held, None)[name].written()
    elif table is None:
        return None
    else:
        groups = _stored_values(table, held["id"], name, day, context)
    rows = pa.table(
        {"group": groups.fill_null(_NO_VALUE), "id": held["id"], "weight": held["weight"]}
    ).to_pandas()
    found: pd.DataFrame = rows.groupby("group").agg(weight=("weight", "sum"), count=("id", "size"))
    if table == "bonds":
        own = context_of(index, context)
        figures = own.shared((grouped, day), lambda: _bond_figures(day, own))
        for figure in _AVERAGED:
            values = rows["id"].map(figures[figure])
            weights = rows["weight"].where(values.notna())
            found[figure] = (weights * values).groupby(rows["group"]).sum() / weights.groupby(
                rows["group"]
            ).sum()
    return found.sort_values("weight", ascending=False, kind="stable").reset_index()


def _stored_values(
    table: str, ids: pa.ChunkedArray, name: str, day: date, context: PinnedContext
) -> pa.Array:
    """By each security's terms and attributes as they stood that day."""
    try:
        attributes = FieldSource(table).attributes_for(name, day, context)
    except UnknownFieldError as error:
        raise InputError(str(error)) from None
    stored = context.read(Rows(table, end=day, ids=tuple(sorted(ids.to_pylist()))))
    latest = latest_rows(stored["date"], positions_in(stored["id"], ids), len(ids))
    terms = stored.take(pa.array(latest, mask=latest < 0))
    return Fields(terms.set_column(terms.column_names.index("id"), "id", ids), attributes)[name].written()


def _bond_figures(day: date, context: Context) -> pd.DataFrame:
    from indexfarm.methods.bond.quotes import bond_figures

    figures, _ = bond_figures(context, day, None, {})
    frame: pd.DataFrame = figures.select(["id", *_AVERAGED]).to_pandas().set_index("id")
    return frame
