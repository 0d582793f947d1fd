"""Reads the dates and texts that users pass."""

import re
from datetime import date, datetime

from indexfarm.errors import InputError

DateLike = date | str


def to_date(value: DateLike) -> date:
    if isinstance(value, datetime):
        return value.date()
    try:
        day = value if isinstance(value, date) else date.fromisoformat(value.strip())
    except ValueError:
        raise InputError(f"'{value}' is not a date of the form YYYY-MM-DD.") from None
    if not 1800 <= day.year <= 2300:
        raise InputError(f"The year of {day} is out of range.")
    return day


def optional_date(value: DateLike | None) -> date | None:
    return None if value is None else to_date(value)


def to_span(start: DateLike | None, end: DateLike | None) -> tuple[date | None, date | None]:
    first, last = optional_date(start), optional_date(end)
    if first and last and first > last:
        raise InputError(f"The span starts on {first}, after its end on {last}.")
    return first, last


def to_month(value: DateLike) -> date:
    """The month's first day."""
    if isinstance(value, date):
        return to_date(value).replace(day=1)
    if not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", value):
        raise InputError(f"'{value}' is not a month of the form YYYY-MM.")
    return to_date(f"{value}-01")


def to_reason(text: str) -> str:
    if not text.strip():
        raise InputError("The reason must not be empty: the audit trail keeps it.")
    return text.strip()
