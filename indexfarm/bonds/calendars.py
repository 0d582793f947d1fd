"""The calendars in which a bond counts days.

Ex-dividend days count in the bond's own, else its currency's, else on weekdays. Only a step that has read the
terms knows which they name, so it is given a few months of every calendar, and the whole of those of BUS/252.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.bonds.daily import Daily
from indexfarm.bonds.records import NEVER, Records
from indexfarm.conventions.arrays import Days, Flags, Integers
from indexfarm.conventions.calendars import WEEKDAYS, Calendar, built_in_holidays
from indexfarm.conventions.columns import Coded, Remark, integers_of
from indexfarm.conventions.spans import DAY
from indexfarm.errors import CalculationError, suggestion

CALENDAR_DAYS = "CALENDAR_DAYS"
_OF_CURRENCY = "currency "
_DATES = ("accrual_start", "first_coupon", "last_coupon", "maturity")
_TWO_YEARS = 732


def days_to_look_ahead(ex_dividend_days: int) -> int:
    """Calendar days that are sure to hold that many business days."""
    return 2 * ex_dividend_days + 14


class ExDividendCalendars:
    def __init__(self, calendars: Mapping[str, Any]) -> None:
        self._currencies = calendars["currencies"]
        self._named = calendars["named"]

    def open_days(self, terms: pa.Table, window: Days) -> tuple[Integers, Flags]:
        """Each bond's calendar, and `[calendar, day]`. One that is unknown has every day open."""
        names = self._names(terms)
        is_open = np.ones((len(names.names), len(window)), np.bool_)
        for code in np.flatnonzero(np.bincount(names.codes)).tolist():
            with suppress(CalculationError):  # `uncovered` fails only the indices that hold such a bond.
                calendar = self._calendar(names.names[code])
                if calendar is not None:
                    is_open[code] = np.is_busday(window, holidays=calendar.closed)
        return names.codes, is_open

    def uncovered(self, terms: pa.Table, settlements: Days) -> Iterator[Remark]:
        """The bonds whose ex-dividend days would be counted in a year with unknown holidays."""
        names = self._names(terms)
        counts = integers_of(terms["ex_dividend_days"])
        counting = counts > 0
        kinds = np.unique(names.codes[counting] << 32 | counts[counting])
        for code, count in zip((kinds >> 32).tolist(), (kinds & 0xFFFFFFFF).tolist(), strict=True):
            try:
                calendar = self._calendar(names.names[code])
                if calendar is not None:
                    calendar.require(settlements[0], settlements[-1] + days_to_look_ahead(count) * DAY)
            except CalculationError as error:
                applies = (names.codes == code) & (counts == count)
                cause = str(error).removesuffix(".")
                yield Remark(applies, "its ex-dividend days cannot be counted. {}", cause)

    def uncovered_in(self, terms: pa.Table, settlements: Integers, windows: Integers) -> Iterator[Remark]:
        """For bonds that each have one of the windows of `settlements[window, day]`."""
        if any(self.uncovered(terms, np.array([settlements.min(), settlements.max()], "datetime64[D]"))):
            for window, days in enumerate(settlements.astype("datetime64[D]")):
                yield from (fault.only(windows == window) for fault in self.uncovered(terms, days))

    def _names(self, terms: pa.Table) -> Coded:
        counting = integers_of(terms["ex_dividend_days"]) > 0
        if not counting.any():
            return Coded(np.zeros(len(terms), np.intp), [CALENDAR_DAYS])
        given = terms.select(["ex_dividend_calendar", "currency"]).take(np.flatnonzero(counting))
        own = Coded.of(given["ex_dividend_calendar"]).renamed(str.upper)
        of_currency = Coded.of(given["currency"]).renamed(lambda name: _OF_CURRENCY + name)
        chosen = of_currency.where(own.isin([""]), own)
        codes = np.full(len(terms), len(chosen.names))
        codes[counting] = chosen.codes
        return Coded(codes, [*chosen.names, CALENDAR_DAYS])

    def _calendar(self, name: str) -> Calendar | None:
        """None where every day counts."""
        stated: Any = name
        if name.startswith(_OF_CURRENCY):
            stated = self._currencies.get(name.removeprefix(_OF_CURRENCY), WEEKDAYS)
        if stated == CALENDAR_DAYS:
            return None
        return _by_name(stated, self._named) if isinstance(stated, str) else Calendar.from_json(stated)


class AccrualCalendars:
    """Those of the bonds that count business days."""

    def __init__(self, calendars: Mapping[str, Any], terms: pa.Table, counting: Flags) -> None:
        self._names = Coded.of(terms["accrual_calendar"]).renamed(str.upper)
        self._counting = counting
        self._calendars: dict[int, Calendar | CalculationError] = {}
        for code in np.unique(self._names.codes[counting]).tolist():
            try:
                self._calendars[code] = _by_name(self._names.names[code], calendars.get("whole", {}))
            except CalculationError as error:
                self._calendars[code] = error

    def lay_out(self, bonds: Records, first: int, last: int, daily: Daily) -> None:
        """Tells the records where to look in `daily`."""
        dates = np.concatenate([bonds[name][self._counting] for name in _DATES])
        dates = np.append(dates[dates < NEVER], [first, last])
        span = np.arange(dates.min() - 1, dates.max() + _TWO_YEARS).astype("datetime64[D]")
        for code, calendar in self._calendars.items():
            is_open = np.is_busday(span, holidays=calendar.closed if isinstance(calendar, Calendar) else [])
            offset = daily.add(np.cumsum(is_open) - is_open, int(span[0].astype(np.int64)))
            bonds["business_days"][self._names.codes == code] = offset

    def uncovered(self, firsts: Integers, lasts: Integers) -> Iterator[Remark]:
        """The bonds that would count days, from their first to their last, in a year of unknown holidays."""
        years = [
            days.astype("M8[D]").astype("M8[Y]")
            for days in (firsts, np.where(lasts < NEVER, lasts - 1, firsts))
        ]
        spans = np.stack([self._names.codes, *(year.astype(np.int64) for year in years)], axis=1)
        for span in np.unique(spans[self._counting], axis=0):
            calendar = self._calendars[span[0]]
            try:
                if isinstance(calendar, CalculationError):
                    raise calendar
                calendar.require(*span[1:].astype("M8[Y]").astype("M8[D]"))
            except CalculationError as error:
                applies = self._counting & (spans == span).all(axis=1)
                yield Remark(applies, "its business days cannot be counted. {}", str(error).removesuffix("."))


def canonical_name(spelling: str) -> str:
    aliased = (name for name, entry in built_in_holidays().items() if spelling.upper() in entry["aliases"])
    return next(aliased, spelling.upper())


def _by_name(spelling: str, named: Mapping[str, Any]) -> Calendar:
    if spelling == WEEKDAYS:
        return Calendar(np.array([], "datetime64[D]"), {})
    name = canonical_name(spelling)
    if name not in named:
        hint = suggestion(name, [*named, CALENDAR_DAYS])
        raise CalculationError(
            f"Calendar {name} is neither built in nor in the holidays table for that year.{hint}"
        )
    years, closed = named[name]
    return Calendar(np.array(closed, "datetime64[D]"), {name: frozenset(years)})
