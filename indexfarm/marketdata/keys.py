"""Array operations on the keys of input rows."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import Flags, Integers, codes_of, positions_in


def plain(table: pa.Table) -> pa.Table:
    """The table with its dictionary-encoded columns decoded."""
    for position, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            table = table.set_column(position, field.name, table[position].cast(field.type.value_type))
    return table


def day_numbers(table: pa.Table) -> Integers:
    """The date column as days since 1970."""
    return np.asarray(table["date"].cast(pa.int32()).to_numpy())


def match_rows(rows: pa.Table, others: pa.Table, key: Sequence[str]) -> Integers:
    """For each of `rows`, the position of the first of `others` with the same key, or -1."""
    mine = np.zeros(len(rows), np.int64)
    theirs = np.zeros(len(others), np.int64)
    for name in key:
        codes, values = codes_of(others[name])
        # 0 stands for a value that `others` lacks, so such a row can match nothing.
        mine = mine * (len(values) + 1) + positions_in(rows[name], values) + 1
        theirs = theirs * (len(values) + 1) + codes + 1
    return positions_in(pa.array(mine), pa.array(theirs))


def differs(one: pa.ChunkedArray, other: pa.ChunkedArray) -> Flags:
    """Where two columns differ, with null equal to null."""
    unequal = pc.coalesce(pc.not_equal(one, other), pc.xor(one.is_null(), other.is_null()))
    return np.asarray(unequal.to_numpy(), dtype=np.bool_)
