"""What is wrong or doubtful in a file, and how that is put to the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Integers, codes_of
from indexfarm.errors import InputError
from indexfarm.marketdata.reading.grid import cell_text

LISTED_CAUSES = 20
_LISTED_ROWS = 5
_LISTED_VALUES = 12
_LISTED_REMARKS = 3
_SHOWN_CHARACTERS = 60

Remedy = Literal["where", "translate", "missing", "scale"]
"""The option that gets past a fault."""


class MissingColumnsError(InputError):
    """The file is not this table, or needs --map or --set."""


def shown(text: str) -> str:
    """A user's text in quotes, shortened, and safe to print on a terminal."""
    short = text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."
    return "'" + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short) + "'"


def typed(text: str) -> str:
    """An option's value as a shell takes it."""
    is_fit = text.isprintable() and len(text) <= 4 * _SHOWN_CHARACTERS
    return "'" + text.replace("'", "'\\''") + "'" if is_fit else shown(text)


def listed(texts: Sequence[str], most: int = 40) -> str:
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, texts[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Flaw:
    """The cells of a column that share a fault."""

    where: Flags
    why: str
    """Follows the cell's value in a sentence."""
    fatal: bool = True
    remedy: Remedy | None = None

    def spread(self, places: Integers) -> "Flaw":
        """A flaw of some values, as one of the cells that hold them. A place of -1 holds none of them."""
        return replace(self, where=np.append(self.where, False)[places])


def doubt(where: Flags, why: str) -> Flaw:
    """A flaw that only warns."""
    return Flaw(where, why, fatal=False)


@dataclass
class Cause:
    """One fault, told by its first example however many rows have it."""

    message: str
    rows: list[int]
    """The first of them."""
    count: int = 1
    values: list[str] = field(default_factory=list)
    """The first distinct cells, starting with the example's."""
    advice: str = ""
    column: str = ""
    remedy: Remedy | None = None

    def include(self, later: "Cause") -> None:
        self.count += later.count
        self.rows = (self.rows + later.rows)[: _LISTED_ROWS + 1]
        self.values = list(dict.fromkeys(self.values + later.values))[: _LISTED_VALUES + 1]

    def __str__(self) -> str:
        return " ".join(filter(None, [self.message, self._likewise(), self.advice]))

    def _likewise(self) -> str:
        if self.count == 1:
            return ""
        rows = [str(row) for row in self.rows[1 : _LISTED_ROWS + 1]]
        if len(rows) < self.count - 1:
            rows.append("...")
        values = f", with {listed(self.values[1 : _LISTED_VALUES + 1])}" if self.values[1:] else ""
        return f"Likewise in {counted(self.count - 1, 'more row')} ({', '.join(rows)}){values}."


@dataclass
class Findings:
    """Of one block, or of all so far. Causes go by a key that is the same wherever they occur."""

    errors: dict[str, Cause] = field(default_factory=dict)
    cautions: dict[str, Cause] = field(default_factory=dict)
    skipped: int = 0
    """Rows with no value."""
    left_out: int = 0
    """Rows that --where does not take."""
    remarks: list[tuple[int, str]] = field(default_factory=list)
    """Rows passed over as not being data."""

    def add(self, key: str, cause: Cause, *, fatal: bool) -> None:
        causes = self.errors if fatal else self.cautions
        if key in causes:
            causes[key].include(cause)
        else:
            causes[key] = cause

    def merge(self, later: "Findings") -> None:
        for key, cause in later.errors.items():
            self.add(key, cause, fatal=True)
        for key, cause in later.cautions.items():
            self.add(key, cause, fatal=False)
        self.skipped += later.skipped
        self.left_out += later.left_out
        self.remarks += sorted(later.remarks)

    def warnings(self) -> list[str]:
        passed = [
            Cause(f"row {row}: {text} is not data, and was passed over.", [row]) for row, text in self.remarks
        ]
        for later in passed[_LISTED_REMARKS:]:
            passed[_LISTED_REMARKS - 1].include(later)
        return [str(cause) for cause in (*self.cautions.values(), *passed[:_LISTED_REMARKS])]

    def listed_errors(self) -> list[tuple[str, Cause]]:
        return sorted(self.errors.items(), key=lambda pair: pair[1].rows[0])[:LISTED_CAUSES]

    def failure(self, name: str) -> InputError:
        lines = [f"{name}, {cause}" for _, cause in self.listed_errors()]
        if len(self.errors) > LISTED_CAUSES:
            lines.append(f"There are at least {len(self.errors) - LISTED_CAUSES:,} more causes.")
        return InputError("\n".join(lines))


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
