"""Returns and risk, from the published levels."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAYS_A_YEAR = 365.25
_RETURNS_A_YEAR = 252
_RETURNS_FOR_VOLATILITY = 20


class Year(NamedTuple):
    year: int
    months: list[float | None]
    total: float | None
    partial: bool
    """The index started in it, or it has not ended."""


def months_before(day: pd.Timestamp, months: int) -> pd.Timestamp:
    """From a month's last weekday, this goes back to the end of the earlier month."""
    ends_month = (day + pd.offsets.BDay()).month != day.month
    start = day - pd.DateOffset(months=months)
    return start + pd.offsets.MonthEnd(0) if ends_month else start


class Performance:
    """A figure is None where the history is too short for it."""

    def __init__(self, levels: pd.Series) -> None:
        self.levels = levels
        self.first_day: pd.Timestamp = levels.index[0]
        self.last_day: pd.Timestamp = levels.index[-1]
        self.level = float(levels.iloc[-1])

    def since(self, day: pd.Timestamp) -> float | None:
        """From the last level on or before the day."""
        earlier = self.levels.loc[:day]
        return self.level / float(earlier.iloc[-1]) - 1 if len(earlier) and earlier.iloc[-1] else None

    def over_months(self, months: int) -> float | None:
        return self.since(months_before(self.last_day, months))

    @property
    def day(self) -> float | None:
        return self.since(self.last_day - pd.Timedelta(days=1))

    @property
    def year_to_date(self) -> float | None:
        return self.since(pd.Timestamp(self.last_day.year - 1, 12, 31))

    @property
    def total(self) -> float | None:
        return self.since(self.first_day)

    @property
    def annualised(self) -> float | None:
        """Since the start, if that is a year or more."""
        days = (self.last_day - self.first_day).days
        return _a_year(self.total, days / _DAYS_A_YEAR) if days >= 365 else None

    @property
    def periods(self) -> dict[str, float]:
        listed = {
            "1 day": self.day,
            "1 month": self.over_months(1),
            "3 months": self.over_months(3),
            "Year to date": self.year_to_date,
            "1 year": self.over_months(12),
            **{f"{years} years p.a.": _a_year(self.over_months(12 * years), years) for years in (3, 5, 10)},
            "Since start": self.total,
        }
        return {name: value for name, value in listed.items() if value is not None}

    @cached_property
    def volatility(self) -> float | None:
        """Of daily log returns since the start, a year."""
        returns = np.diff(np.log(self.levels[self.levels > 0].to_numpy()))
        if len(returns) < _RETURNS_FOR_VOLATILITY:
            return None
        return float(returns.std(ddof=1)) * math.sqrt(_RETURNS_A_YEAR)

    @cached_property
    def drawdowns(self) -> pd.Series:
        """Each day's fall from the highest level up to it."""
        return (self.levels / self.levels.cummax() - 1).fillna(0)

    @property
    def years(self) -> list[Year]:
        """The latest first. The first month and year count from the first level."""
        days = pd.DatetimeIndex(self.levels.index)[1:]
        months = self._returns(days.year * 12 + days.month - 1)
        years = self._returns(days.year)
        unfinished = (self.last_day + pd.offsets.BDay(2)).year == self.last_day.year
        return [
            Year(
                year,
                [months.get(12 * year + month) for month in range(12)],
                total,
                year == self.first_day.year or (year == self.last_day.year and unfinished),
            )
            for year, total in reversed(years.items())
        ]

    def _returns(self, periods: pd.Index) -> dict[int, float]:
        closes = self.levels.iloc[1:].groupby(periods.to_numpy()).last()
        returns = closes / closes.shift(fill_value=self.levels.iloc[0]) - 1
        return dict(zip(returns.index.tolist(), returns.tolist(), strict=True))


def _a_year(total: float | None, years: float) -> float | None:
    return None if total is None else math.pow(1 + total, 1 / years) - 1
