"""Analytics are published by name. Those of ANALYTICS have columns, and any others share one."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
from sqlalchemy import Row

from indexfarm.methods.results import ANALYTICS


def names_in(tables: Iterable[pa.Table | None]) -> list[str]:
    """ANALYTICS, and then the other figures of these results."""
    fields = (field for table in tables if table is not None for field in table.schema)
    numbers = (field.name for field in fields if pa.types.is_floating(field.type))
    return list(dict.fromkeys([*ANALYTICS, *numbers]))


def stored_values(names: Sequence[str], values: Sequence[float | None]) -> list[float | str | None]:
    """For a row of the table `analytics`. `names` begin with ANALYTICS."""
    width = len(ANALYTICS)
    named = zip(names[width:], values[width:], strict=True)
    others = {name: value for name, value in named if value is not None}
    return [*values[:width], json.dumps(others) if others else None]


def by_name(row: Row[Any]) -> dict[str, float | None]:
    """The figures in a row of that table."""
    others: dict[str, float | None] = json.loads(row.others or "{}")
    return dict(zip(ANALYTICS, row[3:], strict=False)) | others
