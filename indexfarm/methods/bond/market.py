"""What a step reads, besides terms, events and prices, to value bonds. It makes a `Market` of that."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta

import numpy as np

from indexfarm.bonds.calendars import CALENDAR_DAYS, days_to_look_ahead
from indexfarm.bonds.curves import OLDEST_CURVE
from indexfarm.bonds.market import NAMING_COLUMNS, Market, Needs, needs
from indexfarm.conventions.calendars import built_in_holidays
from indexfarm.errors import CalculationError
from indexfarm.methods.method import Context
from indexfarm.methods.steps import Json, Rows, Work

EX_DIVIDEND_CALENDARS = {"GBP": ["LONDON"]}
_MOST_DAYS = 60
_EPOCH = date(1970, 1, 1)
_TABLES = ("series", "inflation")
_DAYS_BACK = {"series": 900, "inflation": 1900, "curves": OLDEST_CURVE}
"""For a long first period with its lag, and for the longest lag with the months that a substitute takes."""


def market_inputs(
    first: date, last: date, context: Context, *, floaters: bool, linkers: bool, curves: Sequence[str] = ()
) -> dict[str, Rows]:
    """For a step that values from the `first` day to the `last` settlement. Empty where no bond needs any."""
    needed = _needs(context)
    indices = needed.inflation if linkers else ()
    ids = {
        "series": tuple(sorted({*(needed.rates if floaters else ()), *indices})),
        "inflation": indices,
        "curves": tuple(sorted(curves)),
    }
    return {
        table: Rows(table, first - timedelta(days=_DAYS_BACK[table]), last, named)
        for table, named in ids.items()
        if named
    }


def _needs(context: Context) -> Needs:
    return context.shared(_needs, lambda: needs(context.distinct("bonds", NAMING_COLUMNS)))


def market_of(work: Work, calendars: Json) -> Market:
    """Given `market_inputs` and `calendars_between`."""
    tables = {table: work.table(table) for table in _TABLES if work.has(table)}
    return Market(calendars, **tables)


def calendars_between(
    first: date, last: date, by_currency: Mapping[str, Sequence[str]], context: Context
) -> Json:
    """What a `Market` needs for these settlement days. Other holidays leave it alone."""
    last += timedelta(days=days_to_look_ahead(_MOST_DAYS))
    currencies = {
        currency: CALENDAR_DAYS if CALENDAR_DAYS in names else context.calendar(names).to_json(first, last)
        for currency, names in by_currency.items()
    }
    span = range(first.year, last.year + 1)
    first_number = (first - _EPOCH).days
    last_number = (last - _EPOCH).days
    named = {}
    whole = {}
    counted_in = _needs(context).calendars
    for name, closed, covered in context.shared(calendars_between, lambda: list(_every_calendar(context))):
        if name in counted_in:
            whole[name] = [sorted(covered), closed]
        years = [year for year in span if year in covered]
        if years:
            named[name] = [
                years,
                closed[bisect_left(closed, first_number) : bisect_right(closed, last_number)],
            ]
    return {"currencies": currencies, "named": named} | ({"whole": whole} if whole else {})


def _every_calendar(context: Context) -> Iterator[tuple[str, list[int], frozenset[int]]]:
    """Each one's name, closed days and covered years."""
    loaded = context.read(Rows("holidays"))["calendar"].unique().to_pylist()
    for spelling in sorted({*built_in_holidays(), *loaded}):
        with suppress(CalculationError):  # An earlier run recorded fewer built-in calendars.
            calendar = context.calendar([spelling])
            for name, years in calendar.covered_years.items():
                yield name, calendar.closed.astype(np.int64).tolist(), years
