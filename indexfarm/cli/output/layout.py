"""What a command says about its table, and how much room the reader has."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any, TextIO

Names = Sequence[str | EllipsisType]

_ALWAYS_SHOWN = 3
_USUAL_WIDTH = 100
_LEAST_WIDTH = 20


@dataclass(frozen=True, kw_only=True)
class Layout:
    columns: Names = (...,)
    """Those to show, in order, as far as the table has them. `...` stands for all the others."""
    optional: Names | None = None
    """Those that a narrow terminal can do without, the least useful last.

    By default, all after the third. Here `...` stands for the others after the third.
    """
    styles: Mapping[str, Callable[[Any], str]] = field(default_factory=dict)
    """How to write a column's numbers. For a column of numbers that are text already, give `str`."""
    lines: int | None = None
    """A longer cell is cut."""
    as_stored: bool = False
    """No number is rounded because of its column's name."""

    def shown(self, names: Sequence[str]) -> list[str]:
        return _among(self.columns, names, others=names)

    def dispensable(self, shown: Sequence[str]) -> list[str]:
        listed = (...,) if self.optional is None else self.optional
        return _among(listed, shown, others=shown[_ALWAYS_SHOWN:])


def _among(listed: Names, names: Sequence[str], *, others: Sequence[str]) -> list[str]:
    found = []
    for entry in listed:
        if entry is ...:
            found += [name for name in others if name not in listed]
        elif entry in names:
            found.append(entry)
    return found


def room(stream: TextIO | None = None) -> int | None:
    """The width to keep to. A pipe or a file has none, unless COLUMNS gives one."""
    stream = stream or sys.stdout
    asked = os.environ.get("COLUMNS", "")
    if asked.isdecimal() and int(asked):
        return max(int(asked), _LEAST_WIDTH)
    if not stream.isatty():
        return None
    return max(os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH, _LEAST_WIDTH)
