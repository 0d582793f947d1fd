"""Dates as people write them. Where day and month could be either way round, both readings are kept."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, lru_cache
from itertools import product

from indexfarm.marketdata.reading.values.spelling import plain

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
CENTURY_PIVOT = 70
"""A two-digit year below this is in the 2000s."""

_ENGLISH = "january february march april may june july august september october november december"
_LOCALES = "de de_AT fr it es pt nl da sv nb fi is pl cs sk hu ro hr sl et lv lt el tr ru uk bg ca id ms"
_TIME = re.compile(
    r"(?:t|,? +)(?P<time>(?P<hours>\d{1,2}):(?P<minutes>\d\d)(?::\d\d(?:[.,]\d+)?)?(?: ?(?P<half>[ap])m)?) ?"
    r"(?P<zone>z|[a-z]{3,4})?(?:(?P<ahead>[+-]\d\d)(?::?(?P<and_minutes>\d\d))?)?$"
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
    in_utc: timedelta | None = None
    """Its time, from that day's start in UTC. With no zone, any time but midnight is taken to be in UTC."""


@cache
def _months(locales: str) -> dict[str, int]:
    """Names, also cut to three or four letters, less those that mean different months in two languages."""
    names = [*enumerate(_ENGLISH.split(), 1), (3, "mrz")]
    if locales:
        from babel.dates import get_month_names  # Slow to load, and most files are in English.

        forms = product(("wide", "abbreviated"), ("format", "stand-alone"), locales.split())
        names += [pair for form in forms for pair in get_month_names(*form).items()]  # type: ignore[arg-type]
    words = {(plain(name).lower().strip("."), number) for number, name in names}
    months: dict[str, int] = {}
    for spelt in ({(word[:length], number) for word, number in words for length in (3, 4)}, words):
        meanings = Counter(word for word, _ in spelt)
        months |= {word: number if meanings[word] == 1 else 0 for word, number in spelt}
    return months


def _month_named(word: str) -> str:
    """Its number, or nothing."""
    return str(_months("").get(word) or (len(word) > 2 and _months(_LOCALES).get(word)) or "")


def _in_utc(time: re.Match[str], *, is_timed: bool) -> timedelta | None:
    if not (time["ahead"] or time["zone"] in ("z", "utc", "gmt") or (is_timed and not time["zone"])):
        return None
    hours = int(time["hours"]) % 12 + 12 * (time["half"] == "p") if time["half"] else int(time["hours"])
    ahead = time["ahead"] or "+0"
    minutes = int(time["minutes"]) - int(ahead[0] + (time["and_minutes"] or "0"))
    return timedelta(hours=hours - int(ahead), minutes=minutes)


@lru_cache(maxsize=1 << 16)
def _written(text: str) -> Written | None:
    text = _WEEKDAY.sub("", plain(text).lower()).replace(" de ", " ")
    time = _TIME.search(text)
    found = _days(text[: time.start()] if time else text)
    if not (found and time):
        return found
    timed = not re.fullmatch(r"[0:.,]+|12[0:.,]+ ?am", time["time"])
    return replace(found, timed=timed, in_utc=_in_utc(time, is_timed=timed))


def _days(text: str) -> Written | None:
    if serial := _SERIAL.fullmatch(text):
        day = _SERIAL_ZERO + timedelta(int(serial[1]))
        time = timedelta(minutes=round(1440 * float(f"0.{serial[2] or 0}")))
        return Written(dict.fromkeys(ORDERS, day), serial=True, timed=bool(time), in_utc=time or None)
    if parts := _fixed_order(text):
        fixed = _day(*parts)
        return Written(dict.fromkeys(ORDERS, fixed) if fixed else {}, None, len(parts[0]) == 2)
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
    return Written({order: day for order, day in days.items() if day}, separator, len(last) < 4)


def written(text: str) -> Written | None:
    """None if the text has no date's shape. One such as 31/02/2024 has the shape, and no meaning."""
    return _written(text) if len(text) <= _LONGEST else None


def month_in(text: str) -> date | None:
    """The first day of a month that is written without one: 2024-01, 2024M01, 01/2024 or Jan 2024."""
    match = _MONTH.fullmatch(plain(text[:_LONGEST]).lower())
    if not match:
        return None
    month = match[2] or match[3]
    return _day(match[1] or match[4], _month_named(month) or month, "1")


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
        if (match := pattern.fullmatch(text)) and _month_named(match[month]):
            return match[year], _month_named(match[month]), match[day]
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
