"""Dates as people write them. Where day and month could be either way round, both readings are kept."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

from indexfarm.marketdata.reading.values.spelling import plain

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
CENTURY_PIVOT = 70
"""A two-digit year below this is in the 2000s."""

_MONTH_NAMES = (
    "january januar janvier janv jän",
    "february februar février févr",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:t|,? +)(\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?) ?(?:z|[a-z]{3,4})?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_NUMERIC = re.compile(r"(\d{1,4})([/.-]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.A)
_ASIAN = re.compile(r"(\d{4})[年년] ?(\d{1,2})[月월] ?(\d{1,2})[日일]", re.A)
_DAY_NAME_YEAR = re.compile(r"([0-9]{1,2})(?:st|nd|rd|th)?[ ./-]*([^\W\d]+)[ ,./-]*([0-9]{4}|[0-9]{2})")
_NAME_DAY_YEAR = re.compile(r"([^\W\d]+)[ ./-]*([0-9]{1,2})(?:st|nd|rd|th)?[ ,./-]+([0-9]{4}|[0-9]{2})")
_YEAR_NAME_DAY = re.compile(r"([0-9]{4})[ ./-]*([^\W\d]+)[ ./-]*([0-9]{1,2})")
_MONTH = re.compile(
    r"([0-9]{4})[ ./-]*(?:m(?=[0-9]))?([0-9]{2}|[^\W\d]+)|([0-9]{1,2}|[^\W\d]+)[ ./-]+([0-9]{4})"
)
_EIGHT_DIGITS = re.compile(r"(\d{8})(?:\.0+)?", re.A)
_SERIAL = re.compile(r"([1-9]\d{4})(?:[.,](\d+))?", re.A)
_SERIAL_ZERO = date(1899, 12, 30)
_LONGEST = 60


@dataclass(frozen=True)
class Written:
    """The days that a text can mean."""

    by_order: Mapping[str, date]
    separator: str | None = None
    """Set if the meaning depends on the order of day and month."""
    short_year: bool = False
    serial: bool = False
    timed: bool = False
    """It has a time other than midnight."""


@lru_cache(maxsize=1 << 16)
def _written(text: str) -> Written | None:
    text = _WEEKDAY.sub("", plain(text).lower())
    timed = False
    if time := _TIME.search(text):
        text = text[: time.start()]
        timed = not re.fullmatch(r"[0:.,]+|12[0:.,]+ ?am", time[1])
    if serial := _SERIAL.fullmatch(text):
        day = _SERIAL_ZERO + timedelta(int(serial[1]))
        return Written(dict.fromkeys(ORDERS, day), serial=True, timed=bool(int(serial[2] or 0)))
    if parts := _fixed_order(text):
        fixed = _day(*parts)
        return Written(dict.fromkeys(ORDERS, fixed) if fixed else {}, None, len(parts[0]) == 2, timed=timed)
    if digits := _EIGHT_DIGITS.fullmatch(text):
        first = digits[1][:2]
        separator = ""
        second = digits[1][2:4]
        last = digits[1][4:]
    elif numeric := _NUMERIC.fullmatch(text):
        first, separator, second, last = numeric.groups()
    else:
        return None
    days = {
        "dmy": _day(last, second, first),
        "mdy": _day(last, first, second),
        "ymd": _day(first, second, last),
    }
    return Written({order: day for order, day in days.items() if day}, separator, len(last) < 4, timed=timed)


def written(text: str) -> Written | None:
    """None if the text has no date's shape. One such as 31/02/2024 has the shape, and no meaning."""
    return _written(text) if len(text) <= _LONGEST else None


def month_in(text: str) -> date | None:
    """The first day of a month that is written without one: 2024-01, 2024M01, 01/2024 or Jan 2024."""
    match = _MONTH.fullmatch(plain(text[:_LONGEST]).lower())
    if not match:
        return None
    month = match[2] or match[3]
    return _day(match[1] or match[4], str(_MONTHS.get(month, month)), "1")


def looks_like_date(text: str) -> bool:
    """For telling data from titles. A bare number counts only as a valid YYYYMMDD."""
    if not any(map(str.isdigit, text[:_LONGEST])) or not (found := written(text)) or found.serial:
        return False
    return not text.strip().isdigit() or any(1950 < day.year < 2100 for day in found.by_order.values())


def _fixed_order(text: str) -> tuple[str, str, str] | None:
    """Year, month and day, if the text leaves no doubt which is which."""
    if (match := _NUMERIC.fullmatch(text)) and len(match[1]) == 4:
        return match[1], match[3], match[4]
    if match := _ASIAN.fullmatch(text):
        return match[1], match[2], match[3]
    if (match := _EIGHT_DIGITS.fullmatch(text)) and int(text[4:6]) <= 12:
        return text[:4], text[4:6], text[6:8]
    for pattern, (year, month, day) in (
        (_DAY_NAME_YEAR, (3, 2, 1)),
        (_NAME_DAY_YEAR, (3, 1, 2)),
        (_YEAR_NAME_DAY, (1, 2, 3)),
    ):
        if (match := pattern.fullmatch(text)) and match[month] in _MONTHS:
            return match[year], str(_MONTHS[match[month]]), match[day]
    return None


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        return date(_full_year(year), int(month), int(day))
    except ValueError:
        return None


def _full_year(year: str) -> int:
    if len(year) == 4:
        return int(year)
    return int(year) + (2000 if int(year) < CENTURY_PIVOT else 1900)
