"""The calendars in which ex-dividend days are counted: the bond's own, else its currency's, else weekdays.

Only a step that has read the terms knows which they name, so it is given a few months of every calendar.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days, Flags, Integers
from indexfarm.conventions.calendars import WEEKDAYS, Calendar, built_in_holidays
from indexfarm.conventions.columns import Coded, Remark, integers_of
from indexfarm.errors import CalculationError, suggestion

CALENDAR_DAYS = "CALENDAR_DAYS"
_OF_CURRENCY = "currency "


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
                    calendar.require(settlements[0], settlements[-1] + days_to_look_ahead(count))
            except CalculationError as error:
                applies = (names.codes == code) & (counts == count)
                cause = str(error).removesuffix(".")
                yield Remark(applies, "its ex-dividend days cannot be counted. {}", cause)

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
        if stated == WEEKDAYS:
            return Calendar(np.array([], "datetime64[D]"), {})
        return self._by_name(stated) if isinstance(stated, str) else Calendar.from_json(stated)

    def _by_name(self, spelling: str) -> Calendar:
        aliased = (name for name, entry in built_in_holidays().items() if spelling in entry["aliases"])
        name = next(aliased, spelling)
        if name not in self._named:
            hint = suggestion(name, [*self._named, CALENDAR_DAYS])
            raise CalculationError(
                f"Calendar {name} is neither built in nor in the holidays table for that year.{hint}"
            )
        years, closed = self._named[name]
        return Calendar(np.array(closed, "datetime64[D]"), {name: frozenset(years)})
