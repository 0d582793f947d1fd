"""The made-up world behind every table: interest rates, exchange rates, credit and share markets."""

import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indexfarm.conventions.arrays import Day, Days, Floats, Integers, as_day
from indexfarm.conventions.spans import DAY
from indexfarm.sample.folder import Folder

FIRST_DAY = as_day("1999-01-04")
BONDS_START = as_day("2022-07-01")
DAYS_A_YEAR = 260


class Money(NamedTuple):
    per_dollar: float
    """When the bond data starts."""
    lowest_rate: float
    swing: float
    """The part of the world's rate cycle that its short rate follows."""


CURRENCIES = {
    "USD": Money(1, 0.1, 1.0),
    "EUR": Money(0.96, -0.5, 0.8),
    "JPY": Money(135, -0.1, 0.1),
    "GBP": Money(0.83, 0.2, 0.95),
    "CHF": Money(0.96, -0.7, 0.4),
    "CAD": Money(1.29, 0.3, 0.85),
    "AUD": Money(1.46, 0.6, 0.7),
    "NZD": Money(1.61, 0.7, 0.85),
    "CNY": Money(6.7, 1.6, 0.1),
    "KRW": Money(1300, 0.9, 0.5),
    "INR": Money(79, 4.2, 0.45),
    "MXN": Money(20.2, 4.6, 1.0),
    "SEK": Money(10.3, -0.2, 0.75),
    "NOK": Money(9.9, 0.4, 0.75),
    "DKK": Money(7.1, -0.5, 0.75),
    "PLN": Money(4.5, 1.8, 0.8),
    "SGD": Money(1.39, 0.3, 0.6),
    "HKD": Money(7.85, 0.1, 0.9),
    "SAR": Money(3.75, 0.7, 1.0),
    "IDR": Money(14_900, 3.8, 0.45),
    "BRL": Money(5.3, 6.0, 1.2),
}
_CODES = list(CURRENCIES)
_PEGGED = ("HKD", "SAR")
_RATE_CYCLE = {1999: 4.8, 2000.5: 6, 2003.5: 1, 2007: 5, 2009: 0.2, 2016: 0.2, 2019: 1.8, 2020.3: 0}
_RATE_CYCLE |= {2022: 0.1, 2023.5: 4.8, 2024.5: 4.8, 2026: 3.2, 2030: 2.2, 2035: 3.5, 2045: 2}


class Economy:
    """One row for each of `days`, and where it applies a column for each currency. Rates are in percent."""

    def __init__(self, last_day: Day, seed: int) -> None:
        self.seed = seed
        self.last_day = as_day(last_day)
        self.days = _trading_days(self.last_day)
        years = 1970 + self.days.astype(np.int64) / 365.25
        cycle = np.interp(years, list(_RATE_CYCLE), list(_RATE_CYCLE.values()))[:, None]
        per_dollar, lowest, swing = np.array(list(CURRENCIES.values())).T
        self.short_rates: Floats = lowest + swing * cycle + self._drifting("short", 0.01, 0.98)
        term_premium = 2 + self._drifting("long", 0.045, 0.992) * (0.4 + 0.6 * swing)
        self.long_rates: Floats = 0.9 * lowest + swing * (0.25 * cycle + 1) + term_premium * 0.9
        moves = self._drifting("fx", 0.005, 0.998) * np.where(np.isin(_CODES, _PEGGED), 0.01, 1)
        moves[:, _CODES.index("DKK")] = moves[:, _CODES.index("EUR")]
        moves[:, _CODES.index("USD")] = 0
        self.per_dollar: Floats = per_dollar * np.exp(moves - moves[self.rows(BONDS_START)])
        self.stress: Floats = np.exp(self._drifting("stress", 0.05, 0.985)[:, 0])
        """About 1. It scales every volatility."""
        self.share_returns: Floats = self.shocks("shares", 1)[:, 0]
        """The world share market's daily surprise, in years' standard deviations."""
        self.credit: Floats = np.exp(self._drifting("credit", 0.015, 0.995)[:, 0])
        """About 1. It scales every credit spread."""

    def random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that one table's size never changes another's values."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def rows(self, days: Any) -> Any:
        """The row of each day, or of the last trading day before it."""
        return np.maximum(np.searchsorted(self.days, days, side="right") - 1, 0)

    def since(self, first: Day) -> slice:
        return slice(int(np.searchsorted(self.days, as_day(first))), None)

    def shocks(self, purpose: str, count: int, days: slice = slice(None)) -> Floats:
        """Daily log returns with a volatility of about 1 a year, in calm and in stormy spells."""
        stress = self.stress[days, None]
        return self.random(purpose).standard_normal((len(stress), count)) * stress / math.sqrt(DAYS_A_YEAR)

    def government_yields(self, rows: Integers, currencies: Integers, years: Floats) -> Floats:
        short = self.short_rates[rows, currencies]
        long = self.long_rates[rows, currencies]
        return long + (short - long) / (1 + years / 2)

    def _drifting(self, purpose: str, step: float, memory: float) -> Floats:
        """Paths that wander about zero, partly together."""
        draws = self.random(purpose).standard_normal((len(self.days), len(CURRENCIES) + 1))
        paths = step * (0.7 * draws[:, :1] + 0.7 * draws[:, 1:])
        for row in range(1, len(paths)):
            paths[row] += memory * paths[row - 1]
        return paths


def _trading_days(last: np.datetime64) -> Days:
    """Weekdays but for Christmas and New Year's Day, on which every built-in calendar is closed."""
    days = np.arange(FIRST_DAY, last + DAY)
    new_year = (days + 7 * DAY).astype("datetime64[Y]").astype("datetime64[D]")
    return np.asarray(days[np.is_busday(days) & (days != new_year) & (days != new_year - 7 * DAY)])


def currency_columns(codes: NDArray[Any] | list[str]) -> Integers:
    column = {code: position for position, code in enumerate(CURRENCIES)}
    return np.array([column[code] for code in codes], np.intp)


def write_fx(folder: Folder, economy: Economy, first_days: Mapping[str, Day]) -> None:
    """Dollar spots from each currency's first day, with the forwards that the two short rates imply."""
    growth = 1 + economy.short_rates / 100 / 12
    for column, code in enumerate(CURRENCIES):
        if code != "USD" and code in first_days:
            days = economy.since(first_days[code])
            decimals = 6 - int(np.log10(CURRENCIES[code].per_dollar))
            spot = economy.per_dollar[days, column]
            forward = spot * growth[days, column] / growth[days, _CODES.index("USD")]
            rates = {"spot": spot.round(decimals), "forward_1m": forward.round(decimals)}
            folder.add("fx", {"date": economy.days[days], "base": "USD", "quote": code} | rates)
