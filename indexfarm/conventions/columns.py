"""Column helpers: text with few distinct values, and sentences built for many bonds at once."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from indexfarm.conventions.arrays import Flags, Floats, Integers, codes_of, whole

_THREE_DIGITS = pa.array([f"{number:03}" for number in range(1000)])
_LARGEST_WRITTEN = 9e18
_FEW_ROWS = 50

NAMED = 3
"""How many bonds a warning names."""
MOST_FAULTS = 10
"""How many an error names, each with its cause."""


@dataclass(frozen=True, eq=False)
class Coded:
    """A text column as positions in its distinct values. A null is empty text."""

    codes: Integers
    names: Sequence[str]

    @classmethod
    def of(cls, column: pa.Array | pa.ChunkedArray) -> Self:
        if column.null_count == len(column):
            return cls(np.zeros(len(column), np.intp), [""])
        codes, names = codes_of(column)
        return cls(np.where(codes < 0, np.intp(len(names)), codes), [*names.to_pylist(), ""])

    def map(self, function: Callable[[str], Any]) -> NDArray[Any]:
        return np.array([function(name) for name in self.names]).take(self.codes)

    def values_in(self, table: Mapping[Any, float]) -> Floats:
        """Each name's entry, or zero."""
        return self.map(lambda name: float(table.get(name, 0)))

    def isin(self, names: Container[str] | None) -> Flags:
        """None stands for every name."""
        return self.map(lambda name: names is None or name in names)

    def renamed(self, function: Callable[[str], str]) -> "Coded":
        return Coded(self.codes, [function(name) for name in self.names])

    def where(self, condition: Flags, other: "Coded") -> "Coded":
        """These where the condition holds, else the others."""
        return Coded(
            np.where(condition, self.codes, other.codes + len(self.names)), [*self.names, *other.names]
        )

    def texts(self, rows: Integers | slice = slice(None)) -> pa.Array:
        return pa.array(self.names, pa.string()).take(self.codes[rows])

    def in_order(self) -> "Coded":
        """With each name once, sorted."""
        names = sorted(set(self.names))
        places = {name: place for place, name in enumerate(names)}
        return Coded(self.map(places.__getitem__), names)


Value: TypeAlias = str | Coded | NDArray[Any] | pa.Array | pa.ChunkedArray | Callable[[Integers], pa.Array]


class Remark:
    """Something true of some bonds, and a sentence that says so with each one's values in place of {}."""

    def __init__(self, applies: Flags, sentence: str, *values: Value) -> None:
        self.applies = applies
        self._sentence = sentence
        self._values = values

    def words(self, rows: Integers) -> pa.Array:
        first, *others = self._sentence.split("{}")
        parts = [first]
        for value, text in zip(self._values, others, strict=True):
            parts += [_written(value, rows), text]
        if all(isinstance(part, str) for part in parts):
            return pa.repeat("".join(parts), len(rows))
        return whole(
            pc.binary_join_element_wise(*parts, "", null_handling="replace", null_replacement="none")
        )

    def only(self, among: Flags) -> "Remark":
        return Remark(self.applies & among, self._sentence, *self._values)


def any_of(remarks: Iterable[Remark], count: int) -> Flags:
    applies = np.zeros(count, np.bool_)
    for remark in remarks:
        applies |= remark.applies
    return applies


def sentences(remarks: Iterable[Remark], count: int) -> pa.Array:
    """For each bond, all that applies to it, joined by semicolons. Null where nothing does."""
    applying = ((remark, np.flatnonzero(remark.applies)) for remark in remarks)
    found = [(rows, remark.words(rows)) for remark, rows in applying if len(rows)]
    if not found:
        return pa.nulls(count, pa.string())
    rows = np.concatenate([rows for rows, _ in found])
    texts = pa.concat_arrays([texts for _, texts in found]).take(np.argsort(rows, kind="stable"))
    counts = np.bincount(rows, minlength=count)
    offsets = np.append(0, np.cumsum(counts)).astype(np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(offsets, texts, mask=pa.array(counts == 0)), "; ")


def some_of(named: Sequence[str], count: int) -> str:
    """The first few of `count` names."""
    others = count - len(named)
    return ", ".join(named) + (f" and {others:,} more" if others > 0 else "")


def _written(value: Value, rows: Integers) -> str | pa.Array:
    if isinstance(value, str):
        return value
    if isinstance(value, Coded):
        return value.texts(rows)
    if callable(value):
        return value(rows)
    if isinstance(value, np.ndarray):
        return _each_once(
            pa.array(value[rows], from_pandas=True), lambda distinct: distinct.cast(pa.string())
        )
    return value.take(rows)


def _each_once(values: pa.Array, write: Callable[[pa.Array], pa.Array]) -> pa.Array:
    encoded = values.dictionary_encode()
    return write(encoded.dictionary).take(encoded.indices)


def amounts(values: Floats) -> Callable[[Integers], pa.Array]:
    """Amounts, to be written in whole units with thousands separators."""
    return lambda rows: _each_once(pa.array(values[rows]), _with_separators)


def _with_separators(values: pa.Array) -> pa.Array:
    units = np.clip(np.nan_to_num(values.to_numpy()), 0, _LARGEST_WRITTEN).astype(np.int64)
    powers = range((len(str(units.max(initial=0))) - 1) // 3, -1, -1)
    groups = [_THREE_DIGITS.take(units // 1000**power % 1000) for power in powers]
    return pc.ascii_lpad(pc.ascii_ltrim(pc.binary_join_element_wise(*groups, ","), "0,"), 1, "0")


def rows_at(table: pa.Table, rows: Integers) -> pa.Table:
    """As `take`, which first joins the chunks of each column, however few rows it takes."""
    if not 0 < len(rows) <= _FEW_ROWS:
        return table.take(rows)
    return pa.concat_tables(table.slice(row, 1) for row in rows.tolist()).combine_chunks()


def integers_of(column: pa.Array | pa.ChunkedArray, null: int = 0) -> Integers:
    """Whole numbers, or dates as day numbers."""
    numbers = column.cast(pa.int32()) if pa.types.is_date(column.type) else column
    return np.asarray((numbers.fill_null(null) if numbers.null_count else numbers).to_numpy(), dtype=np.int64)


def looked_up(values: NDArray[Any], positions: Integers, absent: Any = 0) -> NDArray[Any]:
    """The values at the positions, and `absent` for -1."""
    return np.append(values, np.array(absent, values.dtype))[positions]
