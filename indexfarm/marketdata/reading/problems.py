"""What is wrong or doubtful in a file, and how that is put to the user."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from indexfarm.conventions.arrays import Flags
from indexfarm.errors import InputError

LISTED = 20
_LISTED_REMARKS = 3
_SHOWN_CHARACTERS = 60


def shown(text: str) -> str:
    """A user's text in quotes, shortened, and safe to print on a terminal."""
    short = text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."
    return "'" + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short) + "'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Flaw:
    """The cells of a column that share a fault."""

    where: Flags
    why: str | Callable[[int], str]
    """Follows the cell's value in a sentence. A function is given the cell's position."""
    fatal: bool = True

    def at(self, position: int) -> str:
        return self.why if isinstance(self.why, str) else self.why(position)


@dataclass
class Findings:
    """The first errors by row, and one example with a count for each kind of warning."""

    errors: list[tuple[int, str]] = field(default_factory=list)
    error_count: int = 0
    cautions: dict[str, tuple[str, int]] = field(default_factory=dict)
    skipped: int = 0
    remarks: list[tuple[int, str]] = field(default_factory=list)
    """Rows passed over as not being data."""

    def refuse(self, row: int, message: str) -> None:
        self.error_count += 1
        if len(self.errors) < LISTED:
            self.errors.append((row, message))

    def _caution(self, kind: str, message: str, count: int) -> None:
        first, before = self.cautions.get(kind, (message, 0))
        self.cautions[kind] = first, before + count

    def add(self, column: str, flaw: Flaw, describe: Callable[[int], tuple[int, str]]) -> None:
        """`describe` gives a cell's row number, and the words that name the cell and its value."""
        positions = np.flatnonzero(flaw.where)
        for position in positions[: LISTED if flaw.fatal else 1].tolist():
            row, cell = describe(position)
            message = f"{cell} {flaw.at(position)}"
            if flaw.fatal:
                self.errors.append((row, message))
            else:
                self._caution(f"{column} {flaw.why}", message, len(positions))
        self.error_count += len(positions) if flaw.fatal else 0

    def merge(self, later: "Findings") -> None:
        self.errors = sorted([*self.errors, *later.errors], key=lambda error: error[0])[:LISTED]
        self.error_count += later.error_count
        self.skipped += later.skipped
        self.remarks += sorted(later.remarks)
        for kind, (message, count) in later.cautions.items():
            self._caution(kind, message, count)

    def warnings(self) -> list[str]:
        counts = list(self.cautions.values())
        counts += [
            (f"row {row}: {text} is not data, and was passed over.", 1)
            for row, text in self.remarks[:_LISTED_REMARKS]
        ]
        if len(self.remarks) > _LISTED_REMARKS:
            counts[-1] = counts[-1][0], 1 + len(self.remarks) - _LISTED_REMARKS
        return [
            message + (f" Likewise in {counted(count - 1, 'more row')}." if count > 1 else "")
            for message, count in counts
        ]

    def failure(self, name: str) -> InputError:
        lines = [f"{name}, {message}" for _, message in self.errors]
        if self.error_count > len(lines):
            lines.append(f"There are at least {self.error_count - len(lines):,} more.")
        return InputError("\n".join(lines))
