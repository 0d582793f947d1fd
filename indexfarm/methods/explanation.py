"""The reasons behind one level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

INPUTS = pa.schema(
    [
        *((name, pa.string()) for name in ("table", "id")),
        ("value", pa.float64()),
        *((name, pa.date32()) for name in ("needed_on", "dated")),
    ]
)


@dataclass(frozen=True)
class Term:
    symbol: str
    value: float | date | str
    meaning: str


@dataclass(frozen=True)
class InputUsed:
    table: str
    id: str
    value: float
    needed_on: date
    dated: date
    """Before `needed_on` if the value was carried forward."""


@dataclass(frozen=True)
class Explanation:
    formula: str
    terms: Sequence[Term]
    inputs: Sequence[InputUsed] | pa.Table
    """Where there are many, a table of INPUTS is quicker."""
    contributions: Mapping[str, float]
    """By holding, cost or other source. They add up to the return since the previous level."""


def inputs_table(inputs: Sequence[InputUsed] | pa.Table) -> pa.Table:
    if isinstance(inputs, pa.Table):
        return inputs
    columns = [pa.array([getattr(used, field.name) for used in inputs], field.type) for field in INPUTS]
    return pa.Table.from_arrays(columns, schema=INPUTS)
