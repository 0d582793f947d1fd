"""Whatever is to be written, as plain Arrow tables."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

ROWS_AT_ONCE = 100_000


def pieces_of(frames: Iterable[Any]) -> Iterator[pa.Table]:
    """DataFrames or Arrow tables, in pieces of a bounded size. There is one piece at least."""
    for frame in frames:
        table = frame if isinstance(frame, pa.Table) else pa.Table.from_pandas(frame, preserve_index=False)
        for place, field in enumerate(table.schema):
            if pa.types.is_timestamp(field.type):
                table = table.set_column(place, field.name, table[place].cast(pa.date32()))
            elif _is_other_text(field.type):
                table = table.set_column(place, field.name, table[place].cast(pa.string()))
        table = table.replace_schema_metadata()
        for start in range(0, max(len(table), 1), ROWS_AT_ONCE):
            yield table.slice(start, ROWS_AT_ONCE)


def _is_other_text(kind: pa.DataType) -> bool:
    """Under pandas 2, a text column with no value has the type null, which a later piece would not fit."""
    return bool(pa.types.is_large_string(kind) or pa.types.is_dictionary(kind) or pa.types.is_null(kind))
