"""Reads the compositions of bond indices that releases up to 0.3.0 published. Nothing writes this form.

The address names a table of several indices, perhaps + one with more columns for the same rows, and after a
space one whose rows replace those with their ids. The column is OWNER, or OWNER=A*B: the last factor is null
or false outside the index. OWNER_x is shown as x, and where it is null the x that all share stands in.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Floats, flags_of, floats_of, positions_in
from indexfarm.marketdata.store import Store


def is_of_that_form(column: str) -> bool:
    return column.startswith("_")


def ids(store: Store, address: str, column: str) -> pa.ChunkedArray:
    inside = _factors(column)[1][-1]
    return _inside(_layered(store, address, ["id", inside]), inside)["id"]


def rows(store: Store, address: str, column: str) -> tuple[pa.Table, Floats]:
    """The columns that are shown, starting with `id`, and each weight before its currency's factor."""
    owner, names = _factors(column)
    table = _inside(_layered(store, address, None), names[-1])
    for place, name in enumerate(table.column_names):
        shared = name.removeprefix(f"{owner}_")
        if shared != name and shared in table.column_names:
            table = table.set_column(place, name, pc.coalesce(table[place], table[shared]))
    shown = {"id": table["id"]} | {name.removeprefix(f"{owner}_"): table[name] for name in table.column_names}
    values = np.multiply.reduce([floats_of(table[name]) for name in names])
    return pa.table({name: cells for name, cells in shown.items() if not name.startswith("_")}), values


def _factors(column: str) -> tuple[str, list[str]]:
    owner, _, product = column.partition("=")
    return owner, (product or owner).split("*")


def _layered(store: Store, address: str, columns: Sequence[str] | None) -> pa.Table:
    files, _, patch = address.partition(" ")
    tables = [store.table(file, columns) for file in files.split("+")]
    rows = pa.table({name: table[name] for table in tables for name in table.column_names})
    if not patch:
        return rows
    over = store.table(patch, columns).select(rows.column_names)
    return pa.concat_tables([rows.filter(positions_in(rows["id"], over["id"]) < 0), over]).sort_by("id")


def _inside(rows: pa.Table, name: str) -> pa.Table:
    column = rows[name]
    return rows.filter(flags_of(column if pa.types.is_boolean(column.type) else column.is_valid()))
