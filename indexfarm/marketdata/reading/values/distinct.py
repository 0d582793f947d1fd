"""Reads a column by its distinct cells, each once, and gathers those that share a fault."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import codes_of
from indexfarm.marketdata.reading.cells import cell_text
from indexfarm.marketdata.reading.problems import Flaw, Remedy


class CellError(ValueError):
    """Its message follows the cell's value in a sentence, and is the same for all cells with that fault."""

    def __init__(self, why: str, remedy: Remedy | None = "translate") -> None:
        super().__init__(why)
        self.remedy = remedy


@dataclass(frozen=True)
class Doubtful:
    """A value that was read on an assumption."""

    value: object
    why: str


def by_distinct(
    cells: pa.Array, read: Callable[[str], object], kind: pa.DataType
) -> tuple[pa.Array, list[Flaw]]:
    """`read` gives a value, None or a Doubtful, or raises CellError. Text comes back dictionary-encoded."""
    encoded = cells.dictionary_encode()
    values: list[object] = []
    faults: dict[tuple[str, bool, Remedy | None], list[int]] = {}
    for code, cell in enumerate(encoded.dictionary.to_pylist()):
        try:
            value = read(cell_text(cell))
        except CellError as error:
            value = None
            faults.setdefault((str(error), True, error.remedy), []).append(code)
        if isinstance(value, Doubtful):
            faults.setdefault((value.why, False, None), []).append(code)
            value = value.value
        values.append(value)
    codes = codes_of(encoded)[0] if faults else np.zeros(0, np.int32)
    flaws = [Flaw(np.isin(codes, which), *fault) for fault, which in faults.items()]
    distinct = pa.array(values, kind)
    if pa.types.is_string(kind):
        distinct = distinct.dictionary_encode()
    return distinct.take(encoded.indices), flaws
