"""Reads the dates, names and texts that users pass."""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import TYPE_CHECKING

from indexfarm.errors import InputError

DateLike = date | str
PathLike = str | os.PathLike[str]
AsOf = int | str | datetime | None

LONGEST_REASON = 2000
_NO_TEXT = re.compile(r"[\0\ud800-\udfff]")

if TYPE_CHECKING:
    import pandas as pd

    Source = PathLike | pd.DataFrame | Mapping[str, pd.DataFrame]


def to_date(value: DateLike) -> date:
    """Through text, which also serves for the dates of pandas and NumPy."""
    text = str(value).strip()
    try:
        day = date.fromisoformat(text if isinstance(value, str) else text[:10])
    except ValueError:
        raise InputError(f"'{value}' is not a date of the form YYYY-MM-DD.") from None
    if not 1800 <= day.year <= 2300:
        raise InputError(f"The year of {day} is out of range.")
    return day


def optional_date(value: DateLike | None) -> date | None:
    return None if value is None else to_date(value)


def to_span(start: DateLike | None, end: DateLike | None) -> tuple[date | None, date | None]:
    first = optional_date(start)
    last = optional_date(end)
    if first and last and first > last:
        raise InputError(f"The span starts on {first}, after its end on {last}.")
    return first, last


def to_month(value: DateLike) -> date:
    """The month's first day."""
    if isinstance(value, date):
        return to_date(value).replace(day=1)
    if not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", str(value)):
        raise InputError(f"'{value}' is not a month of the form YYYY-MM.")
    return to_date(f"{value}-01")


def to_reason(text: str) -> str:
    """Every command's reason comes through here, so that both databases can keep it."""
    reason = text.strip()
    if not reason:
        raise InputError("The reason must not be empty: the audit trail keeps it. Give one with --reason.")
    if len(reason) > LONGEST_REASON:
        raise InputError(f"A reason may have {LONGEST_REASON:,} characters at most, not {len(reason):,}.")
    if found := _NO_TEXT.search(reason):
        what = "a NUL" if found[0] == "\0" else "a byte that is not UTF-8"
        raise InputError(f"The reason has {what} as its character {found.start() + 1}. Give plain text.")
    return reason


def to_names(indices: Sequence[str]) -> list[str]:
    if not all(isinstance(name, str) for name in indices):
        raise InputError('Give the indices as one argument each: "A", "B", or *names for a list.')
    return list(indices)


def optional_run(run: int | None) -> int | None:
    """A number from a DataFrame is NumPy's, which the database would not match."""
    return None if run is None else int(run)


def optional_reason(text: str | None) -> str | None:
    return None if text is None else to_reason(text)
