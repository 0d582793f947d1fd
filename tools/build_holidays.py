"""Writes the built-in calendars: python tools/build_holidays.py

The days are shipped as data, so that start-up is quick and a library update cannot move history.
Read the diff before committing it: a change to a past day restates published levels.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import exchange_calendars
import holidays
import pandas as pd

TARGET_FILE = Path(__file__).resolve().parents[1] / "indexfarm" / "conventions" / "holidays.json"
LAST_YEAR = 2060

Source = Callable[[range], Iterable[date]]


def exchange(code: str) -> Source:
    def closed(years: range) -> Iterable[date]:
        first = f"{years[0]}-01-01"
        last = f"{years[-1]}-12-31"
        sessions = exchange_calendars.get_calendar(code, start=first, end=last).sessions
        return pd.bdate_range(first, last).difference(sessions).date

    return closed


def market(code: str) -> Source:
    return lambda years: holidays.financial_holidays(code, years=years)


def england(years: range) -> Iterable[date]:
    return holidays.country_holidays("GB", subdiv="ENG", years=years)


def federal_reserve(years: range) -> Iterable[date]:
    """The library starts in 1999. Before that: the federal holidays, with a Sunday's moved to the Monday."""
    listed = market("XFED")(years)
    lacking = set(years) - {day.year for day in listed}
    federal = holidays.country_holidays("US", years=lacking, observed=False)
    return [*listed, *(day + timedelta(day.weekday() == 6) for day in federal)]


def cme_settlement(years: range) -> Iterable[date]:
    """On most US holidays the CME trades a short session, which the libraries count, but settles nothing."""
    return [*market("XCME")(years), *exchange("XNYS")(years)]


def stuttgart(years: range) -> Iterable[date]:
    """The library lacks its closures on Whit Monday, German Unity Day and the Reformation's 500th year."""
    also_closed = [date(2017, 6, 5), date(2017, 10, 3), date(2017, 10, 31), date(2020, 6, 1)]
    return [*exchange("XSTU")(years), *also_closed]


@dataclass(frozen=True)
class BuiltIn:
    aliases: tuple[str, ...]
    first_year: int
    source: Source
    fewest: int
    most: int
    """The plausible weekday holidays of one year. The libraries give none for a year they do not know."""


CALENDARS = {
    "CME": BuiltIn(("XCME",), 1998, cme_settlement, 8, 13),
    "EUREX": BuiltIn(("XEUR",), 1999, exchange("XEUR"), 3, 9),
    "LONDON": BuiltIn(("GBLO", "LSE", "XLON"), 1998, england, 8, 10),
    "NEW_YORK": BuiltIn(("FED", "NEW YORK", "NEWYORK", "USNY", "XFED"), 1998, federal_reserve, 8, 12),
    "NYSE": BuiltIn(("XNYS",), 1998, exchange("XNYS"), 8, 13),
    # Not OSE, which is also the Oslo exchange.
    "OSAKA": BuiltIn(("JPX", "XJPX", "XOSE"), 1998, market("XJPX"), 12, 21),
    "SIFMA": BuiltIn(("USGS", "XSIF"), 1998, market("XSIF"), 9, 13),
    "SIX": BuiltIn(("SWX", "XSWX", "ZURICH"), 1998, exchange("XSWX"), 6, 12),
    "STUTTGART": BuiltIn(("XSTU",), 1999, stuttgart, 3, 11),
    "TARGET": BuiltIn(("ECB", "EUTA", "T2", "TARGET2", "XECB"), 1999, market("XECB"), 2, 7),
}


def closed_weekdays(name: str, calendar: BuiltIn) -> list[date]:
    years = range(calendar.first_year, LAST_YEAR + 1)
    days = sorted({day for day in calendar.source(years) if day.weekday() < 5 and day.year in years})
    counts = Counter(day.year for day in days)
    for year in years:
        if not calendar.fewest <= counts[year] <= calendar.most:
            raise SystemExit(f"{name} has {counts[year]} holidays in {year}, which is not plausible.")
    return days


def entry_text(name: str, calendar: BuiltIn) -> str:
    """One line a year, so that a diff shows which years changed."""
    by_year: dict[int, list[str]] = {}
    for day in closed_weekdays(name, calendar):
        by_year.setdefault(day.year, []).append(f'"{day}"')
    lines = ",\n".join(",".join(days) for days in by_year.values())
    head = f'"aliases": {json.dumps(calendar.aliases)}, "first_year": {calendar.first_year}'
    return f'"{name}": {{{head}, "last_year": {LAST_YEAR}, "closed": [\n{lines}\n]}}'


if __name__ == "__main__":
    entries = ",\n".join(entry_text(name, calendar) for name, calendar in CALENDARS.items())
    TARGET_FILE.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")
