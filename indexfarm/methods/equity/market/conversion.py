"""Exchange rates from the shares' currencies into one (1.4)."""

from collections.abc import Sequence

import numpy as np

from indexfarm.conventions.arrays import Days, Floats, Integers
from indexfarm.conventions.fx import FxTable
from indexfarm.methods.notes import Notes


class Conversion:
    """Only the spots that are asked for must exist, and are noted if carried."""

    def __init__(self, fx: FxTable, currencies: Sequence[str], into: str, days: Days, notes: Notes) -> None:
        self._fx = fx
        self._currencies = currencies
        self._into = into
        self._days = days
        self._notes = notes
        found = [fx.rates(currency, into, days) for currency in currencies]
        self.fixed_on = np.column_stack([rates.fixed_on for rates in found])
        self._values = np.column_stack([rates.values for rates in found])
        self._used = np.zeros(self._values.shape, np.bool_)

    def rates(self, first: int, currency: Integers) -> Floats:
        """For `Quotes.currency`, whose first row is that of the day at position `first`."""
        positions = np.arange(first, first + len(currency))
        cells = positions[:, None] * len(self._currencies) + currency
        self._used.reshape(-1)[cells] = True
        rates: Floats = self._values.take(cells)
        if np.isnan(rates).any():
            self.write_notes()
        return rates

    def write_notes(self) -> None:
        """Note the rates that were carried, and refuse any that is missing."""
        for code, currency in enumerate(self._currencies):
            self._notes.fx(self._fx, currency, self._into, self._days[self._used[:, code]])

    def expose(self, weights: Floats) -> None:
        """Tell the checks each currency's part of the index, `[day, currency]`."""
        for currency, own in zip(self._currencies, weights.T, strict=True):
            self._notes.expose(currency, self._into, self._days, own)

    def cross(self, position: int, old: int, new: int) -> float:
        """Units of one currency for a unit of another. NaN where there is no rate."""
        return float(self._values[position, old] / self._values[position, new])
